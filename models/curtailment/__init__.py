"""The least load shed in a given outage state."""
