"""Contracts, interest, and the engine that values them."""
