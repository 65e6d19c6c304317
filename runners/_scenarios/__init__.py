"""Scenarios, and the tables and files that they come from."""
