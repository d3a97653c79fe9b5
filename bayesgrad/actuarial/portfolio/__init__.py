"""Books of policies: their terms, their value, and their simulated risk."""
