"""Scoring forecasts against what was reported."""
