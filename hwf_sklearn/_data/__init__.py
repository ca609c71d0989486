"""X and y as both searches get them: checked, normalised, and described."""
