"""A Dask cluster that lasts for one run: a scheduler in this process, and workers in batch jobs.

All its traffic is TLS, with keys made for the run. Nothing listens beyond loopback unless the
profile names an interface.
"""

import logging
import os
import shlex
import sys
import tempfile
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from pipeline.clusters.jobs import BatchJob, State, require_queue, submit_script
from pipeline.clusters.queues import Cluster, job_arguments, job_class, lacks_extra
from pipeline.running.progress import Progress
from pipeline.storage.errors import Interrupted
from pipeline.storage.workspace import PREFIX
from smoothing.errors import Error

LOOPBACK = "127.0.0.1"
_ASKING_SECONDS = 10  # between questions to the queue
_MOST_FAILURES = 3  # rounds of jobs that end without a worker having joined


@contextmanager
def start_cluster(
    cluster: Cluster, memory: int, scratch: Path, progress: Progress
) -> Iterator[tuple[Any, Callable[[], None]]]:
    """A client, and what to call while waiting for tasks. The jobs are cancelled on leaving."""
    import dask
    import psutil
    from distributed import Client

    if not find_spec("cryptography"):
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
    with ExitStack() as stack:
        folder = Path(stack.enter_context(_private_folder(scratch)))
        stack.enter_context(dask.config.set({"distributed.scheduler.allowed-failures": 6}))
        security, log = _new_keys(folder), _Log(folder)
        started = stack.enter_context(_queue_cluster(cluster, memory, security, log))
        client = stack.enter_context(Client(started, security=security, set_as_default=False))
        if cluster.dashboard:
            port = started.scheduler.http_server.port  # another, if that one was taken
            progress.note(f"The dashboard is at http://{LOOPBACK}:{port}/status")
        watch = _Watch(cluster, started, log, progress)
        while not watch.has_workers():
            watch()
            time.sleep(0.1)
        yield client, watch


def _private_folder(scratch: Path) -> "tempfile.TemporaryDirectory[str]":
    """For keys and logs. dask-jobqueue writes its path into scripts without quotes."""
    if shlex.quote(str(scratch)) != str(scratch) or "%" in str(scratch):
        (scratch := Path.home() / ".cache" / "tallygram").mkdir(parents=True, exist_ok=True)
    return tempfile.TemporaryDirectory(None, PREFIX, scratch, True)


def _new_keys(folder: Path) -> Any:
    """In files that only the user can read, since a job's command line is for all to see."""
    from distributed import Security

    made = Security.temporary()
    key, certificate = folder / ".key", folder / ".certificate"
    for file, text in ((key, made.tls_worker_key), (certificate, made.tls_worker_cert)):
        file.touch(0o600)
        file.write_text(text)
    files = {"tls_ca_file": str(certificate)}
    for role in ("client", "scheduler", "worker"):
        files |= {f"tls_{role}_key": str(key), f"tls_{role}_cert": str(certificate)}
    return Security(require_encryption=True, **files)


@dataclass
class _Log:
    """What became of the jobs."""

    folder: Path
    refusals: list[Error] = field(default_factory=list)
    is_closing: bool = False

    def last_lines(self) -> str:
        files = [
            file
            for file in self.folder.iterdir()
            if not file.name.startswith(".") and file.is_file()
        ]
        newest = max((f for f in files if f.stat().st_size), key=os.path.getmtime, default=None)
        return (
            "\n".join(newest.read_text(errors="replace").splitlines()[-8:]) if newest else "(empty)"
        )


def _scheduler_options(cluster: Cluster) -> dict[str, Any]:
    # Even without a dashboard the scheduler serves HTTP, by default on every interface.
    return {
        "dashboard": bool(cluster.dashboard),
        "dashboard_address": f"{LOOPBACK}:{cluster.dashboard or 0}",
    }


def _worker_job(kind: str, log: _Log) -> Any:
    """dask-jobqueue's class of jobs, with our own way to submit and cancel one.

    dask-jobqueue takes the first number that the queue prints for the job's id. It would also only
    log a refusal, and then wait for the worker for ever.
    """
    base = job_class(kind)
    from distributed import Status

    class Job(base):  # type: ignore[misc, valid-type]
        submitted: BatchJob | None = None

        def queue_state(self) -> State:
            if self.submitted:
                return self.submitted.state()
            return State("new", has_ended=self.status != Status.created)

        async def start(self) -> None:
            """This blocks the scheduler for a moment, so closing cannot miss a job in flight."""
            try:
                if not log.is_closing:
                    self.submitted = submit_script(kind, self.job_script())
            except Error as error:
                log.refusals.append(error)
            self.status = Status.running

        async def close(self) -> None:
            import asyncio

            job, self.submitted = self.submitted, None
            if job:
                await asyncio.to_thread(job.cancel)
            self.status = Status.closed

    return Job


@contextmanager
def _queue_cluster(cluster: Cluster, memory: int, security: Any, log: _Log) -> Iterator[Any]:
    worker_job = _worker_job(cluster.kind, log)
    require_queue(cluster.kind)
    from dask_jobqueue import JobQueueCluster

    place = {"interface": cluster.interface} if cluster.interface else {"host": LOOPBACK}
    # A worker's memory is held by the size of its tasks; Dask's own limit would count mapped files.
    extra = ["--no-dashboard", "--dashboard-address", f"{LOOPBACK}:0", "--memory-limit", "0"]
    started = JobQueueCluster(
        job_cls=worker_job,
        job_name="tallygram-worker",
        security=security,
        log_directory=str(log.folder),
        local_directory=str(log.folder / "workers"),
        scheduler_options=_scheduler_options(cluster) | place,
        interface=cluster.interface,
        worker_extra_args=extra + ([] if cluster.interface else ["--host", LOOPBACK]),
        python=f"exec {shlex.quote(sys.executable)}",  # or it could outlive a cancelled job
        nanny=False,
        silence_logs=logging.CRITICAL,
        **job_arguments(cluster, memory),
    )
    try:
        started.adapt(minimum=cluster.jobs, maximum=cluster.jobs)  # which replaces lost jobs
        yield started
    finally:
        log.is_closing = True
        with suppress(AssertionError):  # over a job that was planned and never submitted
            started.close()


class _Watch:
    """Notices what Dask does not: jobs that are refused, never start, or end before they join."""

    def __init__(self, cluster: Cluster, started: Any, log: _Log, progress: Progress) -> None:
        self.cluster, self.started, self.log, self.progress = cluster, started, log, progress
        self.staffed = self.asked = time.monotonic()
        self.failures, self.told, self.fault = 0, "", ""

    def has_workers(self) -> bool:
        return bool(self.started.scheduler.workers)

    def __call__(self) -> None:
        now, is_staffed = time.monotonic(), self.has_workers()
        if is_staffed:
            self.staffed, self.failures = now, 0
        elif self.log.refusals:
            raise Interrupted(str(self.log.refusals[-1]))
        if now - self.asked < min(_ASKING_SECONDS, self.cluster.wait):
            return
        self.asked, states = now, self._replace_ended()
        if is_staffed:
            return
        self.failures += not states
        if self.failures == _MOST_FAILURES:
            raise Interrupted(f"the worker jobs end without joining. {self._advice()}")
        state = ", ".join(sorted(set(states))) or "ended"
        if now - self.staffed > self.cluster.wait:
            raise Interrupted(
                f"no worker has joined in {self.cluster.wait} seconds; the queue says: {state}.\n"
                f"Raise `wait` in the profile, or ask for less. {self._advice()}"
            )
        if state != self.told:
            self.told = state
            self.progress.note(f"Waiting for the worker jobs: {state}")

    def _replace_ended(self) -> list[str]:
        """Gives the states of the jobs that have not joined and not ended."""
        joined = {worker.name for worker in list(self.started.scheduler.workers.values())}
        states = {
            name: job.queue_state()
            for name, job in list(self.started.workers.items())
            if name not in joined
        }
        if ended := [name for name, state in states.items() if state.has_ended]:
            self.fault = states[ended[-1]].fault or self.fault
            self.started.sync(self.started.scale_down, ended)
        return [state.words for state in states.values() if not state.has_ended]

    def _advice(self) -> str:
        if self.fault:
            return f"The queue could not start one:\n{self.fault}"
        reach = "If the jobs run on other machines, the profile must name an `interface`.\n"
        return (
            f"{reach * (not self.cluster.interface)}The newest log ends:\n{self.log.last_lines()}"
        )
