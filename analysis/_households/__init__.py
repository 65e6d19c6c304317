"""Fitting a model of people to the final sizes of outbreaks in households."""
