"""The small programs that `speed.py` times: python programs.py NAME ARGUMENT..."""

import json
import os
import statistics
import sys
import time
from collections.abc import Callable
from concurrent.futures import ThreadPoolExecutor
from functools import partial
from itertools import islice
from pathlib import Path
from timeit import timeit

from measuring import CORES


def floor(text: str, tokens: str, output: str, size: str) -> None:
    """Prints the seconds to read the input, sort a 64-bit key a token, and write the output.

    The sort is the quicker of numpy's and ours, which depends on the processor.
    """
    import numpy as np

    from pipeline.sorting.radix import sort_by_bits

    part, block = 1 << 19, bytearray(1 << 22)
    keys = np.random.default_rng(0).integers(1 << 63, size=part)

    def read() -> None:
        with open(text, "rb", buffering=0) as file:
            while file.readinto(block):
                pass

    def sort_with(sort: Callable) -> None:
        with ThreadPoolExecutor(CORES) as threads:
            list(threads.map(lambda _: sort(keys.copy(), 0)[0], range(0, int(tokens), part)))

    def write() -> None:
        with open(output, "wb", buffering=0) as file:
            for _ in range(0, int(size), len(block)):
                file.write(block)

    sort_by_bits(keys.copy(), 0)  # loads its kernel
    sorting = min(timeit(partial(sort_with, sort), number=1) for sort in (np.sort, sort_by_bits))
    print(timeit(read, number=1) + sorting + timeit(write, number=1))
    os.unlink(output)


def calls(model: str, binary: str, test: str) -> None:
    """Prints the seconds for one call, as JSON."""
    import kenlm

    import tallygram

    with open(test, encoding="utf-8") as file:
        lines = list(islice(file, 30_000))
    ours, theirs = tallygram.load(model), kenlm.Model(binary)
    inputs = {
        "different sentences": lines,
        "one sentence again": [lines[len(lines) // 2]] * len(lines),
    }
    rounds = {}
    for _ in range(5):
        for kind, sentences in inputs.items():
            for name, scorer in (("`model.score`", ours.score), ("kenlm module", theirs.score)):
                start = time.perf_counter()
                sum(map(scorer, sentences))
                rounds.setdefault(f"{name}, {kind}", []).append(
                    (time.perf_counter() - start) / len(lines)
                )
    for line in lines[:200]:
        start = time.perf_counter()
        tallygram.predict(ours, line.split()[:6])
        rounds.setdefault("`predict`", []).append(time.perf_counter() - start)
    print(json.dumps({name: statistics.median(seconds) for name, seconds in rounds.items()}))


def duckdb_trigrams(text: str) -> None:
    """Prints how many distinct ones there are."""
    import duckdb

    query = f"""
        set threads = {CORES}; set enable_progress_bar = false;
        with lines as (
            select ['<s>'] || string_split(line, ' ') || ['</s>'] as w
            from read_csv(
                $text, columns = {{'line': 'varchar'}}, delim = e'\\x01', quote = '', header = false
            )
        ), trigrams as (
            select unnest(w[1:-3]) as a, unnest(w[2:-2]) as b, unnest(w[3:]) as c from lines
        )
        select count(*), sum(n) from (select count(*) as n from trigrams group by a, b, c)
    """
    print(duckdb.execute(query, {"text": text}).fetchone()[0])


def nltk_trigrams(text: str) -> None:
    from nltk.lm import KneserNeyInterpolated
    from nltk.lm.preprocessing import padded_everygram_pipeline

    sentences = [line.split() for line in Path(text).read_text("utf-8").splitlines()]
    KneserNeyInterpolated(3).fit(*padded_everygram_pipeline(3, sentences))


def nltk_collocations(text: str) -> None:
    """Prints the best by t-score, as JSON."""
    from nltk.collocations import BigramAssocMeasures, BigramCollocationFinder

    with open(text, encoding="utf-8") as file:
        finder = BigramCollocationFinder.from_documents(line.split() for line in file)
    print(json.dumps(finder.nbest(BigramAssocMeasures.student_t, 20)))


if __name__ == "__main__":
    globals()[sys.argv[1]](*sys.argv[2:])
