"""What lies on disk: corpora, statistics and models, and how they get there whole."""
