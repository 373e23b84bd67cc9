"""Why and where load would be lost, and what would change that."""
