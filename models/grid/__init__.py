"""A grid, its present condition, and what that implies at a horizon."""
