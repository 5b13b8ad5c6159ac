"""JSON Lines is read by `reader`. Any other JSON first goes through `rewriting`."""
