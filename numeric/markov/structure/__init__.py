"""What the graph and the protocol say about a machine, before anything is solved."""
