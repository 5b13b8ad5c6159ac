"""The calls from Python that `binaries.py` times: python calls.py NAME ARGUMENT...

Each program prints JSON with the seconds of ours and of the kenlm module, which take turns.
"""

import json
import math
import statistics
import sys
import time
from collections import defaultdict, deque
from collections.abc import Callable
from functools import partial
from itertools import islice
from pathlib import Path
from types import ModuleType

import kenlm
import numpy as np

import tallygram.kenlm

ROUNDS = 5
MODULES = {"ours": tallygram.kenlm, "theirs": kenlm}


def _in_turns(work: dict[str, Callable[[], object]], units: int) -> dict[str, float]:
    """A first round, which is not timed, brings the pages of the files into memory."""
    seconds = defaultdict(list)
    for _ in range(1 + ROUNDS):
        for name, function in work.items():
            start = time.perf_counter()
            function()
            seconds[name].append((time.perf_counter() - start) / units)
    return {name: statistics.median(times[1:]) for name, times in seconds.items()}


def _word_by_word(module: ModuleType, model: kenlm.Model, sentences: list[list[str]]) -> None:
    before, after = module.State(), module.State()
    for words in sentences:
        model.BeginSentenceWrite(before)
        for word in words:
            model.BaseScore(before, word, after)
            before, after = after, before


def module(ours: str, theirs: str, test: str) -> None:
    """Time each kind of call on 30,000 different sentences. `BaseScore` is timed for a word."""
    with open(test, encoding="utf-8") as file:
        lines = list(islice(file, 30_000))
    models = {"ours": tallygram.kenlm.Model(ours), "theirs": kenlm.Model(theirs)}
    if not math.isclose(*(sum(map(m.score, lines)) for m in models.values()), rel_tol=1e-5):
        sys.exit("The scores differ.")
    calls = {
        "score": lambda model: sum(map(model.score, lines)),
        "full_scores": lambda model: deque(map(list, map(model.full_scores, lines)), 0),
        "perplexity": lambda model: sum(map(model.perplexity, lines)),
    }
    results = {
        name: _in_turns({who: partial(call, m) for who, m in models.items()}, len(lines))
        for name, call in calls.items()
    }
    words = [line.split() for line in lines]
    steps = {who: partial(_word_by_word, MODULES[who], m, words) for who, m in models.items()}
    print(json.dumps(results | {"BaseScore": _in_turns(steps, sum(map(len, words)))}))


def decoding(binary: str, unigrams: str, speech: str) -> None:
    """Time pyctcdecode on a folder with labels.json and frames.npz, once with each module."""
    import pyctcdecode
    from pyctcdecode import decoder, language_model

    labels = json.loads(Path(speech, "labels.json").read_text())
    frames = [own.astype(np.float32) for own in np.load(Path(speech, "frames.npz")).values()]
    words, transcripts = Path(unigrams).read_text("utf-8").split(), {}

    def decode(who: str, built: pyctcdecode.BeamSearchDecoderCTC) -> None:
        language_model.kenlm = MODULES[who]
        transcripts[who] = list(map(built.decode, frames))

    work = {}
    for who, own in MODULES.items():
        decoder.kenlm = language_model.kenlm = own
        work[who] = partial(decode, who, pyctcdecode.build_ctcdecoder(labels, binary, words))
    seconds = _in_turns(work, 1)
    if transcripts["ours"] != transcripts["theirs"]:
        sys.exit("The transcripts differ.")
    print(json.dumps({"pyctcdecode": seconds}))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
