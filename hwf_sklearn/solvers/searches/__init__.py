"""One file a tuned method. A search only has to find the basin."""
