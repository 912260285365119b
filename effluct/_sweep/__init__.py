"""`sweep`, its workers and its files."""
