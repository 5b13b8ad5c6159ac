"""The errors and the warning of all three packages. `tallygram` makes them public."""

from collections.abc import Iterable
from difflib import get_close_matches


class Error(Exception):
    """Bad input or a failed run. The message says what is wrong, where, and what to do."""


class UsageError(Error, ValueError):
    """An unknown method or option, or a value that an option cannot take."""


class DataWarning(UserWarning):
    """The work went on, but the data called for a fallback or may not be what was meant."""


def unknown_name(kind: str, name: str, known: Iterable[str]) -> UsageError:
    """Make the error for a misspelt `name`, which suggests the nearest of the `known` ones."""
    names = list(known)
    nearest = get_close_matches(name, names, n=1)
    guess = f" Did you mean {nearest[0]!r}?" if nearest else ""
    choices = f"Choose from: {', '.join(names)}." if names else "It takes none."
    return UsageError(f"unknown {kind} {name!r}.{guess}\n{choices}")
