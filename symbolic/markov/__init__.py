"""The kind 'jump machine': its description and its dressed generator."""
