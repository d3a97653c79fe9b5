"""Curves that are sums of Gaussian terms."""
