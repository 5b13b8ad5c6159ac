"""What n-gram models are built for: the applications of the source texts."""
