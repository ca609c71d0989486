"""The model of y: how its mean depends on the field, and how it scatters around that."""
