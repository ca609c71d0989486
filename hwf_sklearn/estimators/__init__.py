"""The scikit-learn face of the solvers. Import the classes from ``hwf_sklearn``."""
