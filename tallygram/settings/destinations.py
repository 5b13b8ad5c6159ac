"""Where a result goes: a Zarr store, an ARPA file, standard output, or a temporary folder."""

import atexit
import os
import shutil
import sys
import tempfile
import weakref
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path
from typing import BinaryIO, NamedTuple

from pipeline.model_files.arpa.writer import write_arpa
from pipeline.models.store import ModelStore
from pipeline.running.run import Run
from pipeline.storage.compression import COMPRESSORS
from pipeline.storage.errors import plain_os_errors
from pipeline.storage.locations import is_url, split_chain
from pipeline.storage.workspace import PREFIX
from pipeline.stores.outputs import Output, is_report_folder, is_store_or_arpa
from smoothing.errors import UsageError
from tallygram.settings.inputs import Text
from tallygram.settings.options import Settings, StrPath
from tallygram.settings.session import producing, running, work_dir

STANDARD_OUTPUT = "-"
ARPA_SUFFIXES = (".arpa", ".lm")


class Temporary:
    """A place for a store that lasts as long as this object does."""

    def __init__(self, settings: Settings, output: Path | str | None = None) -> None:
        with plain_os_errors():
            if parent := work_dir(settings, output):
                parent.mkdir(parents=True, exist_ok=True)
            folder = tempfile.mkdtemp(prefix=PREFIX, dir=parent)
        self.path = Path(folder).resolve() / "store.zarr"
        weakref.finalize(self, _remove, self.path.parent, os.getpid())


def _remove(folder: Path, owner: int) -> None:
    if os.getpid() == owner:  # and not a forked child on its way out
        shutil.rmtree(folder, ignore_errors=True)
        if folder.exists():  # NFS keeps a file for as long as it is mapped
            atexit.register(shutil.rmtree, folder, ignore_errors=True)


def folder_path(output: StrPath) -> Path | str:
    """For an output that can only be a folder."""
    path = file_path(output)
    if path is None:
        raise UsageError("this output is a folder, which cannot go to standard output.")
    return path


def file_path(output: StrPath) -> Path | str | None:
    """A string for a URL, and None for standard output."""
    if not (name := os.fspath(output)):
        raise UsageError("the name of the output is empty.")
    if is_url(name):
        return name
    return None if name == STANDARD_OUTPUT else Path(name).expanduser()


def means_arpa(output: StrPath | None, settings: Settings) -> bool:
    if output is None:
        return False
    if settings.format:
        return settings.format == "arpa"
    return output == STANDARD_OUTPUT or kind_by_name(output) in ARPA_SUFFIXES


def kind_by_name(path: StrPath) -> str:
    """Its suffix, before any that says how it is compressed."""
    given = os.fspath(path).lower()
    name = Path(split_chain(given)[0] if is_url(given) else given)
    return (name.with_suffix("") if name.suffix in COMPRESSORS else name).suffix


class Recipe(NamedTuple):
    """What an output is made from."""

    inputs: Sequence[str | Path]  # which it must not replace
    work: Sequence[str | None]  # as `producing` takes it

    @classmethod
    def of(cls, command: str, *texts: Text | None) -> "Recipe":
        paths = [path for text in texts if text for path in text.places]
        return cls(paths, [command, *(text.fingerprint if text else "" for text in texts)])


@contextmanager
def file_sink(
    output: StrPath,
    settings: Settings,
    recipe: Recipe,
    is_ours: Callable[[Path], bool] = is_store_or_arpa,
) -> Iterator[tuple[BinaryIO, str, Run]]:
    """The open file, the suffix that says how to compress, and the run."""
    if (path := file_path(output)) is None:
        with running(settings) as run:
            sys.stdout.flush()
            yield sys.stdout.buffer, "", run
            sys.stdout.buffer.flush()
        return
    wanted = Output(path, settings.force, recipe.inputs, is_ours)
    with producing(wanted, settings, recipe.work) as (new, run), open(new, "wb") as file:
        yield file, Path(path).suffix.lower(), run


@contextmanager
def new_store(
    output: StrPath | None, settings: Settings, recipe: Recipe
) -> Iterator[tuple[Path, Run, Temporary | None]]:
    """Where to write a store that is to end up at `output`, or without one, to stay temporary."""
    if output is None:
        temporary = Temporary(settings)
        with running(settings) as run:
            yield temporary.path, run, temporary
    else:
        wanted = Output(folder_path(output), settings.force, recipe.inputs)
        with producing(wanted, settings, recipe.work) as (new, run):
            yield new, run, None


def new_model(
    make: Callable[[Path, Run], None], output: StrPath | None, settings: Settings, recipe: Recipe
) -> tuple[StrPath, Temporary | None]:
    """Where the store that `make` writes ends up. It is temporary if the output is ARPA."""
    if output is None or not means_arpa(output, settings):
        with new_store(output, settings, recipe) as (new, run, temporary):
            make(new, run)
        return new if output is None else output, temporary
    with file_sink(output, settings, recipe) as (sink, suffix, run):
        make(model := run.local_folder("model"), run)
        write_arpa(ModelStore(model), sink, suffix, run.runner)
        temporary = Temporary(settings, file_path(output))
        run.runner.journal.delete()  # it counts on that model
        shutil.move(model, temporary.path)
    return temporary.path, temporary


@contextmanager
def new_report(
    output: StrPath | None, settings: Settings, recipe: Recipe
) -> Iterator[tuple[Path, Run]]:
    """The same for the folder of a report. Without an output, it goes when the run ends."""
    if output is None:
        with running(settings) as run:
            yield run.local_folder("report"), run
        return
    wanted = Output(folder_path(output), settings.force, recipe.inputs, is_report_folder)
    with producing(wanted, settings, recipe.work) as (new, run):
        new.mkdir(exist_ok=True)
        shutil.rmtree(new / "figures", ignore_errors=True)  # of an interrupted run
        yield new, run
