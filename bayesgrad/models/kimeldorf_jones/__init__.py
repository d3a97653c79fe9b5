"""Kimeldorf and Jones's graduation around a standard table."""
