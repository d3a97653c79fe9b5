"""Portfolios of policies. Private: use ``bayesgrad.Portfolio``."""
