"""Users' methods by name: those of `register_method`, and those of installed packages.

Packages are looked at only for a name that nothing else has, and only the one that offers that name
is imported. So they cost other commands no time, and a broken one cannot stop them.
"""

import re
from typing import TYPE_CHECKING

from smoothing.errors import Error
from smoothing.methods.own.checks import failure
from smoothing.methods.own.method import Formula

if TYPE_CHECKING:
    from importlib.metadata import EntryPoint

GROUP = "tallygram.methods"
RESERVED = ("imported", "mixture")  # other models have these as their method
REGISTERED: dict[str, Formula] = {}


def is_valid_name(name: str) -> bool:
    return bool(re.fullmatch(r"[a-z][a-z0-9_-]*", name)) and name not in RESERVED


def own_names() -> list[str]:
    return list(dict.fromkeys([*REGISTERED, *sorted(_installed())]))


def find_formula(name: str) -> Formula | None:
    if name in REGISTERED:
        return REGISTERED[name]
    if not (points := _installed().get(name)):
        return None
    first, *others = sorted(points)
    if others:
        raise Error(
            f"two installed packages offer a method {name}, as {first} and as {others[0]}.\n"
            "Uninstall one, or choose one with tallygram.register_method."
        )
    try:
        formula: Formula = points[first].load()
    except Exception as error:
        raise failure(
            f"the installed method {name} cannot be loaded from {first}", error
        ) from error
    return formula


def _installed() -> "dict[str, dict[str, EntryPoint]]":
    """Return the entry points by their names, and then by what they point to."""
    from importlib.metadata import distributions

    found: dict[str, dict[str, EntryPoint]] = {}
    for distribution in distributions():
        try:
            points = distribution.entry_points.select(group=GROUP)
        except (OSError, TypeError, ValueError):  # one damaged package must not hide the others
            continue
        for point in points:
            if is_valid_name(name := point.name.lower()):
                found.setdefault(name, {})[point.value] = point
    return found
