"""`solve` and its `Solution`."""
