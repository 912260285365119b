"""φ and the state of a quantum machine."""
