"""A thermalised cycle without its counting fields: its legs, levels, unitaries and states."""
