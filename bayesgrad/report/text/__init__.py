"""Summaries for the terminal and the notebook."""
