"""Keeping tallygram's stand-ins for KenLM's programs from being taken for KenLM.

The benchmarks and the tests both call `hide_stand_ins` as they start. After that they may look for
KenLM's programs on PATH, and run them by name, in any way.
"""

import atexit
import os
import shlex
import shutil
import subprocess
import tempfile
from pathlib import Path

PROGRAMS = ("lmplz", "build_binary", "query", "filter")


def is_stand_in(program: Path) -> bool:
    """Ask the program itself, which sees through any link or script that leads to a stand-in."""
    try:
        done = subprocess.run([program, "--help"], stdin=subprocess.DEVNULL, capture_output=True)
    except OSError:
        return False
    return b"Usage: tallygram " in done.stderr


def hide_stand_ins() -> None:
    """Replace each folder of PATH that has a stand-in by one with only its other programs."""
    folders = os.environ.get("PATH", os.defpath).split(os.pathsep)
    os.environ["PATH"] = os.pathsep.join(map(_without_stand_ins, folders))


def _without_stand_ins(folder: str) -> str:
    if not (hidden := [name for name in PROGRAMS if is_stand_in(Path(folder, name).absolute())]):
        return folder
    other = tempfile.mkdtemp(prefix="without-stand-ins-")
    atexit.register(shutil.rmtree, other, ignore_errors=True)
    for program in Path(folder).absolute().iterdir():
        if program.name not in hidden and program.is_file() and os.access(program, os.X_OK):
            script = Path(other, program.name)  # through a link, Python would lose its virtualenv
            script.write_text(f'#!/bin/sh\nexec {shlex.quote(str(program))} "$@"\n')
            script.chmod(0o755)
    return other
