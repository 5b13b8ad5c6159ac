"""The runner that sends its graphs to a `distributed` client."""

import ctypes
import os
import platform
import time
import warnings
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import CancelledError, Future, wait
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

from pipeline.clusters.connecting import importing_tallygram
from pipeline.running.dask_internals import Graph, Key, is_closed
from pipeline.running.journal import Journal
from pipeline.running.progress import Progress
from pipeline.running.runner import Result, Runner, identity
from pipeline.storage.errors import Interrupted
from smoothing.errors import Error

_POLL_SECONDS = 0.02
_M_TRIM_THRESHOLD, _M_MMAP_THRESHOLD = -1, -3


class ClusterRunner(Runner):
    def __init__(
        self, client: Any, progress: Progress, watch: Callable[[], None] | None, expected: int
    ) -> None:
        """The runner calls `watch` while it waits, and `watch` may end the wait by raising.

        `expected` is the number of threads that the cluster will have once all workers have joined.
        """
        self.client, self.progress, self.journal = client, progress, Journal()
        self._watch = watch or (lambda: None)
        self._stack = ExitStack()
        self._stack.enter_context(importing_tallygram(client))
        if not client.nthreads():
            progress.note("The scheduler has no workers. Waiting for the first; Ctrl-C gives up.")
            client.submit(identity, None, pure=False).result()  # an adaptive cluster needs a task
        self.workers = max(1, expected, sum(client.nthreads().values()))
        client.run(_reuse_freed_memory, on_error="ignore")
        self.executor = client.get_executor(pure=False)

    def check_visible(self, paths: Sequence[Path]) -> None:
        answers = self.client.run(_missing, [str(path) for path in paths], on_error="return")
        for worker, missing in answers.items():
            if isinstance(missing, list) and missing:
                raise Error(
                    f"the worker at {worker} cannot see {missing[0]}.\n"
                    "Keep inputs, output and --work-dir on a file system that all workers share."
                )
            if isinstance(missing, ImportError):
                raise Error(f"the worker at {worker} lacks this release of tallygram: {missing}")

    def close(self) -> None:
        self.executor.shutdown(wait=False)
        self._stack.close()

    def _result(self, future: Future[Result]) -> Result:
        while not wait([future], timeout=1).done:
            self._watch()
        with _losses_explained():
            return future.result()

    def _compute(
        self, graph: Graph, wanted: list[Key], leaves: list[Key], advance: Callable[[], None]
    ) -> list[Any]:
        from distributed import as_completed

        with warnings.catch_warnings():  # what is shared has the size of the vocabulary, by design
            warnings.filterwarnings("ignore", "Sending large graph")
            results, watched = self.client.get(graph, [wanted, leaves], sync=False)
        finishing = as_completed(watched, loop=self.client.loop)
        pending = {future.key: future for future in watched}
        del watched  # so that a leaf's result is freed once it has been combined
        try:
            with _losses_explained():
                while pending or not all(result.done() for result in results):
                    for future in finishing.next_batch(block=False):
                        if future.status == "error":
                            future.result()
                        del pending[future.key]
                        advance()
                    self._watch()
                    time.sleep(_POLL_SECONDS)
                return list(self.client.gather(results))
        except BaseException:
            if not is_closed(self.client):
                self.client.cancel([*results, *pending.values()])
            raise


@contextmanager
def _losses_explained() -> Iterator[None]:
    from distributed import KilledWorker

    try:
        yield
    except KilledWorker:
        raise Interrupted(
            "one task was running each time that a worker died, most likely for lack of "
            "memory.\nSet --memory to what a worker really has."
        ) from None
    except CancelledError:
        raise Interrupted("the connection to the scheduler was lost.") from None


def _reuse_freed_memory() -> None:
    """Undo a setting of Dask's nanny that makes glibc return all freed memory to the system.

    With it, tasks take twice as long. These are the values at which glibc would arrive by itself.
    """
    if "MALLOC_TRIM_THRESHOLD_" in os.environ and platform.libc_ver()[0] == "glibc":
        mallopt = ctypes.CDLL(None).mallopt
        mallopt(_M_MMAP_THRESHOLD, 32 << 20)
        mallopt(_M_TRIM_THRESHOLD, 64 << 20)


def _missing(paths: list[str]) -> list[str]:
    return [path for path in paths if not Path(path).exists()]
