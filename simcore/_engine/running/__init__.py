"""Runs in progress: their memory, and what can be done to it."""
