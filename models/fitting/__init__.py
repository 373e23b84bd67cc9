"""Rates and errors learned from records of what happened."""
