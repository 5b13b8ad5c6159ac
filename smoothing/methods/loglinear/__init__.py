"""The log-linear model. Begin with `method`."""
