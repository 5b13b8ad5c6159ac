"""The parts of the log-linear model: its likelihood, its data, and the search for its weights."""
