"""Read published tables of rates."""
