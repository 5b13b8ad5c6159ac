"""Writing KenLM's binary files, whose layout `pipeline.models.kenlm` describes.

Both structures are made in two stages. Tasks turn stretches of the model's n-grams into `entries`,
and deal these through scratch files to ranges: of slots in a hash table, or of keys in the trie.
Then a task builds each range's part of the file, and one writer appends the parts.
"""
