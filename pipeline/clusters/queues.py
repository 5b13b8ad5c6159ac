"""The batch systems: what a job asks for in each, and how one is submitted and asked after."""

import math
import re
import shutil
import subprocess
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from smoothing.errors import Error

SUBMITTERS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
USUAL_MEMORY = 4_000_000_000  # of a job
_ANSWER_SECONDS = 45


@dataclass(frozen=True)
class Cluster:
    """The [cluster] table of a profile. `tallygram.profiles` describes the keys."""

    kind: str = "slurm"
    jobs: int = 2
    cores: int = 1
    queue: str | None = None
    account: str | None = None
    walltime: str = "01:00:00"
    interface: str | None = None
    directives: Sequence[str] = ()
    prologue: Sequence[str] = ()
    wait: int = 3600
    dashboard: int | None = None


def job_class(kind: str) -> Any:
    try:
        from dask_jobqueue import lsf, pbs, sge, slurm
    except ImportError:
        raise lacks_extra() from None
    return {"slurm": slurm.SLURMJob, "pbs": pbs.PBSJob, "sge": sge.SGEJob, "lsf": lsf.LSFJob}[kind]


def lacks_extra() -> Error:
    return Error(
        "a cluster needs dask-jobqueue and cryptography.\n"
        "Install tallygram with its cluster extra: pip install '.[cluster]' in a clone."
    )


def job_arguments(cluster: Cluster, memory: int) -> dict[str, Any]:
    """For dask-jobqueue's job of that kind: one process with a thread for each core."""
    arguments: dict[str, Any] = {
        "cores": cluster.cores,
        "processes": 1,
        "memory": str(memory),
        "queue": cluster.queue,
        "account" if cluster.kind in ("slurm", "pbs") else "project": cluster.account,
        "walltime": cluster.walltime,
        "job_extra_directives": list(cluster.directives),
        "job_script_prologue": [
            "export PYTHONSAFEPATH=1 OPENBLAS_NUM_THREADS=1",
            *cluster.prologue,
        ],
    }
    if cluster.kind == "slurm":  # dask-jobqueue would round up to whole GiB
        arguments["job_mem"] = f"{math.ceil(memory / 2**20)}M"
    elif "-" in cluster.walltime:  # only Slurm knows days
        days, hours, rest = re.split("[-:]", cluster.walltime, maxsplit=2)
        arguments["walltime"] = f"{24 * int(days) + int(hours)}:{rest}"
    if cluster.kind == "sge":  # which may pass over the script's first line
        arguments["job_extra_directives"].append("-S /bin/bash")
    if cluster.kind == "lsf":  # which takes hours and minutes, and its script on standard input
        arguments |= {"walltime": arguments["walltime"].rpartition(":")[0], "use_stdin": True}
    return arguments


def require_queue(kind: str) -> None:
    if not shutil.which(SUBMITTERS[kind]):
        raise Error(
            f"{SUBMITTERS[kind]} is not on PATH, so {kind} jobs cannot be submitted from here.\n"
            "Run this on the cluster's login node, or leave out the cluster profile."
        )


def submit_script(kind: str, script: str) -> str:
    """What the queue answers. All four read a script from standard input."""
    require_queue(kind)
    try:
        done = _call([SUBMITTERS[kind]], script)
    except subprocess.TimeoutExpired:
        raise Error(f"{SUBMITTERS[kind]} gave no answer in {_ANSWER_SECONDS} seconds.") from None
    if done.returncode:
        raise Error(
            f"the queue refused the job:\n{(done.stderr or done.stdout).strip()}\n"
            "Check the [cluster] table of the profile."
        )
    return done.stdout


def job_state(kind: str, job: str) -> str | None:
    """In the queue's words, with its reason for waiting; None once the job has ended."""
    query = {
        "slurm": ["squeue", "--noheader", "--format=%T (%r)", "--jobs", job],
        "lsf": ["bjobs", "-noheader", "-o", "stat pend_reason", job],
        "pbs": ["qstat", job],
        "sge": ["qstat", "-j", job],
    }[kind]
    try:
        done = _call(query, "")
    except (OSError, subprocess.TimeoutExpired):
        return "unknown"
    state = done.stdout.strip()
    if done.returncode:  # for a job that is gone, or because the queue is out of reach
        is_gone = any(word in done.stderr.lower() for word in _GONE)
        return None if is_gone else "unknown"
    if not state or state.startswith(("DONE", "EXIT")):
        return None
    return state if kind in ("slurm", "lsf") else "queued or running"


_GONE = ("invalid job id", "unknown job", "has finished", "do not exist", "not found")


def _call(command: list[str], text: str) -> "subprocess.CompletedProcess[str]":
    return subprocess.run(
        command,
        input=text,
        capture_output=True,
        text=True,
        errors="surrogateescape",
        timeout=_ANSWER_SECONDS,
    )
