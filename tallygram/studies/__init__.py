"""The experiments of two papers, on any corpus."""
