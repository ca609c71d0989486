"""The measurement matrix as the solvers see it, whatever its storage."""
