"""Finding the size that a model would have as a file, without keeping the file."""

import warnings
from typing import Any, BinaryIO, cast

from pipeline.model_files.writers import Format
from pipeline.models.interface import NgramModel
from pipeline.running.run import Run
from pipeline.storage.compression import Sink
from smoothing.errors import DataWarning


def file_bytes(model: NgramModel, file_format: Format, run: Run, suffix: str = "") -> int:
    """The file's `suffix`, such as ".gz", may ask for compression."""
    sink = Sink(cast(BinaryIO, counter := _ByteCounter()), suffix)
    with warnings.catch_warnings(action="ignore", category=DataWarning):  # it is only a trial
        file_format.write(model, sink, run)
    return counter.size


class _ByteCounter:
    """A file that keeps nothing."""

    size = 0

    def write(self, data: Any) -> None:
        self.size += memoryview(data).nbytes

    def writelines(self, blocks: Any) -> None:
        for data in blocks:
            self.write(data)
