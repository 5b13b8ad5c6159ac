"""A small text that is hard on readers, and ways to see what a reader made of a file."""

import random
import warnings
from contextlib import contextmanager

import pytest

import tallygram
from pipeline.running import run
from tallygram.settings.inputs import Text
from tallygram.settings.options import ScoreOptions
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.session import running

from building import use_sizing

_WORDS = ["the", "door", "café", "1,5", ";", ",", "|", '"', 'said"', "\\", "null", "NA", "open"]
_choose = random.Random(0)
LINES = [" ".join(["we", *_choose.choices(_WORDS, k=_choose.randint(1, 7))]) for _ in range(60)]


def sentences_of(inputs=None, sentences=None, **options):
    """Each as a line, in the order in which they were read."""
    text = Text(
        inputs, sentences, settings := resolve_settings({"workers": 1, **options}, ScoreOptions)
    )
    with running(settings) as started:
        shards = [shard for chunk in text.chunks(started) for shard in chunk.shards()]
        tokens = [shard.words.word(i) for shard in shards for i in shard.tokens]
    return [line.strip() for line in " ".join(tokens).split("</s>")[:-1]]


@contextmanager
def no_warning():
    with warnings.catch_warnings():
        warnings.simplefilter("error", tallygram.DataWarning)
        yield


@contextmanager
def chunks_of(size):
    with pytest.MonkeyPatch.context() as patch:
        use_sizing(patch, run.Sizing(size))
        yield
