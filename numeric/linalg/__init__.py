"""Taylor series of matrices, and the linear equations that they drive, in any number type."""
