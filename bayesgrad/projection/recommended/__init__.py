"""The recommended projection."""
