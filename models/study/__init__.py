"""Long-run reliability indices, by six methods on one grid model."""
