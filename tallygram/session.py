"""From settings to a run of the engine."""

from collections.abc import Iterator
from contextlib import contextmanager
from functools import cache
from pathlib import Path

from pipeline.running.run import Run, start_run
from smoothing.kernel import on_compilation
from tallygram.console import make_progress, tell
from tallygram.options import Settings


@contextmanager
def running(settings: Settings, output: Path | None = None) -> Iterator[Run]:
    cluster = settings.scheduler if settings.client is None else settings.client
    progress = make_progress(settings.quiet)
    with (
        on_compilation((lambda: None) if settings.quiet else _say_compiling),
        start_run(
            work_dir(settings, output), settings.workers, cluster, progress, settings.memory
        ) as run,
    ):
        yield run


def work_dir(settings: Settings, output: Path | None) -> Path | None:
    """Beside the output there is room and the workers can see it; /tmp is often small and local."""
    return settings.work_dir or (output.resolve().parent if output else None)


@cache
def _say_compiling() -> None:
    tell("Compiling kernels for this machine. They are kept, so later runs start at once.")
