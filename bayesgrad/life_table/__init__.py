"""The life table and its prices. Private: use ``bayesgrad.LifeTable``."""
