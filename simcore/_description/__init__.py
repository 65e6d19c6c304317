"""A model as people read it: its tables, its diagram, and what looks like a slip."""
