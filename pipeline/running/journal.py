"""The results of finished steps and tasks, so that an interrupted run can go on.

A step goes by its name, within the step around it, and a repeated name is numbered. A *stage* is a
step that is made of tasks. Its plan, the list of their items, is recorded before the first starts,
and the finished tasks count only for a run that comes with the same plan.

    count-1/                     a step that has begun
        plan_sizes-1.done        the result of one that has finished
        shuffling-1/task-7       the result of a task
        shuffling-1.plan         the outline of that stage's items
    demands                      the memory that the recorded plans take

A step's inputs may be deleted once it has finished, since no later run will look at them.
The results are pickles in the run's private folder, which only its owner can write to.
"""

import hashlib
import io
import pickle
import re
from collections import Counter
from collections.abc import Callable, Sequence
from pathlib import PurePath
from typing import Any, NamedTuple, TypeVar

from pipeline.running.budget import Demand
from pipeline.storage.scratch import ScratchPath, Sweeper
from smoothing.errors import Error

Result = TypeVar("Result")


class _Place(NamedTuple):
    """The inside of a step."""

    path: str
    folder: ScratchPath | None  # None where nothing is recorded
    names: Counter[str]  # how often each was given out


class Journal:
    def __init__(self, folder: ScratchPath | None = None, sweeper: Sweeper | None = None) -> None:
        """Without a folder it only gives names."""
        self._sweeper, self._place = sweeper, _Place("", folder, Counter())
        self._folder, self._demands = folder, folder and folder / "demands"

    def delete(self) -> None:
        """Delete every record, so that an interruption from here on leaves nothing to resume."""
        if self._folder:
            self._folder.delete()

    def unique_name(self, purpose: str) -> str:
        """One that is new to this run, and that a resumed run gets at the same point."""
        path = f"{self._place.path}/{self._numbered(purpose)}"
        return f"{purpose}-{hashlib.sha256(path.encode()).hexdigest()[:12]}"

    def step(self, name: str, work: Callable[[], Result], whole: bool = False) -> Result:
        """The steps within it are recorded too, until it ends; unless it is taken `whole`."""
        return self._enter(self._numbered(name), work, whole)

    def stage(self, label: str, items: Sequence[Any], work: Callable[[], Result]) -> Result:
        """A step in which `work` runs a task for each of the items."""
        name = self._numbered(label)
        if folder := self._place.folder:
            outline = _outline(items)
            if remembered(folder / f"{name}.plan", bytes, outline) != outline:
                raise Error(
                    f"the interrupted run divided the stage {label!r} into other tasks than this "
                    "one does, so its work cannot be used.\nThe same command now starts afresh."
                )
        return self._enter(name, work, whole=False)

    def task_record(self, number: int) -> ScratchPath | None:
        """Where a task of the present stage keeps its result."""
        return self._place.folder and self._place.folder / f"task-{number}"

    @property
    def demands(self) -> list[Demand]:
        recorded = _recalled(self._demands) if self._demands else []
        return recorded[0] if recorded else []

    def add_demand(self, demand: Demand) -> None:
        if self._demands:
            _record(self._demands, list({*self.demands, demand}))

    def _numbered(self, name: str) -> str:
        name = re.sub(r"\W+", "_", name.lower()).strip("_")
        self._place.names[name] += 1
        return f"{name}-{self._place.names[name]}"

    def _enter(self, name: str, work: Callable[[], Result], whole: bool) -> Result:
        outer = self._place
        inner = outer.folder and outer.folder / name
        self._place = _Place(f"{outer.path}/{name}", None if whole else inner, Counter())
        try:
            result = remembered(outer.folder and outer.folder / f"{name}.done", work)
        finally:
            self._place = outer
        if inner and self._sweeper:
            self._sweeper.discard([inner])
        return result


def remembered(record: ScratchPath | None, work: Callable[..., Result], *arguments: Any) -> Result:
    """What `work` gave before, if there is a record of that."""
    if record is None:
        return work(*arguments)
    results: list[Result] = _recalled(record)
    if not results:
        results.append(work(*arguments))
        _record(record, results[0])
    return results[0]


def _recalled(record: ScratchPath) -> list[Any]:
    """Its one value, or none if it is missing or was cut short by a power failure."""
    try:
        return [pickle.loads(record.read())]
    except (FileNotFoundError, EOFError, pickle.UnpicklingError):
        return []


def _record(record: ScratchPath, value: object) -> None:
    record.parent.make_folder()
    with record.write() as file:
        pickle.dump(value, file, pickle.HIGHEST_PROTOCOL)


class _Outliner(pickle.Pickler):
    """Leaves out what may differ between equal plans: how files are named, and a set's order."""

    def persistent_id(self, value: object) -> int | None:
        if isinstance(value, set | frozenset):
            return len(value)
        return 0 if isinstance(value, str | PurePath) else None


def _outline(items: Sequence[Any]) -> bytes:
    """A digest of their structure and of all the numbers in them."""
    outliner = _Outliner(pickled := io.BytesIO(), protocol=4)  # 5 marks the read-only arrays
    outliner.fast = True  # or it would tell one object that stands twice from two equal ones
    outliner.dump(list(items))
    return hashlib.sha256(pickled.getbuffer()).digest()
