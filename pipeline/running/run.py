"""A run: where its tasks execute, where their intermediate files lie, and how large they are."""

import errno
import warnings
from collections.abc import Callable, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple, TypeVar

from pipeline.clusters.connecting import connected
from pipeline.clusters.queues import USUAL_MEMORY, Cluster
from pipeline.clusters.runner import ClusterRunner
from pipeline.clusters.workers import start_cluster
from pipeline.running.budget import (
    LEAST_TASK_BYTES,
    Budget,
    Demand,
    available_cores,
    threads_within,
)
from pipeline.running.journal import Journal
from pipeline.running.progress import Progress
from pipeline.running.runner import Runner, ThreadRunner
from pipeline.running.sweeper import Sweeper
from pipeline.running.workspace import Job, scratch_folder
from smoothing.errors import DataWarning, Error

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Sizing:
    """The size of a task, where memory allows. It changes time and memory, never a result."""

    shard_bytes: int = 8 << 20
    partition_tokens: int = 1 << 19
    heavy_tokens: int = 1 << 22  # a context with more is split

    def bytes_per_shard(self, corpus_bytes: int, workers: int) -> int:
        to_go_round = max(-(-corpus_bytes // (2 * workers)), 1 << 20)
        return min(_scaled(self.shard_bytes, corpus_bytes), to_go_round)

    def tokens_per_partition(self, corpus_tokens: int) -> int:
        return _scaled(self.partition_tokens, corpus_tokens)


def _scaled(usual: int, total: int) -> int:
    # Every partition reads from every shard, so a large corpus takes larger tasks, up to a point.
    return min(max(usual, total // 1024), 32 * usual)


def bundles(sized: Iterable[tuple[Item, int]], size: int) -> Iterator[list[Item]]:
    """Neighbours together, until their sizes add up to `size`."""
    bundle, total = [], 0
    for item, own in sized:
        bundle.append(item)
        if (total := total + own) >= size:
            yield bundle
            bundle, total = [], 0
    if bundle:
        yield bundle


@dataclass(frozen=True)
class Run:
    runner: Runner
    scratch: Path
    budget: Budget
    sweeper: Sweeper
    sizing: Sizing = field(default_factory=Sizing)

    def folder(self, purpose: str) -> Path:
        """A folder that lasts until the run ends, and has the same name if the run is resumed."""
        folder = self.scratch / self.runner.journal.unique_name(purpose)
        folder.mkdir(exist_ok=True)
        return folder

    def step(self, work: Callable[..., Result], *arguments: Any, whole: bool = False) -> Result:
        """Work that a resumed run will not do again. See `Journal.step`."""
        bound = partial(work, *arguments)
        return self.runner.journal.step(getattr(bound.func, "__name__", "step"), bound, whole)

    def task_size(
        self, wanted: int, unit_bytes: int, purpose: str, held: int = 0, each: int = 0
    ) -> int:
        """How many units a task takes: those `wanted`, or as many as fit in memory.

        The process needs `held` bytes beside them, and every thread `each`. The answer is recorded,
        so a resumed run divides its work as before, whatever its own workers and memory.
        """

        def task_size() -> int:
            size = max(min(wanted, self.budget.task_room(held, each, purpose) // unit_bytes), 1)
            self.runner.journal.add_demand(Demand(held, each + size * unit_bytes))
            return size

        return self.step(task_size)


class Means(NamedTuple):
    """What a run may use."""

    work_dir: Path | None = None
    workers: int | None = None
    memory: int | None = None
    cluster: Any = None  # a `Cluster` to start, a client or a scheduler's address; None for threads


@contextmanager
def start_run(
    means: Means, progress: Progress | None = None, job: Job | None = None
) -> Iterator[Run]:
    """With a `job`, the run takes up what an interrupted one of that job has left."""
    progress, cluster, memory = progress or Progress(), means.cluster, means.memory
    Budget(memory).require(0, LEAST_TASK_BYTES, "tallygram")
    with plain_os_errors(), ExitStack() as stack:
        scratch = stack.enter_context(scratch_folder(means.work_dir, job))
        sweeper = stack.enter_context(closing(Sweeper()))
        journal = Journal(scratch / "journal", sweeper) if job and job.key else Journal()
        watch, expected = None, 0
        if isinstance(cluster, Cluster):
            expected, memory = cluster.jobs * cluster.cores, memory or USUAL_MEMORY
            cluster, watch = stack.enter_context(start_cluster(cluster, memory, scratch, progress))
        elif cluster is not None:
            cluster = stack.enter_context(connected(cluster))
        runner: Runner
        if cluster is None:
            threads = threads_within(memory, means.workers or available_cores(), journal.demands)
            runner = ThreadRunner(threads, progress)
        else:
            runner = ClusterRunner(cluster, progress, watch, expected)
            threads = max(cluster.nthreads().values(), default=1)
        stack.callback(runner.close)  # before the files go
        runner.check_visible([scratch, *([job.folder] if job else ())])
        runner.journal, budget = journal, Budget(memory, threads)
        if job:
            _warn_of_larger_plans(journal.demands, budget, job)
        yield Run(runner, scratch, budget, sweeper)


def _warn_of_larger_plans(demands: list[Demand], budget: Budget, job: Job) -> None:
    need = max((demand.total(budget.threads) for demand in demands), default=0)
    if budget.limit and need > budget.limit:
        message = (
            f"the interrupted run planned tasks that may need {need / 1e6:.0f}MB of memory, and "
            f"--memory allows {budget.limit / 1e6:.0f}MB. To start afresh with smaller tasks, stop "
            f"this run and delete {job.folders}."
        )
        warnings.warn(message, DataWarning, stacklevel=2)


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
