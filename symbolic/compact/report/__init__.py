"""The compact formulas as they are printed: results in words, then what their symbols mean."""
