"""Forecasts, backtests and their export."""
