"""A Dask cluster that lasts for one run: a scheduler in this process, and workers in batch jobs.

All its traffic is TLS, with keys made for the run. Nothing listens beyond loopback unless the
profile names an interface.

dask-jobqueue starts the scheduler and writes the job script, but we submit the jobs ourselves. It
would take the first number that the queue prints for a job's id, and it would only log a refusal
and then wait for the worker for ever.
"""

import logging
import os
import shlex
import sys
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack, closing, contextmanager
from importlib.util import find_spec
from itertools import count
from pathlib import Path
from typing import Any

from pipeline.clusters.jobs import BatchJob, require_queue, submit_script
from pipeline.clusters.queues import Cluster, cluster_class, job_arguments, lacks_extra
from pipeline.running.progress import Progress
from pipeline.storage.errors import Interrupted
from pipeline.storage.workspace import PREFIX
from smoothing.errors import Error

LOOPBACK = "127.0.0.1"
_ASKING_SECONDS = 10  # between questions to the queue
_MOST_FAILURES = 3  # rounds of jobs that end without a worker having joined
_WORKER_NAME = "TALLYGRAM_WORKER_NAME"  # stands in the script until a job is given its name


@contextmanager
def start_cluster(
    cluster: Cluster, memory: int, local_root: Path, progress: Progress
) -> Iterator[tuple[Any, Callable[[], None]]]:
    """Yield a client, and a check to call while waiting for tasks. Leaving cancels the jobs."""
    import dask
    from distributed import Client

    _check_machine(cluster)
    with ExitStack() as stack:
        folder = Path(stack.enter_context(_private_folder(local_root)))
        stack.enter_context(dask.config.set({"distributed.scheduler.allowed-failures": 6}))
        security = _new_keys(folder)
        started = stack.enter_context(_start_scheduler(cluster, memory, security, folder))
        client = stack.enter_context(Client(started, security=security, set_as_default=False))
        if cluster.dashboard:
            port = client.scheduler_info()["services"]["dashboard"]  # another, if ours was taken
            progress.note(f"The dashboard is at http://{LOOPBACK}:{port}/status")
        jobs = _WorkerJobs(cluster, client, started.job_script(), folder, progress)
        stack.enter_context(closing(jobs)).start()
        while not client.nthreads():
            jobs.check()
            time.sleep(0.1)
        yield client, jobs.check


def _check_machine(cluster: Cluster) -> None:
    import psutil

    if not (find_spec("cryptography") and find_spec("dask_jobqueue")):
        raise lacks_extra()
    if cluster.dashboard and not find_spec("bokeh"):
        raise Error(
            "the dashboard needs bokeh. Install that, or take `dashboard` out of the profile."
        )
    if cluster.interface and cluster.interface not in (present := psutil.net_if_addrs()):
        raise Error(
            f"this machine has no interface {cluster.interface}, only {', '.join(present)}.\n"
            "Name one that it shares with the nodes, or use `submit`, which runs on one of them."
        )
    require_queue(cluster.kind)


def _private_folder(parent: Path) -> "tempfile.TemporaryDirectory[str]":
    """Make a folder for keys and logs, whose path dask-jobqueue can write without quotes."""
    if shlex.quote(str(parent)) != str(parent) or "%" in str(parent):
        (parent := Path.home() / ".cache" / "tallygram").mkdir(parents=True, exist_ok=True)
    return tempfile.TemporaryDirectory(None, PREFIX, parent, True)


def _new_keys(folder: Path) -> Any:
    """Keep them in files that only the user can read, since anyone can see a job's arguments."""
    from distributed import Security

    made = Security.temporary().get_tls_config_for_role("worker")
    key, certificate = folder / ".key", folder / ".certificate"
    for file, text in ((key, made["key"]), (certificate, made["cert"])):
        file.touch(0o600)
        file.write_text(text)
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_key": str(key), f"tls_{role}_cert": str(certificate)}
    return Security(require_encryption=True, **files)


def _start_scheduler(cluster: Cluster, memory: int, security: Any, folder: Path) -> Any:
    """Return a cluster of dask-jobqueue that has no workers of its own."""
    # Even without a dashboard, schedulers and workers serve HTTP, by default on every interface.
    scheduler_options = {
        "dashboard": bool(cluster.dashboard),
        "dashboard_address": f"{LOOPBACK}:{cluster.dashboard or 0}",
        **({"interface": cluster.interface} if cluster.interface else {"host": LOOPBACK}),
    }
    flags = ["--name", _WORKER_NAME, "--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0"]
    # The size of its tasks bounds a worker's memory. Dask's own limit would count mapped files.
    flags += ["--memory-limit", "0"]
    return cluster_class(cluster.kind)(
        job_name="tallygram-worker",
        security=security,
        log_directory=str(folder),
        local_directory=str(folder / "workers"),
        scheduler_options=scheduler_options,
        interface=cluster.interface,
        worker_extra_args=flags + ([] if cluster.interface else ["--host", LOOPBACK]),
        python=f"exec {shlex.quote(sys.executable)}",  # or it could outlive a cancelled job
        nanny=False,
        silence_logs=logging.CRITICAL,
        **job_arguments(cluster, memory),
    )


class _WorkerJobs:
    """Keeps the wanted number of jobs in the queue, and notices when no worker is going to join.

    It submits on a thread of its own, so that Ctrl-C cannot come between a job and its id.
    """

    def __init__(
        self, cluster: Cluster, client: Any, script: str, logs: Path, progress: Progress
    ) -> None:
        self._cluster, self._client, self._script = cluster, client, script
        self._logs, self._progress = logs, progress
        self._jobs: dict[str, BatchJob] = {}  # by the name of their worker
        self._names = (f"worker-{number}" for number in count())
        self._ever_joined: set[str] = set()
        self._last_worker_seen, self._failures = time.monotonic(), 0
        self._fault = ""  # why the queue could not start a job
        self._problem = self._waiting = self._told = ""  # what `check` raises, reports, reported
        self._closing, self._threads = threading.Event(), ThreadPoolExecutor()

    def start(self) -> None:
        self._keeper = self._threads.submit(self._keep)

    def check(self) -> None:
        """Say why there is no worker, and raise `Interrupted` if waiting is of no use."""
        if self._keeper.done():
            self._keeper.result()
        if problem := self._problem:
            raise Interrupted(problem)
        if (waiting := self._waiting) and waiting != self._told:
            self._told = waiting
            self._progress.note(f"Waiting for the worker jobs: {waiting}")

    def close(self) -> None:
        self._closing.set()
        self._threads.shutdown()

    def _keep(self) -> None:
        try:
            self._submit_missing()
            while not self._closing.wait(min(_ASKING_SECONDS, self._cluster.wait)):
                self._review()
                if self._failures < _MOST_FAILURES:
                    self._submit_missing()
        finally:
            with ThreadPoolExecutor() as threads:
                list(threads.map(BatchJob.cancel, self._jobs.values()))

    def _submit_missing(self) -> None:
        try:
            while len(self._jobs) < self._cluster.jobs and not self._closing.is_set():
                script = self._script.replace(_WORKER_NAME, name := next(self._names))
                self._jobs[name] = submit_script(self._cluster.kind, script)
        except Error as refusal:
            if not self._client.nthreads():
                self._problem = str(refusal)

    def _review(self) -> None:
        workers = self._client.scheduler_info(n_workers=-1)["workers"].values()
        states = self._drop_ended(joined := {worker["name"] for worker in workers})
        if joined:
            self._last_worker_seen, self._failures = time.monotonic(), 0
            self._problem = self._waiting = ""
            return
        self._failures += not states
        self._waiting = ", ".join(sorted(states)) or "ended"
        if self._failures >= _MOST_FAILURES:
            self._problem = f"the worker jobs end without joining. {self._advice()}"
        elif time.monotonic() - self._last_worker_seen > self._cluster.wait:
            self._problem = (
                f"no worker has joined in {self._cluster.wait} seconds; the queue says: "
                f"{self._waiting}.\nRaise `wait` in the profile, or ask for less. {self._advice()}"
            )
        else:
            self._problem = ""

    def _drop_ended(self, joined: set[str]) -> set[str]:
        """Cancel the jobs that ended or lost their worker. Return the states of those to come."""
        self._ever_joined |= joined
        waiting = set()
        for name in self._jobs.keys() - joined:
            if self._closing.is_set():
                break
            state = self._jobs[name].state()
            if state.has_ended or name in self._ever_joined:
                self._fault = state.fault or self._fault
                self._jobs.pop(name).cancel()
            else:
                waiting.add(state.description)
        return waiting

    def _advice(self) -> str:
        if self._fault:
            return f"The queue could not start one:\n{self._fault}"
        reach = "If the jobs run on other machines, the profile must name an `interface`.\n"
        return f"{reach * (not self._cluster.interface)}The newest log ends:\n{_tail(self._logs)}"


def _tail(folder: Path) -> str:
    logs = (file for file in folder.glob("[!.]*") if file.is_file() and file.stat().st_size)
    newest = max(logs, key=os.path.getmtime, default=None)
    return "\n".join(newest.read_text(errors="replace").splitlines()[-8:]) if newest else "(empty)"
