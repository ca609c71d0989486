"""What any fit needs to run: joblib, the limits of memory and time, progress, and seeds."""
