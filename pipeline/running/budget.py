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


class Demand(NamedTuple):
    """The bytes that a stage takes, beside those of the program."""

    held: int  # by the process
    task: int  # by each thread

    def total(self, threads: int) -> int:
        return PROGRAM_BYTES + self.held + threads * self.task


@dataclass(frozen=True)
class Budget:
    """Of one process: the whole of a local run, or each worker of a cluster."""

    limit: int | None = None  # --memory, which is a promise
    threads: int = 1

    def task_room(self, held: int, each: int, purpose: str) -> int:
        """The bytes for a task's data, with `held` for the process and `each` for every thread.

        Without a limit, tasks are sized for half of the machine's memory.
        """
        self.require(held, each + LEAST_TASK_BYTES, purpose)
        room = ((self.limit or machine_memory() // 2) - PROGRAM_BYTES - held) // self.threads - each
        return max(room, LEAST_TASK_BYTES)

    def require(
        self, held: int, task: int, purpose: str, advice: str = "", insist: bool = False
    ) -> None:
        """Refuse work that would pass the limit; with `insist`, also the machine's memory.

        The finished work is kept, since the same command with more memory can go on from it.
        """
        need = Demand(held, task).total(self.threads)
        limit = self.limit or (machine_memory() if insist else need)
        if need > limit:
            cause = "--memory allows" if self.limit else "this machine has"
            fewer = " or fewer --workers" * (self.threads > 1)
            raise Interrupted(
                f"{purpose} needs at least {math.ceil(need / 1e7) * 10}MB of memory, and {cause} "
                f"{limit / 1e6:.0f}MB.\nGive it more{fewer}{advice}."
            )


def threads_within(limit: int | None, wanted: int, planned: Sequence[Demand] = ()) -> int:
    """`planned` has the demands of tasks whose size was fixed under another budget."""
    demands = [*planned, Demand(0, _USUAL_TASK_BYTES)] if limit else planned
    fitting = (((limit or machine_memory()) - d.total(0)) // max(d.task, 1) for d in demands)
    return max(1, min([wanted, *fitting]))


def machine_memory() -> int:
    """In bytes, within the limit of a container or a batch job."""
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
