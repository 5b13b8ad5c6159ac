"""Joining a Dask cluster that is already running."""

from contextlib import AbstractContextManager, nullcontext
from typing import Any

from smoothing.errors import Error

CONNECT_SECONDS = 15


def connected(cluster: Any) -> AbstractContextManager[Any]:
    """A client. The caller's own is left open."""
    return _connect(cluster) if isinstance(cluster, str) else nullcontext(cluster)


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Error(
            f"no Dask scheduler answers at {address}: {error}\n"
            "Start one with `dask scheduler`, or leave out --scheduler to use this machine's cores."
        ) from None
