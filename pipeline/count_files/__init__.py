"""Files of n-gram counts, in and out."""
