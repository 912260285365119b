"""The large-deviation functions J and I, and the landmarks, for any φ."""
