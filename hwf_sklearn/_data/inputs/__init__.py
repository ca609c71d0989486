"""Check X and y, and bring them to the units in which the solvers work."""
