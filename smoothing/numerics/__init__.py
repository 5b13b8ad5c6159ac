"""Compiled kernels, array types and optimizers. Nothing here knows of n-grams."""
