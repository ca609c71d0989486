"""Gauss-Newton refinement, which leads the estimate of a solver to the best fit near it."""
