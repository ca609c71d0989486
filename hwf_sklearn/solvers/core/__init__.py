"""What every stage shares: the problem, the detector, the iterations, and waves on joblib."""
