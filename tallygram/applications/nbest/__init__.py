"""N-best lists: a module for each format, and `reading`, which tells the formats apart."""

from tallygram.applications.nbest.lists import Format, Hypothesis, Utterance, word_errors
from tallygram.applications.nbest.reading import read_lists

__all__ = ["Format", "Hypothesis", "Utterance", "read_lists", "word_errors"]
