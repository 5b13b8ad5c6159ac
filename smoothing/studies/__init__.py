"""The mathematics of the studies and of collocations."""
