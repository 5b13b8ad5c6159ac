"""Input at URLs: which files a URL names, and their bytes."""

import io
from contextlib import AbstractContextManager
from typing import Any

from pipeline.stores import remote


def matching(url: str) -> list[str]:
    """The files and folders that fit a pattern, sorted. Any other URL stands for itself."""
    if _is_web(url):
        return [url]
    with remote.reaching(url) as (system, path):
        start = url.rstrip("/").removesuffix(path.lstrip("/"))  # with any host
        return [start + m.lstrip("/") for m in sorted(system.glob(path))] if "*" in path else [url]


def files_at(url: str) -> dict[str, str | None]:
    """Each file's version, if its server tells, by its name in the folder. A lone file is ""."""
    if not _is_web(url):
        return dict(remote.listing(url))
    with remote.reaching(url) as (system, path):
        system.info(path)
    return {"": None}


def within(url: str, name: str) -> str:
    """The URL of a file that `files_at` named."""
    return f"{url.rstrip('/')}/{name}" if name else url


def open_url(url: str) -> AbstractContextManager[Any]:
    """A buffered stream, to be read once from start to end."""
    import fsspec

    return io.BufferedReader(fsspec.open(url).open())


def _is_web(url: str) -> bool:
    """A web server has no folders, and may not say whether a file has changed."""
    return url.startswith(("http:", "https:"))
