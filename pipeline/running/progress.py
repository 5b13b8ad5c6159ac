"""How the pipeline reports on long work. `tallygram.settings.console` shows the reports."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager


class Progress:
    """Reports nothing. A subclass shows the progress to the user."""

    def note(self, message: str) -> None:
        """Tell the user what the run is doing or waiting for."""

    @contextmanager
    def stage(self, label: str, steps: int | None) -> Iterator[Callable[[], None]]:
        """Show a stage of `steps` steps, if known. Yield a function to call after each step."""
        yield lambda: None
