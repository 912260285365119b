"""Quantum-jump trajectories."""
