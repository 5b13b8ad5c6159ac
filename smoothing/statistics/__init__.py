"""The counts that a method sees: levels of n-grams, their tags, and tables."""
