"""The entry point: exit codes, and errors and warnings as plain lines."""

import atexit
import gc
import os
import signal
import sys
import warnings

from smoothing.errors import Error, UsageError
from tallygram.cli import commands
from tallygram.console import tell


def main() -> None:
    # Our own threads use the cores, and our matrices are too small to gain from more.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the engine makes many objects and little garbage: searching them takes a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    # Leave as after Ctrl-C, so that intermediate files are removed.
    signal.signal(signal.SIGTERM, lambda number, _: sys.exit(128 + number))
    warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    try:
        commands.app(prog_name="tallygram")
    except Error as error:
        tell(f"error: {error}")
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except MemoryError:
        tell("error: out of memory.\nEach worker holds a part of the corpus; try fewer --workers.")
        sys.exit(1)
