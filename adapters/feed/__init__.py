"""A folder that a control system writes its exports to."""
