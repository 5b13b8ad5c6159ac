"""Further passes over a corpus, for the studies, collocations and search."""
