"""The closed forms of jump and quantum machines that have thermalising strokes."""
