"""Where restarts begin."""
