"""Corpora and statistics as they are stored, and how any output arrives whole."""
