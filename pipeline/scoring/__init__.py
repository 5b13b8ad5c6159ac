"""The one scorer, and perplexity on top of it."""
