"""The threshold model of the oldest ages."""
