"""The kind 'given CGF': φ from the user's expression."""
