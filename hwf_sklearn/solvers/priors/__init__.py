"""What may be assumed of a signal. Each prior is one class, with its searches and its finish."""
