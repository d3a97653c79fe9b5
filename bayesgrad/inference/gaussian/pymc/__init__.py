"""The whitened PyMC model of a sum of terms."""
