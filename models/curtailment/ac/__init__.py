"""The least load shed under AC power flow, with voltage, reactive and MVA limits."""
