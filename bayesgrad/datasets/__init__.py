"""Published data, for examples and checks. ``CREDITS.md`` beside the files names the sources."""

from bayesgrad.datasets._published import cnsf, cnsf_2000_i, ine_spain_2007

__all__ = ["cnsf", "cnsf_2000_i", "ine_spain_2007"]
