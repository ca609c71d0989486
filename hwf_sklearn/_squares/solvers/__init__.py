"""Starts, and the iterations that lead from a start to the basin of a minimum."""
