"""The exact distribution of η at a finite time, for any machine whose currents change in steps."""
