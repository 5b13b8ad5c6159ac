"""The mathematics of pruning and mixing."""
