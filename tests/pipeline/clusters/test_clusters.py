"""Profiles, job scripts, and real jobs on Slurm where there is one."""

import json
import os
import shlex
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path

import psutil
import pytest

import tallygram
from pipeline.clusters.queues import Cluster
from pipeline.clusters.submission import job_script
from pipeline.clusters.workers import start_cluster
from pipeline.running.progress import Progress

from building import contents, zipfian_lines

SLURM = Path(__file__).parents[3] / "conf" / "slurm.toml"
ODD_NAME = """it's a "model" $(touch oops) `touch oops`; *"""

needs_slurm = pytest.mark.skipif(not shutil.which("sbatch"), reason="sbatch is not on PATH")
one_at_a_time = pytest.mark.xdist_group("slurm")


def command(*arguments, cwd=None):
    words = [sys.executable, "-m", "tallygram", *map(str, arguments)]
    return subprocess.run(words, cwd=cwd, capture_output=True, text=True)


def jobs(*selection):
    listed = subprocess.check_output(["squeue", "--me", "-h", "-o", "%i %j", *selection], text=True)
    return [line.split()[0] for line in listed.splitlines() if "tallygram" in line]


def eventually(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline
        time.sleep(0.1)
    return value


def listening(process):
    sockets = process.net_connections()
    return {socket.laddr.ip for socket in sockets if socket.status == psutil.CONN_LISTEN}


def profile(folder, extra):
    (folder / "profile.toml").write_text(SLURM.read_text() + extra)
    return folder / "profile.toml"


def test_config_prints_a_profile_that_reads_back(tmp_path):
    shown = command("config", "--config", SLURM, "--workers", "5", "--memory", "2GB").stdout
    settings = tomllib.loads(shown)
    assert (settings["memory"], settings["cluster"]["jobs"]) == (2_000_000_000, 5)
    (tmp_path / "again.toml").write_text(shown)
    assert command("config", "--config", tmp_path / "again.toml").stdout == shown


@pytest.mark.parametrize(
    ("extra", "message"),
    [
        ('qeue = "x"', "Did you mean 'queue'"),
        ("order = 2", "belongs above the line"),
        ('queue = "a\\nrm x"', "must be a name"),
        ('wait = "long"', "must be seconds"),
    ],
)
def test_a_bad_profile_is_explained(tmp_path, extra, message):
    with pytest.raises(tallygram.UsageError, match=message):
        tallygram.train(sentences=["a"], config=profile(tmp_path, extra))


@pytest.mark.parametrize(
    ("kind", "mark"), [("slurm", "#SBATCH"), ("pbs", "#PBS"), ("sge", "#$"), ("lsf", "#BSUB")]
)
def test_a_job_script_passes_arguments_as_typed(kind, mark, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    cluster = Cluster(kind, queue="long", account="lab")
    script = job_script(cluster, 2 << 30, ["printf", "%s|", ODD_NAME, "two\nlines"])
    directives = "\n".join(line for line in script.splitlines() if line.startswith(mark))
    assert all(word in directives for word in ("long", "lab", "01:00"))
    assert subprocess.check_output(["bash"], input=script, text=True) == f"{ODD_NAME}|two\nlines|"
    assert not list(tmp_path.iterdir())


def test_submit_checks_the_command_first_and_a_dry_run_shows_it():
    assert "Did you mean 'train'" in command("submit", "--", "trian", "x").stderr
    assert "--ordr" in command("submit", "--", "train", "x", "-o", "m", "--ordr", "2").stderr
    script = command(
        "submit", "--dry-run", "--config", SLURM, "--", "train", "a b", "-o", "m"
    ).stdout
    assert shlex.split(script.splitlines()[-1])[-5:] == [
        "train",
        "a b",
        "-o",
        "m",
        f"--config={SLURM}",
    ]


def test_a_local_run_opens_no_socket(text):
    program = """
import sys, tallygram
sys.addaudithook(lambda event, _: event in ("socket.bind", "socket.connect") and print(event))
tallygram.train(sys.argv[1]).evaluate(sys.argv[1])
"""
    assert subprocess.check_output([sys.executable, "-c", program, text]) == b""


@needs_slurm
@one_at_a_time
@pytest.mark.slow
class TestSlurm:
    @pytest.fixture(autouse=True)
    def no_job_is_left_behind(self):
        yield
        eventually(lambda: not jobs(), seconds=45)

    @pytest.mark.parametrize(
        ("disk", "cancel"),
        [("tmp_path", False), ("tmp_path", True), ("nfs", True)],
        ids=["undisturbed", "a worker cancelled", "a worker cancelled on NFS"],
    )
    def test_a_submitted_run_equals_a_local_one(self, request, disk, cancel):
        tmp_path = request.getfixturevalue(disk)
        (tmp_path / "my text").write_text("\n".join(zipfian_lines(150_000, 5000)), "utf-8")
        train = "train", "my text", "-o", ODD_NAME, "--order", "5"
        answer = command("submit", "--config", SLURM, "--json", "--", *train, cwd=tmp_path)
        submitted = json.loads(answer.stdout)
        if cancel:
            eventually(lambda: list(tmp_path.glob(".tallygram-*/scratch-*/shuffle-*/*")))
            workers = jobs("--name", "tallygram-worker", "--states", "RUNNING")
            assert len(workers) == 2
            subprocess.run(["scancel", workers[0]], check=True)
        eventually(lambda: submitted["job_id"] not in jobs())
        assert "Wrote" in (log := Path(submitted["log"])).read_text()
        expected = tallygram.train(tmp_path / "my text", order=5)
        assert contents(tmp_path / ODD_NAME) == contents(expected.path)
        assert {path.name for path in tmp_path.iterdir()} == {"my text", ODD_NAME, log.name}

    def test_compare_on_nfs_equals_a_local_one(self, text, nfs):
        methods = {"methods": ["kneser-ney", "witten-bell"], "learning_curve": True}
        local = tallygram.compare(text, output=nfs / "local", **methods)
        rows = tallygram.compare(text, output=nfs / "report", config=SLURM, **methods)
        assert [row["perplexity"] for row in rows] == [row["perplexity"] for row in local]

    @pytest.mark.parametrize("submit", [(), ("submit", "--")], ids=["workers", "submit"])
    def test_a_bad_partition_gives_the_queues_reason(self, text, tmp_path, submit):
        config = profile(tmp_path, 'queue = "nowhere"')
        done = command(*submit, "train", text, "-o", "m", "--config", config, cwd=tmp_path)
        assert done.returncode == 1
        assert "invalid partition" in done.stderr
        assert "Traceback" not in done.stderr

    def test_a_number_in_a_banner_is_not_cancelled(self, text, tmp_path, monkeypatch):
        held = ["sbatch", "--parsable", "--hold", "--wrap=true"]
        other = subprocess.check_output(held, text=True).strip()
        (wrapper := tmp_path / "sbatch").write_text(
            f'#!/bin/sh\necho Welcome to Stampede{other}\nexec {shutil.which("sbatch")} "$@"\n'
        )
        wrapper.chmod(0o755)
        monkeypatch.setenv("PATH", f"{tmp_path}{os.pathsep}{os.environ['PATH']}")
        try:
            tallygram.train(text, output=tmp_path / "m", config=SLURM, workers=1)
            state = ["squeue", "--noheader", "--format=%T", "--jobs", other]
            assert subprocess.check_output(state, text=True).strip() == "PENDING"
        finally:
            subprocess.run(["scancel", other], check=True)

    def test_jobs_that_die_at_once_are_explained_by_their_log(self, text, tmp_path):
        config = profile(tmp_path, 'prologue = ["echo no such module >&2; exit 1"]\nwait = 4')
        with pytest.raises(tallygram.Error, match="no such module"):
            tallygram.train(text, output=tmp_path / "m", config=config)

    def test_an_interrupted_run_cancels_its_jobs(self, text, tmp_path):
        words = "train", text, "-o", "m", "--config", profile(tmp_path, 'directives = ["--hold"]')
        with subprocess.Popen([sys.executable, "-m", "tallygram", *words], cwd=tmp_path) as driver:
            eventually(lambda: len(jobs()) == 2)
            driver.terminate()

    def test_a_lost_job_is_replaced_and_only_keys_and_loopback_reach_the_cluster(self, tmp_path):
        from distributed import Client, Security

        with start_cluster(Cluster(jobs=1), 10**9, tmp_path, Progress()) as (client, _):
            address, [worker] = client.scheduler.address, client.run(os.getpid).values()
            assert address.startswith("tls://127.0.0.1:")
            assert listening(psutil.Process()) == listening(psutil.Process(worker)) == {"127.0.0.1"}
            keys = [file for file in tmp_path.rglob("*key*") if file.is_file()]
            assert {file.stat().st_mode & 0o077 for file in keys} == {0}
            for strange in (
                {"address": address, "security": Security.temporary()},
                {"address": address.replace("tls", "tcp")},
            ):
                with pytest.raises(OSError):  # noqa: PT011
                    Client(**strange, timeout=2, set_as_default=False)
            subprocess.run(["scancel", *jobs()], check=True)
            eventually(lambda: set(client.run(os.getpid, on_error="ignore").values()) - {worker})


@pytest.mark.parametrize(
    ("kind", "line"), [("pbs", "walltime=50:30:00"), ("lsf", "-W 50:30\n"), ("sge", "-S /bin/bash")]
)
def test_other_queues_get_hours_and_a_shell(kind, line):
    assert line in job_script(Cluster(kind, walltime="2-02:30:00"), 10**9, ["true"])


def test_an_interface_that_is_not_here_is_refused(tmp_path):
    with pytest.raises(tallygram.Error, match="no interface absent0"):
        tallygram.train(
            sentences=["a"], config=profile(tmp_path, 'interface = "absent0"'), work_dir=tmp_path
        )


@pytest.mark.slow
def test_a_cluster_object_serves_as_a_client_and_stays_open(client, text, model):
    for _ in range(2):
        assert model.evaluate(text, client=client.cluster) == model.evaluate(text)


def test_what_is_no_client_is_refused():
    with pytest.raises(tallygram.UsageError, match="takes a Dask client or cluster"):
        tallygram.train(sentences=["a"], client=4)


@pytest.mark.slow
def test_a_tls_address_needs_keys_and_takes_them_from_dasks_settings(tmp_path):
    import dask
    from distributed import LocalCluster, Security

    keys = Security.temporary()
    (key := tmp_path / "key").write_text(keys.tls_client_key)
    (certificate := tmp_path / "certificate").write_text(keys.tls_client_cert)
    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tls://"}

    def train(key):
        files = {"ca-file": certificate, "client.cert": certificate, "client.key": key}
        with dask.config.set({f"distributed.comm.tls.{k}": str(v) for k, v in files.items()}):
            return tallygram.train(sentences=["a"], scheduler=cluster.scheduler_address)

    with LocalCluster(n_workers=1, processes=False, security=keys, **loopback) as cluster:
        with pytest.raises(tallygram.Error, match=r"(?s)needs TLS keys.*TLS__CA_FILE"):
            tallygram.train(sentences=["a"], scheduler=cluster.scheduler_address)
        with pytest.raises(tallygram.Error, match=r"keys for tls://.* cannot be read"):
            train(tmp_path / "absent")
        assert "a" in train(key)


@pytest.mark.slow
def test_every_stage_runs_on_a_cluster_on_nfs(client, text, model, nfs):
    def there(name):
        return {"output": nfs / name, "client": client}

    corpus = tallygram.ingest(text, **there("corpus"))
    fitted = tallygram.count(corpus, **there("statistics")).fit(**there("model"))
    assert contents(fitted.path) == contents(model.path)
    fitted.save(**there("model.arpa"))
    mixed = tallygram.mix([fitted, nfs / "model.arpa"], work_dir=nfs, **there("mixed"))
    assert mixed.evaluate(text, client=client).perplexity == pytest.approx(
        model.evaluate(text).perplexity, rel=1e-4
    )
    assert tallygram.compare(text, methods=["kneser-ney", "katz"], folds=2, **there("report"))


def test_on_nfs_a_model_that_is_in_use_can_be_replaced_again_and_again(nfs):
    models = [tallygram.train(sentences=[word], output=nfs / "m", force=True) for word in "abc"]
    assert [model.vocabulary[-1] for model in models] == ["a", "b", "c"]


@pytest.mark.slow
def test_on_nfs_a_command_leaves_only_its_output(text, nfs):
    assert command("train", text, "-o", nfs / "m.arpa").returncode == 0
    assert [path.name for path in nfs.iterdir()] == ["m.arpa"]
