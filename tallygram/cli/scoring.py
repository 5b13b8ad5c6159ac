"""The output of `score`: exactly one line for each line of input."""

import json
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, pairwise
from typing import Any

from pipeline.running.run import plain_os_errors
from pipeline.scoring.scorer import Scorer, Scores, sum_runs
from pipeline.stores.model import ModelStore
from pipeline.stores.remote import local_store
from pipeline.text.decoding import utf8_blocks
from pipeline.text.pieces import plan_pieces
from pipeline.text.ranges import shards_as_they_come
from pipeline.text.shards import Piece, Shard
from smoothing.arrays import UNK
from tallygram.console import printable
from tallygram.inputs import Text
from tallygram.options import ScoreOptions
from tallygram.profiles import settle
from tallygram.session import running


def print_scores(
    model: str, inputs: Sequence[str], words: bool, as_json: bool, options: dict[str, Any]
) -> None:
    settings = replace(settle(options, ScoreOptions), keep_blank_lines=True)
    with plain_os_errors():
        lines = _Lines(Scorer(ModelStore(local_store(model))), words, as_json)
    text = Text(inputs, None, settings)
    with running(settings) as run:
        for is_stdin, sources in groupby(text.sources, lambda source: source.location == "-"):
            outputs: Iterator[str]
            if is_stdin:
                blocks = utf8_blocks(sys.stdin.buffer, "standard input", text.reading)
                outputs = map(lines.of_shard, shards_as_they_come(blocks, "standard input"))
            else:
                outputs = run.runner.stream(lines, plan_pieces(list(sources), text.reading, run))
            for output in outputs:
                print(output, end="", flush=True)


@dataclass(frozen=True)
class _Lines:
    scorer: Scorer
    words: bool
    as_json: bool

    def __call__(self, piece: Piece) -> str:
        return self.of_shard(piece.read())

    def of_shard(self, shard: Shard) -> str:
        scores = self.scorer.score_shard(shard)
        totals = sum_runs(scores.log10, shard.line_ends).tolist()
        if not (self.words or self.as_json):
            return "".join(f"{total:.6f}\n" for total in totals)
        line = self._json if self.as_json else self._text
        return "".join(map(line, totals, _tokens_by_line(shard, scores)))

    def _text(self, total: float, tokens: list[Any]) -> str:
        cells = "".join(f"\t{word} {length} {log10:.6f}" for word, log10, length, _ in tokens)
        return printable(f"{total:.6f}{cells}".replace("\n", "\\n")) + "\n"

    def _json(self, total: float, tokens: list[Any]) -> str:
        oov = sum(token[3] for token in tokens)
        record: dict[str, Any] = {
            "log10_probability": _finite(total),
            "tokens": len(tokens),
            "oov": oov,
        }
        if self.words:
            record["words"] = [
                {"word": word, "log10_probability": _finite(log10), "length": length, "oov": is_oov}
                for word, log10, length, is_oov in tokens
            ]
        return json.dumps(record) + "\n"


def _tokens_by_line(shard: Shard, scores: Scores) -> Iterator[list[Any]]:
    spellings = [shard.words.word(i) for i in range(shard.words.size)]
    columns = shard.tokens, scores.log10, scores.lengths, scores.ids == UNK
    for start, stop in pairwise([0, *shard.line_ends.tolist()]):
        ids, *facts = (column[start:stop].tolist() for column in columns)
        yield list(zip(map(spellings.__getitem__, ids), *facts, strict=True))


def _finite(value: float) -> float | None:
    return value if math.isfinite(value) else None
