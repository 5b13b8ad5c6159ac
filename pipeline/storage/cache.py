"""Copies in the user's cache: of stores at URLs, and of arrays that another Zarr tool wrote."""

import hashlib
import os
import shutil
from contextlib import suppress
from pathlib import Path


def digest(value: object) -> str:
    return hashlib.sha256(ascii(value).encode()).hexdigest()[:32]


def cache_folder() -> Path:
    return Path(os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache", "tallygram")


def adopt(made: Path, copy: Path) -> None:
    """Move a new folder into place. Those beside it are earlier versions of it, and go."""
    with suppress(OSError):  # another process was quicker
        made.rename(copy)
    for older in copy.parent.glob("[!.]*"):
        if older != copy:
            shutil.rmtree(older, ignore_errors=True)
