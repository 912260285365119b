"""Files, and numbers and text as users see them."""
