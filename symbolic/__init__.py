"""The machine as exact SymPy objects, and all that is derived from it. Internal to effluct."""
