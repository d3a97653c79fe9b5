"""From one row a life to deaths and exposure. Private: use ``bayesgrad.Records``."""
