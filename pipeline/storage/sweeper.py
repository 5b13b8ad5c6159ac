"""Deleting used files while the work goes on. That is mostly waiting for the disk."""

import os
import shutil
from collections.abc import Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import suppress
from pathlib import Path

_THREADS = 4


class Sweeper:
    def __init__(self) -> None:
        self._threads = ThreadPoolExecutor(_THREADS, thread_name_prefix="tallygram-sweeper")

    def discard(self, paths: Iterable[Path | str]) -> None:
        """Files or folders, whose names this run will not use again. Some may be gone already."""
        every = list(paths)
        for share in range(min(_THREADS, len(every))):
            self._threads.submit(_delete, every[share::_THREADS])

    def close(self) -> None:
        self._threads.shutdown()


def _delete(paths: list[Path | str]) -> None:
    for path in paths:
        if os.path.isdir(path):
            shutil.rmtree(path, ignore_errors=True)
        else:
            with suppress(OSError):
                os.unlink(path)
