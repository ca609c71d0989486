"""The smooth, denoiser and compact priors, which only ``PhaseRetrieval`` has."""
