"""Methods compared on held-out text: the command, its trials, and their ranking."""
