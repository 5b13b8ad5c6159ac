"""Two of our packages have common names, and a user's own module may be found in their place."""

import os
import sys
from importlib.util import find_spec

_HOME = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


def check_not_shadowed() -> None:
    if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)] == "tallygram":
        # `python -m tallygram` is our own program, which needs nothing from the working folder.
        sys.path[:] = [p for p in sys.path if p != os.getcwd() or os.path.realpath(p) == _HOME]
    for name in ("pipeline", "smoothing"):
        spec = find_spec(name)
        origin = spec.origin if spec else None
        if origin and os.path.realpath(origin) != os.path.realpath(f"{_HOME}/{name}/__init__.py"):
            raise ImportError(
                f"{origin} hides tallygram's own package {name!r}.\n"
                "Rename it, or run Python with -P (PYTHONSAFEPATH=1) so that it is not found first."
            )
