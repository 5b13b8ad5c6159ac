"""The formats that hold text, and what they share."""
