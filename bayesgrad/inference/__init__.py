"""Numerics on plain arrays: banded algebra, Laplace, importance sampling, NUTS. Private."""
