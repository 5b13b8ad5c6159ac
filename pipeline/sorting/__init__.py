"""Sorting rows of ids, in memory and out of core."""
