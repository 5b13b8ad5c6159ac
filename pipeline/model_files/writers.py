"""The file formats that a model can be written in.

Every model is first made as a Zarr store, so Zarr needs no writer. To add a format, write a module
with the two functions of `Writer`, and give it a line in `FORMATS`. `--format` then takes its name,
and every command that writes a model knows its suffixes.

The command line reads the names from this module, so it must stay quick to import.
"""

from functools import partial
from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, Protocol

from smoothing.errors import Error

if TYPE_CHECKING:
    from pipeline.models.interface import NgramModel
    from pipeline.running.run import Run
    from pipeline.storage.compression import Sink


class FileOptions(NamedTuple):
    """How to write a file. A format passes over those that are not its own."""

    no_comment: bool = False  # ARPA: write nothing before \data\
    quantize: int | None = None  # KenLM's trie: the bits of a probability
    backoff_bits: int | None = None  # and those of a backoff weight, if they differ
    pointer_bits: int | None = 255  # the most to leave out of a pointer. None: no compression.
    multiplier: float = 1.5  # KenLM's hash tables: the slots for each entry
    has_words: bool = True  # either of KenLM's files: whether it lists the words


class Writer(Protocol):
    """The functions of a module that writes one format."""

    def write(self, model: "NgramModel", sink: "Sink", run: "Run", options: FileOptions) -> None:
        """Write a backoff model, whose n-grams `pipeline.models.interface.all_ngrams` lists.

        `sink.write` takes bytes. The `run` is there for a writer that works in parallel.
        """

    def recognizes(self, head: bytes) -> bool:
        """Say whether a file that begins so is in this format. `--force` replaces no other file."""


class Format(NamedTuple):
    title: str  # its name in messages
    suffixes: tuple[str, ...]  # an output that is named so needs no --format
    module: str
    options: FileOptions = FileOptions()
    least_order: int = 1

    @property
    def writer(self) -> Writer:
        return import_module(self.module)

    def write(self, model: "NgramModel", sink: "Sink", run: "Run") -> None:
        """A resumed run begins the file anew, so a writer may delete its scratch as it goes."""
        self.check_order(model.order)
        work = partial(self.writer.write, model, sink, run, self.options)
        run.runner.journal.unrecorded("write", work)

    def check_order(self, order: int) -> None:
        if order < self.least_order:
            raise Error(
                f"{self.title} cannot hold a model of order {order}.\n"
                f"Give --order {self.least_order} or more, or keep the model as ARPA or Zarr."
            )

    def cannot_express(self, method: str) -> Error:
        """The error for a model that is not a backoff model."""
        return Error(
            f"{self.title} cannot express {method}: what an unseen pair gets depends on both "
            "words, and is no backoff weight.\n"
            "Keep the model as Zarr, or use a method such as kneser-ney."
        )


_KENLM = "pipeline.model_files.kenlm"
FORMATS = {
    "arpa": Format("ARPA", (".arpa", ".lm"), "pipeline.model_files.arpa.writer"),
    "kenlm": Format("KenLM's probing binary", (), f"{_KENLM}.probing", least_order=2),
    "kenlm-trie": Format("KenLM's trie binary", (), f"{_KENLM}.trie", least_order=2),
}
