"""Evaluators lambdified from the symbolic layer, and solvers built on them. Internal to effluct."""
