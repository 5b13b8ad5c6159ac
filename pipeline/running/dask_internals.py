"""Everything that we use of Dask, distributed and dask-jobqueue beyond their documented interfaces.

Each function falls back by itself on a documented way if a release changes what it relies on, and
`test_dask_internals.py` then fails. Dask is slow to import, so only the functions import it.
"""

import tempfile
from collections.abc import Callable
from concurrent.futures import Executor, ThreadPoolExecutor
from functools import cache, partial
from itertools import takewhile
from typing import Any

Key = tuple[str, int]
Graph = dict[Key, tuple[Any, ...]]


def compute_on_threads(
    graph: Graph, wanted: list[Key], pool: Executor, after_task: Callable[[Key], None]
) -> list[Any]:
    """Run a graph that has one root task, and call `after_task` here whenever a task ends.

    The tasks that wait for the root start in the order of their keys, so that the caller can put
    the longest first. The fallback leaves the order to Dask, and may end on one long task.
    """
    import dask.callbacks
    import dask.threaded

    if can_order_tasks():
        return _compute_in_order(graph, wanted, pool, after_task)
    with dask.callbacks.Callback(posttask=lambda key, *_: after_task(key)):
        return list(dask.threaded.get(graph, wanted, pool=pool))


def _compute_in_order(
    graph: Graph, wanted: list[Key], pool: Executor, after_task: Callable[[Key], None]
) -> list[Any]:
    import dask.threaded

    def posttask(key: Key, _result: object, _graph: object, state: Any, *_: object) -> None:
        if len(state["finished"]) == 1:
            state["ready"].sort(reverse=True)  # Dask takes the next task from the end
        after_task(key)

    callbacks = [(None, None, None, posttask, None)]  # unlike a `Callback`, for this graph alone
    return list(dask.threaded.get(graph, wanted, pool=pool, callbacks=callbacks))


@cache
def can_order_tasks() -> bool:
    """Try `_compute_in_order` on a small graph, before any real task depends on it."""
    root, leaves = ("root", 0), [("leaf", i) for i in range(12)]
    graph: Graph = {root: (int,)} | {leaf: (partial(max, leaf[1]), root) for leaf in leaves}
    ended: list[Key] = []
    try:
        with ThreadPoolExecutor(1) as pool:
            _compute_in_order(graph, leaves, pool, ended.append)
    except Exception:  # a change could show as any error
        return False
    return ended == [root, *leaves]


def is_closed(client_or_cluster: Any) -> bool:
    """A client's status is a string and a cluster's an enum. Without one, we just try to use it."""
    status = getattr(client_or_cluster, "status", None)
    return getattr(status, "name", status) in ("closing", "closed")


def job_header(cluster_class: Any, arguments: dict[str, Any]) -> str:
    """Return the directives that a cluster class of dask-jobqueue puts at the top of a script.

    The fallback has to start a scheduler for a moment, on loopback and with keys.
    """
    try:
        return str(cluster_class.job_cls(name="header", **arguments).job_header).strip()
    except (AttributeError, TypeError):
        with cluster_class(
            security=True,
            shared_temp_directory=tempfile.gettempdir(),
            scheduler_options={"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"},
            **arguments,
        ) as cluster:
            lines = cluster.job_script().splitlines()[1:]
        return "\n".join(takewhile(lambda line: line[:1] in "#", lines)).strip()
