"""Run the search for squares and that for curves, compare their fits, and report one."""
