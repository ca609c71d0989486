"""scikit-learn's interface, and the choice between a square and a sum of curves."""
