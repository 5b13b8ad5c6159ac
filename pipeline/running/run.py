"""A `Run` tells a stage where its tasks execute, where their files go and how large they may be."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from typing import Any, TypeVar

from pipeline.running.budget import Budget, MemoryNeed
from pipeline.running.runner import Runner
from pipeline.storage.scratch import ScratchPath, Sweeper

Item = TypeVar("Item")
Result = TypeVar("Result")


@dataclass(frozen=True)
class Sizing:
    """The size of a task, where memory allows. It changes time and memory, never a result."""

    shard_bytes: int = 8 << 20
    partition_tokens: int = 1 << 19
    heavy_tokens: int = 1 << 22  # a context with more tokens than this is split

    def bytes_per_shard(self, corpus_bytes: int, workers: int) -> int:
        two_per_worker = max(-(-corpus_bytes // (2 * workers)), 1 << 20)
        return min(_scaled(self.shard_bytes, corpus_bytes), two_per_worker)

    def tokens_per_partition(self, corpus_tokens: int) -> int:
        return _scaled(self.partition_tokens, corpus_tokens)

    def items_per_part(self, items: int) -> int:
        """For pruning. Every part reads from every other, pass after pass, so they are few."""
        return max(2 * self.partition_tokens, items // 64)


def _scaled(usual: int, total: int) -> int:
    # Every partition reads from every shard, so a large corpus takes larger tasks, up to a point.
    return min(max(usual, total // 1024), 32 * usual)


def bundles(sized: Iterable[tuple[Item, int]], size: int) -> Iterator[list[Item]]:
    """Group neighbouring items until their sizes add up to `size`."""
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
    scratch: ScratchPath
    local_root: Path  # holds the run's local folders
    budget: Budget
    sweeper: Sweeper
    sizing: Sizing = field(default_factory=Sizing)

    def scratch_folder(self, purpose: str) -> ScratchPath:
        """Make a folder for what tasks pass to each other.

        It lasts until the run ends, and has the same name if the run is resumed.
        """
        folder = self.scratch / self.runner.journal.unique_name(purpose)
        folder.make_folder()
        return folder

    def local_folder(self, purpose: str) -> Path:
        """Make such a folder on a disk that every worker sees, for what must be a real file.

        That is a store, which is mapped; an unpacked input, which libraries open by its path; or
        an output, which is renamed into place. Everything else belongs in a scratch folder.
        """
        folder = self.local_root / self.runner.journal.unique_name(purpose)
        folder.mkdir(exist_ok=True)
        return folder

    def step(self, work: Callable[..., Result], *arguments: Any, whole: bool = False) -> Result:
        """Call `work`, unless an interrupted run has recorded its result. See `Journal.step`."""
        bound = partial(work, *arguments)
        return self.runner.journal.step(getattr(bound.func, "__name__", "step"), bound, whole)

    def task_size(
        self, wanted: int, unit_bytes: int, purpose: str, per_process: int = 0, per_thread: int = 0
    ) -> int:
        """Return how many units a task takes: those `wanted`, or as many as fit in memory.

        `per_process` and `per_thread` are the bytes that are needed beside the units. The answer is
        recorded, so a resumed run divides its work as before, whatever its workers and memory.
        """

        def task_size() -> int:
            room = self.budget.task_bytes(per_process, per_thread, purpose)
            size = max(min(wanted, room // unit_bytes), 1)
            self.runner.journal.add_memory_need(
                MemoryNeed(per_process, per_thread + size * unit_bytes)
            )
            return size

        return self.step(task_size)
