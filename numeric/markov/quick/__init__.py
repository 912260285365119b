"""Shortcuts to φ for each shape of machine, with errors that are bounded in advance."""
