"""The ways load is lost, and the search for them."""
