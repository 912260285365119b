"""Jump and quantum machines with strokes that end in a Gibbs state."""
