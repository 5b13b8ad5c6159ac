"""The file formats that a model can be written in.

Every model is first made as a Zarr store, so Zarr needs no writer. To add a format, write a module
with the two functions of `Writer`, and give it a line in `FORMATS`. `--format` then takes its name,
and every command that writes a model knows its suffixes.

The command line reads the names from this module, so it must stay quick to import.
"""

from importlib import import_module
from typing import TYPE_CHECKING, NamedTuple, Protocol

from smoothing.errors import Error

if TYPE_CHECKING:
    from pipeline.models.interface import NgramModel
    from pipeline.running.runner import Runner
    from pipeline.storage.compression import Sink


class Writer(Protocol):
    """The functions of a module that writes one format."""

    def write(self, model: "NgramModel", sink: "Sink", runner: "Runner") -> None:
        """Write a backoff model, whose n-grams `pipeline.models.interface.all_ngrams` lists.

        `sink.write` takes bytes. The `runner` is there for a writer that works in parallel.
        """

    def recognizes(self, head: bytes) -> bool:
        """Say whether a file that begins so is in this format. `--force` replaces no other file."""


class Format(NamedTuple):
    title: str  # its name in messages
    suffixes: tuple[str, ...]  # an output that is named so needs no --format
    module: str

    @property
    def writer(self) -> Writer:
        return import_module(self.module)

    def cannot_express(self, method: str) -> Error:
        """The error for a model that is not a backoff model."""
        return Error(
            f"{self.title} cannot express {method}: what an unseen pair gets depends on both "
            "words, and is no backoff weight.\n"
            "Keep the model as Zarr, or use a method such as kneser-ney."
        )


FORMATS = {
    "arpa": Format("ARPA", (".arpa", ".lm"), "pipeline.model_files.arpa.writer"),
}
