"""What the engine asks of a finished model, and the Zarr trie that answers it."""
