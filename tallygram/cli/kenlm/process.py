"""What the stand-ins share as processes: their files, their memory and their exit codes."""

import errno
import os
import re
import shutil
import stat
import sys
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, BinaryIO, NoReturn

from pipeline.running.budget import Budget, machine_memory
from pipeline.storage.disk import new_local_file
from smoothing.errors import Error, UsageError
from tallygram.settings.console import tell

if TYPE_CHECKING:
    from pipeline.readers.files.sources import Source
    from pipeline.running.run import Run

ABORTED = 134  # what a shell reports of a program that calls abort()

_LEAST_MEMORY = 1 << 30
_DESCRIPTOR = re.compile(r"/dev/(stdout|stderr|fd/\d+)|/proc/[^/]+/fd/\d+")


@contextmanager
def exit_codes(code: int = 1) -> Iterator[None]:
    """End with this code on an error. KenLM has no code of its own for bad usage."""
    try:
        yield
    except Error as error:
        tell(f"error: {error}")
        sys.exit(code)


def show_help(text: str) -> NoReturn:
    """As in KenLM, help goes to standard error, and counts as a failure."""
    tell(text)
    sys.exit(1)


def input_at(name: str | None) -> "Source":
    """Find one file by its very name, which is no pattern or URL. None is standard input."""
    from pipeline.readers.files.sources import Source

    if name in (None, "/dev/stdin"):
        return Source("standard input", "-")
    assert name is not None
    if not os.path.exists(name):
        raise Error(f"{name or 'the empty name'}: no such file.")
    if os.path.isdir(name):
        raise Error(f"{name} is a folder, and here one file is needed.")
    return Source(name, os.path.abspath(name))


@contextmanager
def output_at(name: str | None, inputs: Sequence["Source | None"]) -> Iterator[BinaryIO]:
    """Open a file that replaces an earlier one only if all goes well. None is standard output."""
    if name is None:
        yield sys.stdout.buffer
        sys.stdout.buffer.flush()
        return
    if not name or name.endswith(os.sep) or os.path.isdir(name):
        raise Error(f"the output must be a file, and {name!r} is none.")
    if os.path.isfile(name):
        _refuse_inputs(name, inputs)
    if _DESCRIPTOR.fullmatch(name) or (os.path.exists(name) and not os.path.isfile(name)):
        with open(name, "wb") as device:
            yield device
        return
    if not os.path.isdir(os.path.dirname(path := os.path.realpath(name))):
        raise Error(f"cannot write {name}: its folder does not exist.")
    if not all(os.access(p, os.W_OK) for p in (os.path.dirname(path), path) if os.path.exists(p)):
        raise Error(f"cannot write {name}: {os.strerror(errno.EACCES)}.")
    with new_local_file(path) as file:
        with suppress(OSError):
            shutil.copymode(path, file.name)
        yield file


def _refuse_inputs(name: str, inputs: Sequence["Source | None"]) -> None:
    for source in filter(None, inputs):
        with suppress(OSError):  # standard input may be no file at all
            facts = os.stat(sys.stdin.fileno() if source.location == "-" else source.location)
            if stat.S_ISREG(facts.st_mode) and os.path.samestat(facts, os.stat(name)):
                raise Error(f"the output {name} is also the input ({source.name}). Name another.")


def temporary_folder(prefix: str, flag: str) -> Path:
    """Return the folder of KenLM's prefix for temporary files, which may be a folder itself."""
    folder = prefix if os.path.isdir(prefix) else os.path.dirname(prefix) or os.curdir
    if not os.path.isdir(folder):
        raise UsageError(f"{flag} {prefix}: the folder {folder} does not exist.")
    return Path(folder).resolve()


class _Advice(Budget):
    """A budget that sizes the tasks, but refuses only what the machine cannot hold."""

    def require(
        self,
        per_process: int,
        per_thread: int,
        purpose: str,
        advice: str = "",
        insist: bool = False,
    ) -> None:
        Budget(None, self.threads).require(per_process, per_thread, purpose, advice, insist)


@contextmanager
def engine(
    memory: int | None = None, folder: Path | None = None, threads: int | None = None
) -> Iterator["Run"]:
    """Start a run. In KenLM `memory` is only the room for sorting, so it can never be too small."""
    from tallygram.settings.options import Settings
    from tallygram.settings.session import running

    limit = None if memory is None else max(min(memory, machine_memory()), _LEAST_MEMORY)
    with running(Settings(workers=threads, memory=limit, work_dir=folder)) as run:
        yield replace(run, budget=_Advice(limit, run.budget.threads))
