"""From shards to statistics: stage, build the vocabulary, shuffle, sort, tally."""
