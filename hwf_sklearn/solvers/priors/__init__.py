"""What may be assumed of a picture. Each prior is a denoiser, for the proximal iteration."""
