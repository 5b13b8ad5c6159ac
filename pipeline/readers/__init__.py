"""From the input that a user names to chunks of it that tasks can read."""
