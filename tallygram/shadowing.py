"""Two of our packages have common names, and a user's own module may be found in their place.

So they are loaded from the folder that holds `tallygram`, whatever else is on `sys.path`.
"""

import os
import sys
from importlib.machinery import ModuleSpec, PathFinder
from importlib.util import find_spec, module_from_spec
from types import ModuleType
from typing import Any

_HOME = os.path.dirname(os.path.dirname(os.path.realpath(__file__)))


def load_own_packages() -> None:
    if sys.argv[:1] == ["-m"] and sys.orig_argv[-len(sys.argv)] == "tallygram":
        # `python -m tallygram` is our own program, which needs nothing from the working folder.
        sys.path[:] = [p for p in sys.path if p != os.getcwd() or os.path.realpath(p) == _HOME]
    for name in ("pipeline", "smoothing"):
        ours, present = PathFinder.find_spec(name, [_HOME]), sys.modules.get(name)
        found = getattr(present, "__spec__", None) if present else find_spec(name)
        if ours is None or _file(found) == _file(ours):
            __import__(name)
        else:
            sys.modules[name] = _loaded(ours, present)


def _file(spec: ModuleSpec | None) -> str | None:
    return os.path.realpath(spec.origin) if spec and spec.origin else None


def _loaded(spec: ModuleSpec, displaced: ModuleType | None) -> ModuleType:
    """`displaced` is the user's module of that name, if it was imported first."""
    if displaced and hasattr(displaced, "__path__"):  # its modules and ours could not be told apart
        raise ImportError(
            f"the package at {', '.join(displaced.__path__)} is imported already, and hides "
            f"tallygram's own package {spec.name!r}. Rename it."
        )
    package = module_from_spec(spec)
    assert spec.loader
    spec.loader.exec_module(package)

    def users_own(name: str) -> Any:
        """Python hands our package to a `from pipeline import x` that is already under way."""
        if name.startswith("__") or PathFinder.find_spec(name, package.__path__):
            raise AttributeError(f"module {spec.name!r} has no attribute {name!r}")
        return getattr(displaced, name)

    if displaced:
        vars(package)["__getattr__"] = users_own
    return package
