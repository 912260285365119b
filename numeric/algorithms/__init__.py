"""Algorithms on graphs, and meshes for smooth strokes."""
