"""Linear algebra for each structure of precision matrix."""
