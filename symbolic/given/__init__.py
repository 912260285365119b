"""The kind 'given CGF': a φ that the user supplies."""
