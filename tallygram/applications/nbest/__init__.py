"""N-best lists: a module for each format, and `reading`, which tells the formats apart."""
