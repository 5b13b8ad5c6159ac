"""Where a result goes: a Zarr store, an ARPA file, standard output, or a temporary folder."""

import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO

from pipeline.arpa.writer import COMPRESSORS
from pipeline.running.run import plain_os_errors
from pipeline.running.slices import appearing
from pipeline.stores.outputs import new_output
from smoothing.errors import UsageError
from tallygram.options import Settings, StrPath
from tallygram.session import work_dir

STANDARD_OUTPUT = "-"


class Temporary:
    """A place for a store that lasts as long as this object does."""

    def __init__(self, settings: Settings, output: Path | None = None) -> None:
        with plain_os_errors():
            if parent := work_dir(settings, output):
                parent.mkdir(parents=True, exist_ok=True)
            folder = tempfile.mkdtemp(prefix=".tallygram-", dir=parent)
        self.path = Path(folder).resolve() / "store.zarr"
        weakref.finalize(self, _remove, self.path.parent, os.getpid())


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked child on its way out
        shutil.rmtree(folder, ignore_errors=True)


def folder_path(output: StrPath) -> Path:
    """For an output that can only be a folder."""
    path = file_path(output)
    if path is None:
        raise UsageError("this output is a folder, which cannot go to standard output.")
    return path


def file_path(output: StrPath) -> Path | None:
    """None for standard output."""
    name = os.fspath(output)
    if not name or "://" in name:
        raise UsageError(f"an output must be a path on a mounted file system, not {name!r}.")
    return None if name == STANDARD_OUTPUT else Path(name).expanduser()


def means_arpa(output: StrPath | None, settings: Settings) -> bool:
    if output is None:
        return False
    if settings.format:
        return settings.format == "arpa"
    name = Path(os.fspath(output).lower())
    stem = name.with_suffix("") if name.suffix in COMPRESSORS else name
    return output == STANDARD_OUTPUT or stem.suffix in (".arpa", ".lm")


@contextmanager
def arpa_sink(
    path: Path | None, settings: Settings, inputs: Iterable[str | Path]
) -> Iterator[tuple[BinaryIO, str]]:
    """The open file, and the suffix that says how to compress."""
    if path is None:
        sys.stdout.flush()
        yield sys.stdout.buffer, ""
        sys.stdout.buffer.flush()
        return
    with new_output(path, settings.force, inputs) as new, appearing(new) as file:
        yield file, path.suffix.lower()


@contextmanager
def new_store(
    path: Path | None, settings: Settings, inputs: Iterable[str | Path]
) -> Iterator[tuple[Path, Temporary | None]]:
    """Where to write a store that is to end up at `path`, or without one, to stay temporary."""
    if path is None:
        temporary = Temporary(settings)
        yield temporary.path, temporary
    else:
        with new_output(path, settings.force, inputs) as new:
            yield new, None
