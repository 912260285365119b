"""Exact stochastic trajectories."""
