"""What was forecast, set beside what happened."""
