"""Data for examples and checks. ``CREDITS.md`` beside the files names those who published it."""

from bayesgrad.datasets._extracts import simulated_scheme, simulated_term_book
from bayesgrad.datasets._published import cnsf, cnsf_2000_i, ine_spain_2007
from bayesgrad.datasets._simulated import simulated_population

__all__ = [
    "cnsf",
    "cnsf_2000_i",
    "ine_spain_2007",
    "simulated_population",
    "simulated_scheme",
    "simulated_term_book",
]
