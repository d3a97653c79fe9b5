"""Models whose curve is a formula: the laws, and the relational model."""
