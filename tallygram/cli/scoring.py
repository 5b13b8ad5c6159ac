"""The output of `score`: exactly one line for each line of input."""

import json
import math
import operator
import sys
import warnings
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import groupby, islice, pairwise, repeat
from typing import Any, NamedTuple

import numpy as np

from pipeline.models.interface import Scores
from pipeline.readers.chunks import plan_chunks
from pipeline.readers.files.decoding import utf8_blocks
from pipeline.readers.formats.plain import TextChunk, streams_of_blocks
from pipeline.readers.lookalikes import describe_lookalike
from pipeline.readers.reading import Reading
from pipeline.readers.registry import has_signature
from pipeline.scoring.fragments import Markers, score_shards
from pipeline.scoring.scorer import Scorer, sum_runs
from pipeline.storage.compression import decompressor
from pipeline.storage.signatures import is_tar, is_zip
from pipeline.tokenizers.line_ids import SplitterWithoutIds
from pipeline.tokenizers.tokenizer import Splitter
from pipeline.tokens.shards import Chunk, Shard, shards_of
from smoothing.errors import DataWarning, UsageError
from smoothing.numerics.arrays import UNK, Counts
from tallygram.model import loaded_model
from tallygram.settings.console import printable
from tallygram.settings.hints import warn_of_unknown_words
from tallygram.settings.inputs import Text
from tallygram.settings.options import LineOptions
from tallygram.settings.profiles import resolve_settings
from tallygram.settings.session import running


def print_scores(
    model: str, inputs: Sequence[str], words: bool, as_json: bool, options: dict[str, Any]
) -> None:
    settings = replace(resolve_settings(options, LineOptions), keep_blank_lines=True)
    if model == "-" and "-" in inputs:
        raise UsageError("the model and the text cannot both come from standard input.")
    loaded = loaded_model(model, settings)
    text = Text(inputs, None, settings, loaded.model.tokenizer)
    loaded = loaded.read_by(text.tokenizer)
    reading = replace(text.reading, by_line=True)
    markers = Markers(not settings.no_bos, not settings.no_eos)
    lines = _Formatter(loaded.scorer, markers, reading, words, as_json)
    with running(settings) as run:
        for is_stdin, sources in groupby(text.sources, lambda source: source.location == "-"):
            outputs: Iterator[str]
            if is_stdin and not (settings.column or _may_have_columns(sys.stdin.buffer)):
                name, split = "standard input", reading.splitter()
                _warn_of_lookalike(sys.stdin.buffer, name, reading)
                blocks = utf8_blocks(sys.stdin.buffer, name, reading)
                shards = shards_of(streams_of_blocks(blocks, name, reading, splitter=split), True)
                outputs = lines.of_shards(lines.with_hint(shards, name), split)
            else:
                loaded.model.check_usable(run.runner)
                chunks = plan_chunks(list(sources), reading, run)
                for chunk in chunks[:1]:
                    next(lines.with_hint(chunk.shards(), text.name), None)
                outputs = run.runner.stream(lines, chunks)
            for output in outputs:
                print(output, end="", flush=True)


def _warn_of_lookalike(stream: Any, name: str, reading: Reading) -> None:
    if finding := describe_lookalike(
        stream.peek(1).decode(errors="replace").splitlines()[:-1], reading
    ):
        warnings.warn(f"{name} {finding}", DataWarning, stacklevel=2)


def _may_have_columns(stream: Any) -> bool:
    head = stream.peek(1)
    return any(test(head) for test in (has_signature, is_zip, is_tar, decompressor))


class _Line(NamedTuple):
    total: float
    size: int
    oov: int
    tokens: list[Any]  # only for --words


@dataclass(frozen=True)
class _Formatter:
    """Turns chunks of text into lines of output. It is also the task that workers run."""

    scorer: Scorer
    markers: Markers
    reading: Reading
    words: bool
    as_json: bool

    def __call__(self, chunk: Chunk) -> str:
        if not self.reading.line_ids:
            return "".join(self.of_shards(chunk.shards(), None))
        if not isinstance(chunk, TextChunk):
            raise UsageError("--line-ids is for plain text. A table keeps its ids with -o DIR.")
        split = self.reading.splitter()
        return "".join(self.of_shards(shards_of(chunk.streams(split), True), split))

    def with_hint(self, shards: Iterator[Shard], name: str) -> Iterator[Shard]:
        """Yield the shards, and warn if the first suggests that the text is wrongly tokenized."""
        for first in islice(shards, 1):
            warn_of_unknown_words(first, self.scorer.lexicon, self.reading.tokenizer, name)
            yield first
        yield from shards

    def of_shards(self, shards: Iterable[Shard], split: Splitter | None) -> Iterator[str]:
        """Yield the output for the lines that end in each shard.

        A line that goes on past its shard is carried over in `rest`. `split` is the splitter that
        makes the shards, and it holds the line ids of the latest one.
        """
        rest = _Line(0.0, 0, 0, [])
        for shard, scores in score_shards(self.scorer, shards, self.markers):
            ends = np.append(shard.line_ends, len(shard.tokens))
            totals = sum_runs(scores.log10, ends).tolist()
            ids = split.ids.strings() if isinstance(split, SplitterWithoutIds) else None
            if not (self.words or self.as_json or ids):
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
            yield "".join(
                map(self._json if self.as_json else self._text, lines, ids or repeat(None))
            )

    def _text(self, line: _Line, id_: str | None) -> str:
        cells = "".join(f"\t{word} {length} {log10:.6f}" for word, log10, length, _ in line.tokens)
        start = "" if id_ is None else f"{id_}\t"
        return printable(f"{start}{line.total:.6f}{cells}".replace("\n", "\\n")) + "\n"

    def _json(self, line: _Line, id_: str | None) -> str:
        record: dict[str, Any] = {
            **({} if id_ is None else {"id": id_}),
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
