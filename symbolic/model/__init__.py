"""What machines of every kind share: parameters, reservoirs, strokes, signs, and their file."""
