"""What we rely on in Dask beyond its documentation, and the ways that we fall back on."""

import subprocess
import sys
from contextlib import nullcontext
from types import SimpleNamespace

import dask.local
import pytest

import tallygram
from pipeline.clusters import submission
from pipeline.clusters.queues import Cluster, cluster_class
from pipeline.launch import Resources, start_run
from pipeline.running import dask_internals
from pipeline.running.progress import Progress

from building import contents

KINDS = ["slurm", "pbs", "sge", "lsf"]


def test_importing_the_module_does_not_import_dask():
    program = "import sys, pipeline.running.dask_internals; print(*sys.modules)"
    imported = subprocess.check_output([sys.executable, "-c", program], text=True).split()
    assert not {"dask", "distributed", "dask_jobqueue"} & {*imported}


def test_the_installed_scheduler_lets_us_order_its_tasks():
    assert dask_internals.can_order_tasks(), "the threaded scheduler's callbacks or state changed"


@pytest.fixture(params=["state", "order"])
def changed_scheduler(request, monkeypatch):
    """A Dask whose callbacks see another state, or that pays no heed to the order in it."""

    def unpack(callbacks):
        *others, posttasks, finish = real(callbacks)
        return *others, [hiding(posttask) for posttask in posttasks], finish

    def hiding(posttask):
        def call(key, result, graph, state, worker):
            state["ready"].sort()
            shown = {} if request.param == "state" else {**state, "ready": []}
            posttask(key, result, graph, shown, worker)

        return call

    real = dask.local.unpack_callbacks
    monkeypatch.setattr(dask.local, "unpack_callbacks", unpack)
    dask_internals.can_order_tasks.cache_clear()
    yield
    dask_internals.can_order_tasks.cache_clear()


def test_with_a_changed_scheduler_training_gives_the_same_model(model, text, changed_scheduler):
    assert not dask_internals.can_order_tasks()
    assert contents(tallygram.train(text).path) == contents(model.path)


def test_with_a_changed_scheduler_each_task_is_still_reported(changed_scheduler, monkeypatch):
    reports = []
    monkeypatch.setattr(Progress, "stage", lambda *_: nullcontext(lambda: reports.append(1)))
    with start_run(Resources(workers=2)) as run:
        assert run.runner.reduce("Adding", max, range(20), 0, sum) == 190
    assert len(reports) == 20


def script(kind):
    return submission.job_script(Cluster(kind, queue="long", account="lab"), 10**9, ["true"])


@pytest.mark.parametrize("kind", KINDS)
def test_the_installed_jobqueue_gives_a_header_without_a_scheduler(kind, monkeypatch):
    only_jobs = SimpleNamespace(job_cls=cluster_class(kind).job_cls)  # which cannot be started
    monkeypatch.setattr(submission, "cluster_class", lambda _: only_jobs)
    assert "long" in script(kind)


@pytest.mark.slow
@pytest.mark.parametrize("kind", KINDS)
def test_without_the_class_of_jobs_the_script_is_the_same(kind, monkeypatch):
    def only_public(**arguments):
        return cluster_class(kind)(**arguments)

    expected = script(kind)
    monkeypatch.setattr(submission, "cluster_class", lambda _: only_public)
    assert script(kind) == expected


@pytest.mark.slow
def test_the_installed_distributed_tells_what_is_closed():
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=0, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        assert not any(map(dask_internals.is_closed, (cluster, client)))
    assert all(map(dask_internals.is_closed, (cluster, client)))


def test_what_has_no_status_is_taken_to_be_open():
    assert not dask_internals.is_closed(object())
