"""The hierarchical model of related groups."""
