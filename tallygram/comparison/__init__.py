"""Comparing smoothing methods on held-out text."""
