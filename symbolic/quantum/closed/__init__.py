"""The closed forms of quantum machines."""
