"""Models that are made from listed n-grams and not from counts: imports and mixtures."""
