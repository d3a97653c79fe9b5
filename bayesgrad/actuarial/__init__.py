"""Functions of q alone. Private."""
