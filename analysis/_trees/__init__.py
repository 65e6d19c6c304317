"""Who infected whom, from a line list."""
