"""The kind 'quantum machine': φ from the dressed Liouvillian."""
