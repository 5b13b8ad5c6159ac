"""From statistics to a model: what a method gathers, and the pass that applies its fit."""
