"""The AC power flow, of one state or of many that differ a little from it."""
