"""Read deaths and exposures."""
