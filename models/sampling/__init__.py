"""Importance sampling of outage states."""
