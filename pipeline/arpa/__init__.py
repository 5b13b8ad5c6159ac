"""The ARPA text format that decoders read."""
