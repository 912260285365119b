"""A quantum machine at its parameter values, and the real matrix of its Liouvillian."""
