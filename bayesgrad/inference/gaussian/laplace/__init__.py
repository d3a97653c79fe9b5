"""Laplace's method on the bordered solver, and its correction by importance sampling."""
