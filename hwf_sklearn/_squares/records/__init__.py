"""The records that pass between the stages of a fit, all in normalised units."""
