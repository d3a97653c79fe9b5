"""Priors and trends over a grid of years by ages."""
