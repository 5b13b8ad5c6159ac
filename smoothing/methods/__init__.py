"""The estimators, one a module. `smoothing.registry` lists them."""
