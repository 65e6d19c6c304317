"""Sampling the posterior of an ODE along its gradient."""
