"""Number types, Taylor series of them, and expressions compiled for both."""
