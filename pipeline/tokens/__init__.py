"""The forms that tokenized text takes in memory: lists of words, streams and shards."""
