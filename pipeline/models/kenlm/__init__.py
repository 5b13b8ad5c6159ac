"""KenLM's binary files, scored where they lie. `pipeline.model_files.kenlm` writes them.

    | header | vocabulary: from a word's hash to its id | n-grams | the words, unless left out |

The n-grams are in hash tables (`probing`) or in a trie of packed bits (`trie`). Either way they are
looked up from the predicted word backwards, and `walking` turns what is found into scores.
All numbers are little-endian, and many are not aligned, so kernels read the file as bytes.
"""
