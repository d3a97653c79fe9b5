"""The baseline smoothers: kernels, moving averages and wavelets."""
