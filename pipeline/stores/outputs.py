"""Outputs appear whole. An existing one is replaced only on request, and only by a complete one."""

import os
import re
from collections.abc import Callable, Iterator, Sequence
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import NamedTuple

from pipeline.running.run import plain_os_errors
from pipeline.running.workspace import Job, claim
from pipeline.stores.manifest import kind_of
from smoothing.errors import Error

FIGURE_CREATOR = "tallygram"

_STORE_FILE = re.compile(r"zarr\.json|c(\.0)+|_manifest\.json|part-\d+\.parquet")
_REPORT_FILE = re.compile(r"report\.html|(results|summary)\.json|cells\.csv")


def is_store_or_arpa(path: Path) -> bool:
    """Whether it is one, with no file of the user's added anywhere in it."""
    kind = kind_of(path)
    if kind in (None, "arpa", "report"):
        return kind == "arpa"
    return all(_STORE_FILE.fullmatch(file.name) for file in _files(path))


def is_report_folder(path: Path) -> bool:
    """The same for the folder of a comparison or a study."""

    def is_ours(file: Path) -> bool:
        match file.relative_to(path).parts:
            case [name]:
                return bool(_REPORT_FILE.fullmatch(name))
            case ["figures", _]:
                return f"<dc:title>{FIGURE_CREATOR}</dc:title>".encode() in file.read_bytes()
            case ["model.zarr" | "tables.zarr", *_]:
                return bool(_STORE_FILE.fullmatch(file.name))
        return False

    return kind_of(path) == "report" and all(map(is_ours, _files(path)))


def _files(folder: Path) -> Iterator[Path]:
    return (file for file in folder.rglob("*") if file.is_file() and file.name != ".DS_Store")


class Output(NamedTuple):
    path: Path
    force: bool
    inputs: Sequence[str | Path] = ()
    is_ours: Callable[[Path], bool] = is_store_or_arpa


@contextmanager
def new_output(
    output: Output, key: str | None = None, work_dir: Path | None = None
) -> Iterator[Job]:
    """Yields a job. The file or folder made at its `new` becomes the output if all goes well."""
    target = output.path.resolve()
    with plain_os_errors(), ExitStack() as stack:
        for path in output.inputs:
            if (source := Path(path).resolve()).is_relative_to(target):
                raise Error(
                    f"the output {output.path} would replace the input {source}. Name another."
                )
        _check_replaceable(output)
        try:
            target.parent.mkdir(parents=True, exist_ok=True)
            job = stack.enter_context(claim(target, key, work_dir))
        except OSError as error:
            reason = "it is not a folder" if isinstance(error, FileExistsError) else error.strerror
            raise Error(f"cannot write {output.path} in {target.parent}: {reason}.") from None
        yield job
        _check_replaceable(output)  # something else may have put it there meanwhile
        (job.folder / "job").unlink()  # with `new` gone, there is nothing to resume
        old = job.folder / "old"
        if target.exists() and (target.is_dir() or job.new.is_dir()):
            os.rename(target, old)
        try:
            os.replace(job.new, target)
        finally:
            if old.exists() and not target.exists():
                os.rename(old, target)


def _check_replaceable(wanted: Output) -> None:
    output, force, _, is_ours = wanted
    if not output.exists() or _is_empty(output):
        return
    if not (output.is_dir() or output.is_file()):
        raise Error(f"{output} is a device or a pipe. For ARPA on standard output, give -o -.")
    if not is_ours(output):
        raise Error(
            f"{output} already exists and holds something that tallygram did not write, so even "
            "--force leaves it alone.\nName another output, or remove it yourself."
        )
    if not force:
        raise Error(f"{output} already exists.\nName another output, or replace it with --force.")


def _is_empty(path: Path) -> bool:
    if path.is_dir():
        return not any(path.iterdir()) and path.resolve() != Path.cwd()
    return path.is_file() and path.stat().st_size == 0
