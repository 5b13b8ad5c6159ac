"""Stand-ins for KenLM's programs, with their flags, streams and exit codes."""
