"""Text to exact expressions, and back."""
