"""The model files that ship with effluct."""
