"""The passes over counts and documents that the applications need."""
