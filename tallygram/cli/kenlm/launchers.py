"""Small shell scripts that run this installation under the names of KenLM's programs."""

import os
import shlex
import sys
from collections.abc import Sequence
from pathlib import Path

import tallygram
from pipeline.storage.disk import new_local_file
from pipeline.storage.errors import plain_os_errors
from pipeline.storage.locations import is_url
from smoothing.errors import Error, UsageError

# Launchers that are on disks already are known by this, so it must never change.
HEADING = b"#!/bin/sh\n# Written by `tallygram kenlm-bin`. This is not KenLM's program.\n"

# The package is loaded from its own folder, whichever one Python would have found by its name.
_START = """\
import sys
sys.path[:0] = filter(None, sys.argv.pop(1).split(":"))
from importlib.machinery import PathFinder
from importlib.util import module_from_spec
spec = PathFinder.find_spec("tallygram", [sys.argv.pop(1)])
if not spec:
    sys.exit("error: tallygram has been moved or removed. Run `tallygram kenlm-bin` again.")
sys.modules["tallygram"] = module_from_spec(spec)
spec.loader.exec_module(sys.modules["tallygram"])
from tallygram.cli.main import main
main()
"""


def is_launcher(path: Path | str) -> bool:
    if not os.path.isfile(path):
        return False
    with open(path, "rb") as file:
        return file.read(len(HEADING)) == HEADING


def write_launchers(folder: str, programs: Sequence[str]) -> None:
    """Write all of them, or none if a name is taken by something other than a launcher."""
    if not folder or is_url(folder):
        raise UsageError(f"kenlm-bin writes to a local folder, and {folder!r} is none.")
    paths = [Path(folder).expanduser() / program for program in programs]
    with plain_os_errors():
        if taken := [path for path in paths if os.path.lexists(path) and not is_launcher(path)]:
            raise Error(
                f"{taken[0]} already exists, and tallygram did not write it.\n"
                "Name another folder, or remove it yourself."
            )
        paths[0].parent.mkdir(parents=True, exist_ok=True)
        for path in paths:
            with new_local_file(path) as file:
                file.write(_launcher(path.name))
                mode = os.stat(file.name).st_mode
                os.chmod(file.name, mode | (mode & 0o444) >> 2)  # whoever may read it may run it


def _launcher(program: str) -> bytes:
    """-E and -P keep the caller's PYTHONPATH, PYTHONHOME and working folder from the imports.

    The PYTHONPATH of this moment is written down instead, since our libraries may be on it.
    """
    home = str(Path(tallygram.__file__).resolve().parents[1])
    added = ":".join(map(os.path.abspath, filter(None, os.getenv("PYTHONPATH", "").split(":"))))
    command = [os.path.abspath(sys.executable), "-E", "-P", "-c", _START, added, home, program]
    return HEADING + os.fsencode(f'exec {shlex.join(command)} "$@"\n')
