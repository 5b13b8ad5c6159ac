"""The text that a caller hands over: files or sentences, and a list of words to keep."""

import os
import warnings
from collections.abc import Iterable, Sequence
from pathlib import Path

from pipeline.counting.count import Counting, count
from pipeline.counting.staging import StagedShard, stage
from pipeline.counting.vocabulary import Cut, merge_counts, word_counts
from pipeline.running.run import Run
from pipeline.stores.manifest import Manifest
from pipeline.stores.remote import is_url
from pipeline.stores.statistics import StatisticsStore
from pipeline.text.decoding import Reading
from pipeline.text.pieces import discard_copies, plan_pieces
from pipeline.text.sentences import Sentence, sentence_pieces
from pipeline.text.shards import Piece
from pipeline.text.sources import find_sources, fingerprint
from pipeline.text.tokenizer import TOKENIZER
from pipeline.text.words import Words
from smoothing.arrays import EOS
from smoothing.errors import DataWarning, UsageError
from smoothing.method import Method
from tallygram.options import Settings, StrPath

Inputs = StrPath | Iterable[StrPath]


class Text:
    """Making one finds its files, so a missing one is reported before any work."""

    def __init__(
        self,
        inputs: Inputs | None,
        sentences: Iterable[Sentence] | None,
        settings: Settings,
        documents: bool = False,
    ) -> None:
        if (inputs is None) == (sentences is None):
            raise UsageError("give either the paths of text or sentences=, and not both.")
        names = [] if inputs is None else _names(inputs)
        self.sources = find_sources(names, documents) if sentences is None else []
        self.name = "standard input" if names == ["-"] else ", ".join(names[:3]) or "the text"
        self.name += f" and {len(names) - 3:,} more" if len(names) > 3 else ""
        self.paths = [source.location for source in self.sources if source.is_file]
        self.places = [
            *self.paths,
            *(s.location for s in self.sources if s.is_url),
            *filter(is_url, names),
        ]
        self.reading = Reading(
            settings.encoding, settings.encoding_errors, settings.column, settings.keep_blank_lines
        )
        self.fingerprint = fingerprint(self.sources) if self.sources else None
        self._sentences = sentences

    def pieces(self, run: Run) -> list[Piece]:
        if self._sentences is None:
            return plan_pieces(self.sources, self.reading, run)
        return list(self.stage(run))

    def stage(self, run: Run) -> list[StagedShard]:
        if self._sentences is None:
            shards = stage(self.pieces(run), self.name, run)
            discard_copies(run)
            return shards
        return stage(
            sentence_pieces(self._sentences, self.reading.keep_blank_lines), self.name, run
        )

    def count(
        self, shards: Sequence[StagedShard], counting: Counting, run: Run, store: Path | None = None
    ) -> StatisticsStore:
        """Count shards that came from this text; by default, into the run's scratch folder."""
        provenance = self.provenance(
            vocab=counting.cut.listed is not None,
            min_count=counting.cut.min_count,
            vocab_size=counting.cut.size,
            blocks=counting.blocks,
            seed=counting.seed,
        )
        return run.step(count, shards, counting, store or run.folder("statistics"), provenance, run)

    def warn_if_shared(self, other: "Text | None", role: str, own: str = "training") -> None:
        """For a text that is meant to be held out from this one."""
        if other and {*map(os.path.realpath, self.paths)} & {*map(os.path.realpath, other.paths)}:
            message = f"a {role} file is also {own} text, which rewards learning it by heart."
            warnings.warn(message, DataWarning, stacklevel=3)

    def provenance(self, **settings: object) -> Manifest:
        return {
            "tokenizer": TOKENIZER,
            "settings": {"keep_blank_lines": self.reading.keep_blank_lines, **settings},
            "fingerprint": self.fingerprint,
        }


def _names(inputs: Inputs) -> list[str]:
    try:
        paths = [inputs] if isinstance(inputs, str | os.PathLike) else list(inputs)
        return [os.fspath(path) for path in paths]
    except TypeError:
        raise UsageError("inputs are paths. Pass text held in Python as sentences=.") from None


def tuning_text(
    tune: Inputs | None, methods: Sequence[Method], order: int, settings: Settings
) -> Text | None:
    if tune is None:
        return None
    text = Text(tune, None, settings)
    if not any(method.tunes(order) for method in methods):
        names = ", ".join(method.notation for method in methods)
        message = f"--tune has no effect: there is nothing to tune in {names} at order {order}."
        warnings.warn(message, DataWarning, stacklevel=3)
    return text


def plan_counting(settings: Settings, order: int, run: Run) -> Counting:
    listed = run.step(_read_word_list, settings.vocab, settings, run) if settings.vocab else None
    cut = Cut(listed, settings.min_count, settings.vocab_size)
    return Counting(order, cut, settings.blocks, settings.seed)


def _read_word_list(path: Path, settings: Settings, run: Run) -> Words:
    plain = Settings(encoding=settings.encoding, encoding_errors=settings.encoding_errors)
    words, counts = merge_counts([word_counts(s, None) for s in Text(path, None, plain).stage(run)])
    lines, tokens = int(counts[EOS]), int(counts[EOS + 1 :].sum())
    if lines > 1 and tokens > 1.5 * lines:
        warnings.warn(
            f"{path} has {tokens:,} tokens on {lines:,} lines, and every one is taken as a word. "
            "If it holds counts or ids beside the words, keep the words' column alone.",
            DataWarning,
            stacklevel=2,
        )
    return words
