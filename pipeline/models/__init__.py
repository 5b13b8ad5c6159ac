"""The protocol of a finished model (`interface`), and the Zarr trie that implements it."""
