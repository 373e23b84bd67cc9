"""Outage logs as people keep them, and the table of outage data fitted to one."""
