"""One file a model: its priors and its likelihood. Private: use the names in ``bayesgrad``."""
