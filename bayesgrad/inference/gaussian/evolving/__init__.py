"""Sums of terms that change over the years, for several populations at once."""
