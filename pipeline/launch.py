"""Starting a run, with its scratch storage, its journal, and its threads or its cluster."""

import warnings
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.clusters.connecting import connected
from pipeline.clusters.queues import USUAL_MEMORY, Cluster
from pipeline.clusters.runner import ClusterRunner
from pipeline.clusters.workers import start_cluster
from pipeline.running.budget import (
    LEAST_TASK_BYTES,
    Budget,
    MemoryNeed,
    available_cores,
    threads_within,
)
from pipeline.running.journal import Journal
from pipeline.running.progress import Progress
from pipeline.running.run import Run
from pipeline.running.runner import Runner, ThreadRunner
from pipeline.storage.errors import plain_os_errors
from pipeline.storage.scratch import ScratchPath, Sweeper
from pipeline.storage.workspace import Workspace, local_root
from smoothing.errors import DataWarning


class Resources(NamedTuple):
    """What a run may use."""

    work_dir: Path | None = None
    workers: int | None = None
    memory: int | None = None
    cluster: Any = None  # a `Cluster` to start, a client or a scheduler's address; None for threads


@contextmanager
def start_run(
    resources: Resources, progress: Progress | None = None, workspace: Workspace | None = None
) -> Iterator[Run]:
    """Start a run. In a workspace, it resumes from what an interrupted run has left there."""
    progress, cluster, memory = progress or Progress(), resources.cluster, resources.memory
    Budget(memory).require(0, LEAST_TASK_BYTES, "tallygram")
    with plain_os_errors(), ExitStack() as stack:
        local = stack.enter_context(local_root(resources.work_dir, workspace))
        scratch = ScratchPath(str(local))
        sweeper = stack.enter_context(closing(Sweeper()))
        journal = (
            Journal(scratch / "journal", sweeper) if workspace and workspace.key else Journal()
        )
        watch, expected = None, 0
        if isinstance(cluster, Cluster):
            expected, memory = cluster.jobs * cluster.cores, memory or USUAL_MEMORY
            cluster, watch = stack.enter_context(start_cluster(cluster, memory, local, progress))
        elif cluster is not None:
            cluster = stack.enter_context(connected(cluster))
        runner: Runner
        if cluster is None:
            threads = threads_within(
                memory, resources.workers or available_cores(), journal.memory_needs
            )
            runner = ThreadRunner(threads, progress)
        else:
            runner = ClusterRunner(cluster, progress, watch, expected)
            threads = max(cluster.nthreads().values(), default=1)
        stack.callback(runner.close)  # before the files are deleted
        runner.check_visible([local, *([workspace.folder] if workspace else ())])
        runner.journal, budget = journal, Budget(memory, threads)
        if workspace:
            _warn_of_larger_plans(journal.memory_needs, budget, workspace)
        yield Run(runner, scratch, local, budget, sweeper)


def _warn_of_larger_plans(needs: list[MemoryNeed], budget: Budget, workspace: Workspace) -> None:
    need = max((planned.total(budget.threads) for planned in needs), default=0)
    if budget.limit and need > budget.limit:
        message = (
            f"the interrupted run planned tasks that may need {need / 1e6:.0f}MB of memory, and "
            f"--memory allows {budget.limit / 1e6:.0f}MB. To start afresh with smaller tasks, stop "
            f"this run and delete {workspace.folders}."
        )
        warnings.warn(message, DataWarning, stacklevel=2)
