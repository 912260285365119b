"""Minima of any convex CGF, with error bounds, at whatever precision it takes."""
