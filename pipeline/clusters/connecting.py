"""Joining a Dask cluster that is already running."""

import uuid
from collections.abc import Iterator
from contextlib import AbstractContextManager, contextmanager, nullcontext, suppress
from typing import Any

from pipeline.running.dask_internals import is_closed
from smoothing.errors import Error, UsageError

CONNECT_SECONDS = 15
_TLS_ADVICE = (
    "Name the authority's certificate, and your own certificate and key, in Dask's settings: "
    "DASK_DISTRIBUTED__COMM__TLS__CA_FILE, DASK_DISTRIBUTED__COMM__TLS__CLIENT__CERT and "
    "DASK_DISTRIBUTED__COMM__TLS__CLIENT__KEY."
)


def connected(cluster: Any) -> AbstractContextManager[Any]:
    """Give a client for a client, a cluster or an address. The caller's own is left open."""
    if isinstance(cluster, str):
        return _connect(cluster)
    is_client = hasattr(cluster, "get_executor")
    if not (is_client or "scheduler_address" in dir(cluster)):
        raise UsageError(
            f"client= takes a Dask client or cluster, or a scheduler's address, not {cluster!r}."
        )
    if is_closed(cluster):
        raise UsageError(f"the {type(cluster).__name__} that was given as client= is closed.")
    return nullcontext(cluster) if is_client else _connect(cluster)


def _connect(cluster: Any) -> AbstractContextManager[Any]:
    from distributed import Client

    address = cluster if isinstance(cluster, str) else cluster.scheduler_address
    if is_secure := isinstance(cluster, str) and address.startswith(("tls://", "wss://")):
        _require_keys(address)
    try:
        return Client(cluster, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError, RuntimeError) as error:
        raise Error(
            f"no Dask scheduler answers at {address}: {error}\n"
            "Start one with `dask scheduler`, or leave out --scheduler to use this machine's cores."
            + "\nIf it is running, it may not accept your certificate."
            * is_secure
        ) from None


def _require_keys(address: str) -> None:
    from distributed import Security

    try:
        context = Security().get_connection_args("client")["ssl_context"]
    except OSError as error:
        raise Error(f"the TLS keys for {address} cannot be read: {error}\n{_TLS_ADVICE}") from None
    if context is None and address.startswith("tls://"):
        raise Error(f"{address} needs TLS keys, and none are set.\n{_TLS_ADVICE}")


@contextmanager
def importing_tallygram(client: Any) -> Iterator[None]:
    """Have the scheduler and each worker, present or to come, import `tallygram` before any task.

    A task names only its own module, and a process that looked for `pipeline` by itself might find
    a user's `pipeline.py`. For the same reason, what is sent here is defined within this function:
    it then travels as code, and not as a name in this package.
    """
    from distributed import WorkerPlugin

    def load() -> str | None:
        try:
            __import__("tallygram")
        except ImportError as error:
            return str(error)
        return None

    class Loader(WorkerPlugin):
        def setup(self, worker: Any) -> None:
            load()  # `check_visible` reports a worker that fails

    if problem := client.run_on_scheduler(load):
        raise Error(f"the Dask scheduler lacks this release of tallygram: {problem}")
    client.register_plugin(Loader(), name=(name := f"tallygram-{uuid.uuid4().hex}"))
    try:
        yield
    finally:
        if not is_closed(client):
            with suppress(OSError, ValueError, KeyError):  # a worker or the scheduler has gone
                client.unregister_worker_plugin(name)
