"""Gaussian algebra, fast logarithms, and the tricks that are only for XLA on a CPU."""
