"""Making a finished model smaller. Begin with `prune`."""
