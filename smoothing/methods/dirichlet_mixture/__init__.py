"""The Dirichlet model with types of context. Begin with `method`."""
