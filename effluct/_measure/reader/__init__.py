"""Numeric columns from a data file as laboratories save it."""
