"""A jump machine as arrays: edges with their rates and increments, stroke by stroke."""
