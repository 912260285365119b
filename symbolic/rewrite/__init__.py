"""Algebra on formulas that knows no machine: shortening, naming, proving and expanding them."""
