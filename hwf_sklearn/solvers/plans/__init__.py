"""How many restarts run, in what waves and for how long."""
