"""Is a fit a recovery, and how far off is it? The true signal is never seen."""
