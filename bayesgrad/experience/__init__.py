"""Validated deaths and exposures. Private: use ``bayesgrad.Experience``."""
