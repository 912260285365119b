"""`verify` and its checks."""
