"""The file formats in which models come and go."""
