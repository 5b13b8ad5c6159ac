"""Finding the files of an input, and making them local, unpacked and UTF-8."""
