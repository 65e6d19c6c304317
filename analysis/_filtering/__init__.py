"""Particle and Kalman filters."""
