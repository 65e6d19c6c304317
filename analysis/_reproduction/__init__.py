"""Reproduction numbers and growth rates, from a model's own rates."""
