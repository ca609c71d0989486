"""Selection of columns: stepwise, at a given size, along a path, and from their posterior."""
