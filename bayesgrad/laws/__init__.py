"""Laws of mortality, each written once. Private: use ``bayesgrad.Law``."""
