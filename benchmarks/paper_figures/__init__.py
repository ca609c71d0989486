"""The experiments, pictures and claims behind ``paper.py``."""
