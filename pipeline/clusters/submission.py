"""Submitting a whole command as one batch job."""

import shlex
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from pipeline.clusters.jobs import submit_script
from pipeline.clusters.queues import Cluster, cluster_class, job_arguments
from pipeline.running.dask_internals import job_header
from smoothing.errors import Error

NAME = "tallygram"
_LOGS = {  # the directives that name the log, and the name that results
    "slurm": ([f"-o {NAME}-%j.log"], NAME + "-{}.log"),
    "lsf": ([f"-o {NAME}-%J.log"], NAME + "-{}.log"),
    "sge": ([f"-o {NAME}-$JOB_ID.log"], NAME + "-{}.log"),
    "pbs": (["-j oe"], NAME + ".o{}"),
}


class Submitted(NamedTuple):
    job_id: str
    log: Path


def job_script(cluster: Cluster, memory: int, command: Sequence[str]) -> str:
    """Write a script that runs the command in the present folder, with its arguments unchanged."""
    if cluster.kind in ("sge", "lsf") and any("\n#" in argument for argument in command):
        raise Error(f"{cluster.kind} would take an argument's line that begins with # as its own.")
    cores = 1 if cluster.jobs else cluster.cores  # if there are workers, this job only directs them
    own = replace(cluster, cores=cores, directives=[*_LOGS[cluster.kind][0], *cluster.directives])
    arguments = job_arguments(own, memory)
    header = job_header(cluster_class(cluster.kind), {"job_name": NAME, **arguments})
    steps = [f"cd {shlex.quote(str(Path.cwd()))} || exit", *arguments["job_script_prologue"]]
    return "\n".join(["#!/usr/bin/env bash", header, "", *steps, f"exec {shlex.join(command)}", ""])


def submit(kind: str, script: str) -> Submitted:
    number = submit_script(kind, script).number
    return Submitted(number, Path.cwd() / _LOGS[kind][1].format(number))
