"""Whittaker-Henderson graduation, of one table or of a surface."""
