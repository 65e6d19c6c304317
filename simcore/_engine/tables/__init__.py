"""A plan as the flat arrays that compiled code reads."""
