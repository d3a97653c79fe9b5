"""One model fitted to many groups, in parallel."""
