"""A small text that is hard on readers, and ways to see what a reader made of a file."""

import random
import warnings
from contextlib import contextmanager
from functools import partial

import pytest

import tallygram
from pipeline.running import run
from tallygram.inputs import Text
from tallygram.options import ScoreOptions
from tallygram.profiles import settle
from tallygram.session import running

_WORDS = ["the", "door", "café", "1,5", ";", ",", "|", '"', 'said"', "\\", "null", "NA", "open"]
_choose = random.Random(0)
LINES = [" ".join(["we", *_choose.choices(_WORDS, k=_choose.randint(1, 7))]) for _ in range(60)]


def sentences_of(inputs=None, sentences=None, **options):
    """Each as a line, in the order in which they were read."""
    text = Text(inputs, sentences, settings := settle({"workers": 1, **options}, ScoreOptions))
    with running(settings) as started:
        shards = [shard for piece in text.pieces(started) for shard in piece.shards()]
        tokens = [shard.words.word(i) for shard in shards for i in shard.tokens]
    return [line.strip() for line in " ".join(tokens).split("</s>")[:-1]]


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", tallygram.DataWarning)
        yield


@contextmanager
def pieces_of(size):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(run, "Run", partial(run.Run, sizing=run.Sizing(size)))
        yield
