"""How the engine reports on long work. The front door decides what that looks like."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Reports nothing. Subclasses do."""

    def note(self, message: str) -> None:
        """Why nothing seems to happen."""

    @contextmanager
    def stage(self, label: str, steps: int | None) -> Iterator[Callable[[], None]]:
        """A stage of so many steps, if that is known. Call what it yields after each step."""
        yield lambda: None
