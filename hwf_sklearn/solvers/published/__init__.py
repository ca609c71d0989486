"""One file a method, as its paper states it."""
