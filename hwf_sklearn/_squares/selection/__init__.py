"""The columns of a square: by floating selection, at a given size, and along a path."""
