"""Reading and writing files. Private: use ``bayesgrad.read`` and its kin."""
