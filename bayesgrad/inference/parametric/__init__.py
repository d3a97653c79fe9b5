"""Curves that have a few parameters."""
