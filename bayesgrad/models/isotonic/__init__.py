"""Graduation by shape alone."""
