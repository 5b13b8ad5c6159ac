"""The memory that a run may use, and how it is shared among the tasks that run at once."""

import math
import os
from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path
from typing import NamedTuple

from pipeline.storage.errors import Interrupted

PROGRAM_BYTES = 350_000_000  # Python, the libraries and the compiled kernels
LEAST_TASK_BYTES = 50_000_000
_USUAL_TASK_BYTES = 200_000_000  # no more threads run than can have this each


class MemoryNeed(NamedTuple):
    """The bytes that a stage needs, beside those of the program itself."""

    per_process: int
    per_thread: int

    def total(self, threads: int) -> int:
        return PROGRAM_BYTES + self.per_process + threads * self.per_thread


@dataclass(frozen=True)
class Budget:
    """The memory of one process, which is a whole local run or one worker of a cluster."""

    limit: int | None = None  # --memory, which the run must not exceed
    threads: int = 1

    def task_bytes(self, per_process: int, per_thread: int, purpose: str) -> int:
        """Return the bytes that are left for each task's data, after these fixed needs.

        Without a limit, tasks are sized for half of the machine's memory.
        """
        self.require(per_process, per_thread + LEAST_TASK_BYTES, purpose)
        left = (self.limit or machine_memory() // 2) - PROGRAM_BYTES - per_process
        return max(left // self.threads - per_thread, LEAST_TASK_BYTES)

    def require(
        self,
        per_process: int,
        per_thread: int,
        purpose: str,
        advice: str = "",
        insist: bool = False,
    ) -> None:
        """Refuse work that would exceed the limit or, with `insist`, the machine's memory.

        The finished work is kept, since the same command with more memory can go on from it.
        """
        need = MemoryNeed(per_process, per_thread).total(self.threads)
        limit = self.limit or (machine_memory() if insist else need)
        if need > limit:
            cause = "--memory allows" if self.limit else "this machine has"
            fewer = " or fewer --workers" * (self.threads > 1)
            raise Interrupted(
                f"{purpose} needs at least {math.ceil(need / 1e7) * 10}MB of memory, and {cause} "
                f"{limit / 1e6:.0f}MB.\nGive it more{fewer}{advice}."
            )


def threads_within(limit: int | None, wanted: int, planned: Sequence[MemoryNeed] = ()) -> int:
    """Return how many threads fit. `planned` holds the needs of tasks that a resumed run keeps."""
    needs = [*planned, MemoryNeed(0, _USUAL_TASK_BYTES)] if limit else planned
    fitting = (((limit or machine_memory()) - n.total(0)) // max(n.per_thread, 1) for n in needs)
    return max(1, min([wanted, *fitting]))


def machine_memory() -> int:
    """Return the bytes of memory, or the limit of our container or batch job if that is less."""
    import psutil

    limits = [int(psutil.virtual_memory().total)]
    with suppress(OSError):
        for line in Path("/proc/self/cgroup").read_text().splitlines():
            group = Path(line.split(":", 2)[2])
            for folder in (group, *group.parents):
                for name in (f"{folder}/memory.max", f"/memory{folder}/memory.limit_in_bytes"):
                    with suppress(OSError, ValueError):
                        limits.append(int(Path(f"/sys/fs/cgroup{name}").read_text()))
    return min(limits)


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1
