"""Scoring text with any model: token by token, and summed by text, document or file."""
