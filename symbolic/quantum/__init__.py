"""The kind 'quantum machine': a Lindblad equation whose jumps are counted."""
