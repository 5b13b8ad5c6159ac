"""A run: where its tasks execute, where their intermediate files lie, and how large they are."""

import errno
import os
import tempfile
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from pipeline.running.progress import Progress
from pipeline.running.runner import ClusterRunner, Runner, ThreadRunner
from smoothing.errors import Error

CONNECT_SECONDS = 15


@dataclass(frozen=True)
class Sizing:
    """The size of a task. It changes time and memory, never a result."""

    shard_bytes: int = 8 << 20
    partition_tokens: int = 1 << 19

    def bytes_per_shard(self, corpus_bytes: int, workers: int) -> int:
        to_go_round = max(-(-corpus_bytes // (2 * workers)), 1 << 20)
        return min(_scaled(self.shard_bytes, corpus_bytes), to_go_round)

    def tokens_per_partition(self, corpus_tokens: int) -> int:
        return _scaled(self.partition_tokens, corpus_tokens)


def _scaled(usual: int, total: int) -> int:
    # Every partition reads from every shard, so a large corpus takes larger tasks, up to a point.
    return min(max(usual, total // 1024), 16 * usual)


@dataclass(frozen=True)
class Run:
    runner: Runner
    scratch: Path
    sizing: Sizing = field(default_factory=Sizing)
    memory: int | None = None  # the budget in bytes, if the user set one

    def folder(self, purpose: str) -> Path:
        """A new folder that lasts until the run ends."""
        return Path(tempfile.mkdtemp(prefix=f"{purpose}-", dir=self.scratch))


@contextmanager
def start_run(
    work_dir: Path | None = None,
    workers: int | None = None,
    cluster: Any = None,
    progress: Progress | None = None,
    memory: int | None = None,
) -> Iterator[Run]:
    """`cluster` is a `distributed` client or a scheduler's address. None means threads."""
    progress = progress or Progress()
    with plain_os_errors(), ExitStack() as stack:
        if isinstance(cluster, str):
            cluster = stack.enter_context(_connect(cluster))
        if work_dir:
            work_dir.mkdir(parents=True, exist_ok=True)
        folder = tempfile.TemporaryDirectory(None, ".tallygram-", work_dir, True)
        scratch = Path(stack.enter_context(folder)).resolve()
        runner = (
            ClusterRunner(cluster, progress)
            if cluster is not None
            else ThreadRunner(workers or available_cores(), progress)
        )
        stack.callback(runner.close)  # before the files go
        runner.check_visible([scratch])
        yield Run(runner, scratch, memory=memory)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def machine_memory() -> int:
    """In bytes, within the limits of a container or a batch job."""
    from distributed.system import memory_limit

    return int(memory_limit())


def _connect(address: str) -> Any:
    from distributed import Client

    try:
        return Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
    except (OSError, ValueError) as error:
        raise Error(
            f"no Dask scheduler answers at {address}: {error}\n"
            "Start one with `dask scheduler`, or leave out --scheduler to use this machine's cores."
        ) from None


@contextmanager
def plain_os_errors() -> Iterator[None]:
    """Turn the system's refusals into errors that say what to do."""
    try:
        yield
    except BrokenPipeError:
        raise
    except OSError as error:
        where = f"{error.filename}: " if error.filename else ""
        full = error.errno in (errno.ENOSPC, errno.EDQUOT)
        advice = "\nFree some space, or put the output or --work-dir on a larger disk." * full
        raise Error(f"{where}{error.strerror or error}.{advice}") from error
