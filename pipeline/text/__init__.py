"""Reading input: from names of files to shards of tokens."""
