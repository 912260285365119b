"""The numerics of jump and quantum machines that have thermalising strokes."""
