"""``bayesgrad study``: from an extract to a signed basis, as one file describes it."""
