"""Several fits at once. Private: use the names in ``bayesgrad``."""
