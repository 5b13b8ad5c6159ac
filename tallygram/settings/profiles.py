"""Profiles, which are TOML files of options, and how they combine with the options given."""

import json
import re
import tomllib
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

from pipeline.clusters.queues import SUBMITTERS, Cluster
from smoothing.errors import Error, UsageError, unknown_name
from tallygram.settings.options import OPTIONS, Settings, checked


class _Key(NamedTuple):
    allowed: Any  # a range, a pattern, or `list` for lines of text
    expected: str
    help: str


_WORD = r"[\w.,:@/+=-]+"
CLUSTER_KEYS = {
    "kind": _Key(
        "|".join(SUBMITTERS), ", ".join(SUBMITTERS), "The batch system: slurm, pbs, sge or lsf."
    ),
    "jobs": _Key(
        range(10_001), "from 0 to 10000", "Worker jobs. With 0, the command's own threads work."
    ),
    "cores": _Key(range(1, 4097), "from 1 to 4096", "Threads in each job."),
    "queue": _Key(_WORD, "a name", "The queue, or Slurm's partition."),
    "account": _Key(_WORD, "a name", "The account or project to charge."),
    "walltime": _Key(r"(\d+-)?\d+:\d\d:\d\d", 'like "01:30:00"', "The time limit of each job."),
    "interface": _Key(
        _WORD, "a name, like ib0", "The network between the nodes (default: loopback)."
    ),
    "directives": _Key(list, "a list of lines", "Further options for the queue, one an item."),
    "prologue": _Key(list, "a list of lines", "Shell lines that each job runs first."),
    "wait": _Key(
        range(1, 1 << 31), "seconds from 1 up", "Seconds without a worker before giving up."
    ),
    "dashboard": _Key(range(1, 65_536), "a port", "A port on loopback for Dask's dashboard."),
}


def resolve_settings(
    given: Mapping[str, Any], accepted: Any, method: str | None = None
) -> Settings:
    """Check the options that were given, and fill in the others from the profile and the defaults.

    `accepted` is the `TypedDict` of the caller's options. A value of None counts as not given.
    """
    for name in given:
        if name not in accepted.__annotations__:
            raise unknown_name("option", name, accepted.__annotations__)
    chosen = {**given, "method": method}
    values = {name: checked(name, value) for name, value in chosen.items() if value is not None}
    if "client" in values and "scheduler" in values:
        raise UsageError("give a client or a scheduler's address, not both.")
    profile = _read_profile(values["config"]) if "config" in values else {}
    applicable = {*accepted.__annotations__, "method", "cluster"}
    if values.keys() & {"client", "scheduler"}:
        applicable -= {"cluster", "scheduler"}
    settings = Settings(**{name: profile[name] for name in applicable & set(profile)} | values)
    if settings.cluster and settings.cluster.jobs and settings.workers:
        return replace(settings, cluster=replace(settings.cluster, jobs=settings.workers))
    return settings


def _read_profile(path: Path | str) -> dict[str, Any]:
    from pipeline.readers.files.decoding import read_profile_text
    from pipeline.storage.systems import open_stream

    try:
        with open_stream(path) if isinstance(path, str) else open(path, "rb") as file:
            table = tomllib.loads(read_profile_text(file, str(path)))
    except OSError as error:
        raise Error(f"{path}: {error.strerror}.") from None
    except tomllib.TOMLDecodeError as error:
        raise Error(f"{path} is not valid TOML: {error}") from None
    known = [*(name for name in OPTIONS if name != "config"), "cluster"]
    profile = {}
    try:
        for key, value in table.items():
            if (name := key.replace("-", "_")) not in known:
                raise _unknown_key(key, known, CLUSTER_KEYS, "in the [cluster] table")
            profile[name] = _cluster(value) if name == "cluster" else checked(name, value)
        if {"cluster", "scheduler"} <= set(profile):
            raise UsageError("give a scheduler to join or a [cluster] to start, not both.")
    except UsageError as error:
        raise UsageError(f"{path}: {error}") from None
    return profile


def _cluster(table: Any) -> Cluster:
    if not isinstance(table, dict):
        raise UsageError("cluster must be a table: a line [cluster], and then its keys.")
    for key, value in table.items():
        if key not in CLUSTER_KEYS:
            raise _unknown_key(key, CLUSTER_KEYS, OPTIONS, "above the line [cluster]")
        allowed, expected, _ = CLUSTER_KEYS[key]
        if allowed is list:
            fits = isinstance(value, list) and all(
                isinstance(v, str) and "\n" not in v for v in value
            )
        elif isinstance(allowed, range):
            fits = type(value) is int and value in allowed
        else:
            fits = isinstance(value, str) and bool(re.fullmatch(allowed, value))
        if not fits:
            raise UsageError(f"cluster.{key} must be {expected}, not {value!r}.")
    return Cluster(**table)


def _unknown_key(key: str, known: Any, elsewhere: Any, place: str) -> UsageError:
    if key.replace("-", "_") in elsewhere:
        return UsageError(f"the key {key!r} belongs {place}.")
    return unknown_name("key", key.replace("_", "-"), [name.replace("_", "-") for name in known])


def as_toml(settings: Settings) -> str:
    """Write the settings as a profile, with their help. An unset one becomes a comment."""

    def entry(name: str, value: Any, text: str, example: str = "...") -> str:
        key = name.replace("_", "-")
        if value is None:
            return f"# {text}\n# {key} = {example}\n"
        return f"# {text}\n{key} = {json.dumps(value, default=str, ensure_ascii=False)}\n"

    entries = [
        entry(name, getattr(settings, name), option.metadata["help"], option.metadata["metavar"])
        for name, option in OPTIONS.items()
        if name != "config"
    ]
    if settings.cluster:
        entries.append("[cluster]\n")
        entries += (
            entry(n, getattr(settings.cluster, n), key.help) for n, key in CLUSTER_KEYS.items()
        )
    return "\n".join(entries)
