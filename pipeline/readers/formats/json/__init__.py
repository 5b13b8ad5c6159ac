"""JSON Lines is read by `lines`. Any other JSON first goes through `rewriting`."""
