"""`simulate` and `estimate`."""
