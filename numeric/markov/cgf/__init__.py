"""From the dressed generator L to the propagator Q and the CGF φ."""
