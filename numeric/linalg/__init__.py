"""Linear algebra on Taylor series of matrices, in every number type."""
