"""Observing runs: what each report counts, its density, and synthetic reports."""
