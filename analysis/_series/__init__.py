"""Reading surveillance data."""
