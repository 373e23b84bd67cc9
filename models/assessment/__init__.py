"""The assessment of one snapshot: method, engine and results."""
