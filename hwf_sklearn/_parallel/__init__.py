"""Run tasks on joblib, with the same results on every backend."""
