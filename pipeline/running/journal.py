"""The results of finished steps and tasks, so that an interrupted run can go on.

A run is repeatable: it takes the same steps in the same order. So a step's name is its place in
that order, 3.1 for the first within the third, and a second run finds its result under that name.
A step's inputs may be deleted once it has finished, since no later run will look at them.

The results are pickles in the run's private folder, which only its owner can write to.
"""

import pickle
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

from pipeline.running.slices import appearing
from pipeline.running.sweeper import Sweeper

Result = TypeVar("Result")


class Journal:
    def __init__(self, folder: Path | None = None, sweeper: Sweeper | None = None) -> None:
        """Without a folder it only gives names."""
        self._folder, self._sweeper, self._place = folder, sweeper, [0]

    def next_name(self) -> str:
        self._place[-1] += 1
        return ".".join(map(str, self._place))

    def step(self, work: Callable[[], Result], whole: bool = False) -> Result:
        """The steps within it are recorded too, until it ends; unless it is taken `whole`."""
        self.next_name()
        outer = self._folder
        inner = outer and outer / str(self._place[-1])
        self._folder = None if whole else inner
        self._place.append(0)
        try:
            result = remembered(inner and inner.with_suffix(".done"), work)
        finally:
            self._folder = outer
            self._place.pop()
        if inner and self._sweeper:
            self._sweeper.discard([inner])
        return result

    def task_record(self, number: int) -> Path | None:
        """Where a task of the present step keeps its result."""
        return self._folder and self._folder / f"task-{number}"


def remembered(record: Path | None, work: Callable[..., Result], *arguments: Any) -> Result:
    """What `work` gave before, if there is a record of that."""
    if record is None:
        return work(*arguments)
    if record.exists():
        try:
            result: Result = pickle.loads(record.read_bytes())
            return result
        except (EOFError, pickle.UnpicklingError):  # cut short by a power failure
            pass
    result = work(*arguments)
    record.parent.mkdir(parents=True, exist_ok=True)
    with appearing(record) as file:
        pickle.dump(result, file, pickle.HIGHEST_PROTOCOL)
    return result
