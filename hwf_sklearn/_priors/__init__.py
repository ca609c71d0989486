"""What may be assumed of a signal. Each prior chooses its methods and its refinement."""
