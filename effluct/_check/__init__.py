"""`check`: whether a formula that someone wrote holds for all parameter values."""
