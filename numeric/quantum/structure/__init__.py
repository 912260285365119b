"""What the operators of a quantum machine say about it, before anything is solved."""
