"""The smoothing methods, each in one module or folder. `smoothing.registry` lists them."""
