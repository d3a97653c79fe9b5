"""Read records of single lives."""
