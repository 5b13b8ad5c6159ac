"""What a job asks of each batch system: Slurm, PBS, SGE and LSF."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

from smoothing.errors import Error

SUBMITTERS = {"slurm": "sbatch", "pbs": "qsub", "sge": "qsub", "lsf": "bsub"}
USUAL_MEMORY = 4_000_000_000  # bytes for a job, unless --memory says otherwise


@dataclass(frozen=True)
class Cluster:
    """The [cluster] table of a profile. `tallygram.settings.profiles` describes the keys."""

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


def cluster_class(kind: str) -> Any:
    """Return dask-jobqueue's class for this kind of queue, such as `SLURMCluster`."""
    try:
        import dask_jobqueue
    except ImportError:
        raise lacks_extra() from None
    return getattr(dask_jobqueue, f"{kind.upper()}Cluster")


def lacks_extra() -> Error:
    return Error(
        "a cluster needs dask-jobqueue and cryptography.\n"
        "Install tallygram with its cluster extra: pip install '.[cluster]' in a clone."
    )


def job_arguments(cluster: Cluster, memory: int) -> dict[str, Any]:
    """Return dask-jobqueue's arguments for a job of one process, with a thread for each core."""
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
    if cluster.kind in ("pbs", "sge"):  # Slurm and LSF pass on the environment unasked
        arguments["job_extra_directives"].append("-V")
    if cluster.kind == "sge":  # which may pass over the script's first line
        arguments["job_extra_directives"].append("-S /bin/bash")
    if cluster.kind == "lsf":  # which takes hours and minutes, and its script on standard input
        arguments |= {"walltime": arguments["walltime"].rpartition(":")[0], "use_stdin": True}
    return arguments
