"""A module or a folder for each format, and what those with columns share."""
