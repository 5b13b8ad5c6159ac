"""The entry point: exit codes, and errors and warnings as plain lines."""

import atexit
import gc
import os
import signal
import sys
import warnings

from smoothing.errors import Error, UsageError

from tallygram.cli import commands  # isort: skip
from tallygram.cli import applications, clusters  # noqa: F401  (each registers its commands)
from tallygram.cli.app import drop_unused_flags, refuse_spaced_lists
from tallygram.cli.kenlm.programs import PROGRAMS
from tallygram.settings.console import tell

_STOPPING = [number for number in signal.Signals if number.name in ("SIGINT", "SIGTERM", "SIGHUP")]


def main() -> None:
    # Our own threads use the cores, and our matrices are too small to gain from more.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    # Importing the engine makes many objects and little garbage: searching them takes a second.
    gc.set_threshold(200_000)
    atexit.register(gc.freeze)
    for number in _STOPPING:
        if signal.getsignal(number) != signal.SIG_IGN:  # as under nohup
            signal.signal(number, _stop)
    warnings.showwarning = lambda message, *_, **__: tell(f"warning: {message}")
    sys.stdout.reconfigure(errors="backslashreplace")  # type: ignore[union-attr]
    drop_unused_flags(sys.argv)
    try:
        try:
            if PROGRAMS.keys().isdisjoint(sys.argv[1:2]):  # these read their own flags
                refuse_spaced_lists(sys.argv)
            commands.app(prog_name="tallygram")
        finally:
            sys.stdout.flush()
    except Error as error:
        tell("\n".join([f"error: {error}", *getattr(error, "__notes__", ())]))
        sys.exit(2 if isinstance(error, UsageError) else 1)
    except SystemExit as stop:
        for note in getattr(stop, "__notes__", ()):
            tell(f"Stopped. {note}")
        raise
    except MemoryError:
        tell("error: out of memory.\nSay how much there is with --memory, or try fewer --workers.")
        sys.exit(1)
    except OSError as error:
        if not isinstance(error, BrokenPipeError):
            tell(f"error: {error.filename or 'standard output'}: {error.strerror or error}.")
        os.dup2(os.open(os.devnull, os.O_WRONLY), 1)  # or Python fails once more as it leaves
        sys.exit(1)


# CPython keeps frames in blocks of 16 kB, and maps a new block for every call that crosses the end
# of one. At an unlucky depth, importing numba does that 15,000 times, which takes a tenth of a
# second. A frame of just over 256 kB gets a block of 512 kB, and so leaves room for all the others.
main.__code__ = main.__code__.replace(co_stacksize=33_000)


def _stop(number: int, _: object) -> None:
    """Leave by unwinding, which removes intermediate files, and let nothing cut that short."""
    for other in _STOPPING:
        signal.signal(other, signal.SIG_IGN)
    sys.exit(128 + number)
