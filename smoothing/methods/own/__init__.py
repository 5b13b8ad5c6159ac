"""A user's own method: a function of an `NgramLevel`, run by the engine as any other method is."""
