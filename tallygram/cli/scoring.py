"""The output of `score`: exactly one line for each line of input."""

import json
import math
import operator
import sys
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice, pairwise
from typing import Any, NamedTuple

import numpy as np

from pipeline.scoring.scorer import Scorer, Scores, sum_runs
from pipeline.text.decoding import is_parquet, utf8_blocks
from pipeline.text.pieces import JSON_START, plan_pieces
from pipeline.text.plain import streams_of_blocks
from pipeline.text.shards import Piece, Shard, shards_of
from smoothing.arrays import UNK, Counts
from smoothing.errors import UsageError
from tallygram.console import printable
from tallygram.hints import warn_of_unknown_words
from tallygram.inputs import Text
from tallygram.model import as_model
from tallygram.options import ScoreOptions
from tallygram.profiles import settle
from tallygram.session import running


def print_scores(
    model: str, inputs: Sequence[str], words: bool, as_json: bool, options: dict[str, Any]
) -> None:
    settings = replace(settle(options, ScoreOptions), keep_blank_lines=True)
    if model == "-" and "-" in inputs:
        raise UsageError("the model and the text cannot both come from standard input.")
    loaded = as_model(model, settings)
    text = Text(inputs, None, settings, loaded._store.tokenizer)
    loaded = loaded._read_by(text.tokenizer)
    lines, reading = _Lines(loaded._scorer, words, as_json), replace(text.reading, by_line=True)
    with running(settings) as run:
        for is_stdin, sources in groupby(text.sources, lambda source: source.location == "-"):
            outputs: Iterator[str]
            if is_stdin and not (settings.column or _has_columns(sys.stdin.buffer)):
                blocks = utf8_blocks(sys.stdin.buffer, text.name, reading)
                shards = shards_of(streams_of_blocks(blocks, "standard input", reading), True)
                outputs = lines.of_shards(_with_hint(shards, loaded._scorer, "standard input"))
            else:
                run.runner.check_visible([loaded.path])
                pieces = plan_pieces(list(sources), reading, run)
                for piece in pieces[:1]:
                    next(_with_hint(piece.shards(), loaded._scorer, text.name), None)
                outputs = run.runner.stream(lines, pieces)
            for output in outputs:
                print(output, end="", flush=True)


def _has_columns(stream: Any) -> bool:
    head = stream.peek(1)
    return is_parquet(head) or bool(JSON_START.match(head))


def _with_hint(shards: Iterator[Shard], scorer: Scorer, name: str) -> Iterator[Shard]:
    for first in islice(shards, 1):
        warn_of_unknown_words(first, scorer.lexicon, name)
        yield first
    yield from shards


class _Line(NamedTuple):
    total: float
    size: int
    oov: int
    tokens: list[Any]  # only for --words


@dataclass(frozen=True)
class _Lines:
    scorer: Scorer
    words: bool
    as_json: bool

    def __call__(self, piece: Piece) -> str:
        return "".join(self.of_shards(piece.shards()))

    def of_shards(self, shards: Iterable[Shard]) -> Iterator[str]:
        """Each shard's last item is what it has of a line that goes on, which is mostly nothing."""
        rest = _Line(0.0, 0, 0, [])
        for shard in shards:
            scores = self.scorer.score_shard(shard)
            ends = np.append(shard.line_ends, len(shard.tokens))
            totals = sum_runs(scores.log10, ends).tolist()
            if not (self.words or self.as_json):
                totals[0] += rest.total
                rest = rest._replace(total=totals.pop())
                yield "".join(f"{total:.6f}\n" for total in totals)
                continue
            sizes = np.diff(ends, prepend=0).tolist()
            oov = sum_runs(scores.ids == UNK, ends).tolist()
            tokens = _tokens_by_line(shard, scores, ends) if self.words else [[]] * len(ends)
            lines = list(map(_Line, totals, sizes, map(int, oov), tokens))
            lines[0] = _Line(*map(operator.add, rest, lines[0]))
            rest = lines.pop()
            yield "".join(map(self._json if self.as_json else self._text, lines))

    def _text(self, line: _Line) -> str:
        cells = "".join(f"\t{word} {length} {log10:.6f}" for word, log10, length, _ in line.tokens)
        return printable(f"{line.total:.6f}{cells}".replace("\n", "\\n")) + "\n"

    def _json(self, line: _Line) -> str:
        record: dict[str, Any] = {
            "log10_probability": _finite(line.total),
            "tokens": line.size,
            "oov": line.oov,
        }
        if self.words:
            record["words"] = [
                {"word": word, "log10_probability": _finite(log10), "length": length, "oov": is_oov}
                for word, log10, length, is_oov in line.tokens
            ]
        return json.dumps(record) + "\n"


def _tokens_by_line(shard: Shard, scores: Scores, ends: Counts) -> Iterator[list[Any]]:
    spellings = shard.words.strings()
    columns = shard.tokens, scores.log10, scores.lengths, scores.ids == UNK
    for start, stop in pairwise([0, *ends.tolist()]):
        ids, *facts = (column[start:stop].tolist() for column in columns)
        yield list(zip(map(spellings.__getitem__, ids), *facts, strict=True))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
