"""What the queues print, and what a run makes of it. PBS and SGE are mocks here."""

import json
import os
import shutil

import pytest

import tallygram
from pipeline.clusters import workers
from pipeline.clusters.queues import Cluster
from pipeline.running.progress import Progress

import mock_queue

BANNER = "------\n  Welcome to the Stampede3 Supercomputer\n------\n--> Quota at 0.00%...OK\n"


def program(folder, name, body):
    (folder / name).write_text(f"#!/bin/sh\n{body}\n")
    (folder / name).chmod(0o755)


def answering(folder, name, answer):
    (folder / "answer").write_text(answer)
    program(folder, name, f"{shutil.which('cat')} {folder}/answer")


def profile(folder, kind, wait=3600):
    (folder / "profile.toml").write_text(f'[cluster]\nkind = "{kind}"\njobs = 1\nwait = {wait}')
    return folder / "profile.toml"


@pytest.fixture
def commands(tmp_path, monkeypatch):
    """A folder at the front of PATH."""
    monkeypatch.setenv("PATH", f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}")
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(workers, "_ASKING_SECONDS", 0.5)
    (tmp_path / "bin").mkdir()
    return tmp_path / "bin"


@pytest.mark.parametrize(
    ("kind", "submitter", "answer"),
    [
        ("slurm", "sbatch", "Submitted batch job 519605\n"),
        ("slurm", "sbatch", "Submitted batch job 519605 on cluster c2\nHours left:\n40\n"),
        ("slurm", "sbatch", "2024\n519605;c2\n"),
        ("pbs", "qsub", "10.0.0.1\n519605.pbs01.example.org\nHours left:\n40\n"),
        ("pbs", "qsub", "519605\n"),
        ("sge", "qsub", 'Your job 519605 ("tallygram") has been submitted\n'),
        ("lsf", "bsub", "Job <519605> is submitted to default queue <normal>.\n"),
    ],
)
def test_a_banner_is_not_taken_for_the_id(commands, command, kind, submitter, answer):
    answering(commands, submitter, BANNER + answer)
    submitted = command(f"submit --json --config {profile(commands, kind)} -- info m")
    assert json.loads(submitted)["job_id"] == "519605"


@pytest.mark.slow
@pytest.mark.parametrize("answer", ["", "Submitted batch job 1\nSubmitted batch job 2\n"])
def test_without_a_clear_id_nothing_is_cancelled(commands, answer):
    answering(commands, "sbatch", BANNER + answer)
    program(commands, "squeue", "echo PENDING")
    program(commands, "scancel", f'echo "$@" >>{commands}/cancelled')
    with pytest.raises(tallygram.Error, match="no clear job id"):
        tallygram.train(sentences=["a"], config=profile(commands, "slurm", wait=2))
    assert not (commands / "cancelled").exists()


@pytest.mark.slow
def test_a_job_on_another_slurm_cluster_is_cancelled_there(commands):
    answering(commands, "sbatch", "Submitted batch job 7 on cluster far\n")
    program(commands, "squeue", "echo 'CLUSTER: far'; echo 'PENDING (Priority)'")
    program(commands, "scancel", f'echo "$@" >>{commands}/cancelled')
    with pytest.raises(tallygram.Error, match="the queue says: PENDING"):
        tallygram.train(sentences=["a"], config=profile(commands, "slurm", wait=2))
    assert (commands / "cancelled").read_text() == "--clusters=far 7\n"


def test_submit_tells_sge_from_pbs(commands, command, monkeypatch):
    mock_queue.install(commands, "sge")
    monkeypatch.setenv("PATH", str(commands))
    monkeypatch.setenv("SGE_ROOT", str(commands))
    assert "#$ -V" in command("submit --dry-run -- info m")


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "job"), [("pbs", "500.head1"), ("sge", "500")])
def test_a_worker_gets_the_environment_and_only_its_job_is_cancelled(
    commands, tmp_path, monkeypatch, kind, job
):
    mock_queue.install(commands, kind)
    monkeypatch.setenv("CORPUS_TOKEN", "given")
    with workers.start_cluster(Cluster(kind, jobs=1), 10**9, tmp_path, Progress()) as (client, _):
        [token] = client.run(os.getenv, "CORPUS_TOKEN").values()
    assert token == "given"
    assert (commands / "cancelled").read_text().split() == [job]


@pytest.mark.slow
@pytest.mark.parametrize(("kind", "reason"), [("pbs", ""), ("sge", "can't chdir to /gone")])
def test_a_job_in_state_c_or_eqw_has_ended(commands, kind, reason):
    mock_queue.install(commands, kind)
    (commands / "fails").touch()
    with pytest.raises(tallygram.Error, match=f"(?s)jobs end without joining.*{reason}"):
        tallygram.train(sentences=["a"], config=profile(commands, kind, wait=20))
    cancelled = (commands / "cancelled").read_text().split()
    assert {f"job-{job}" for job in cancelled} == {file.name for file in commands.glob("job-*")}
