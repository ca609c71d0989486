"""What the user gets: each estimate in the user's units, or none, and the warnings."""
