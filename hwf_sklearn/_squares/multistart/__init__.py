"""The multistart loop, which runs restarts on joblib until each target has its estimate."""
