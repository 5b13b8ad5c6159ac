"""Enhanced Kneser-Ney. Begin with `method`."""
