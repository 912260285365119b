"""`derive` and its formulas."""
