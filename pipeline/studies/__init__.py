"""The passes over a corpus that only the studies need."""
