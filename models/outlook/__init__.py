"""The risk in each period of a schedule, advice with deadlines, and outage requests."""
