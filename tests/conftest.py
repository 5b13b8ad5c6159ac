import os
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from hypothesis import HealthCheck, settings

import tallygram

from building import zipfian_lines

settings.register_profile(
    "seeded", derandomize=True, deadline=None, max_examples=25, suppress_health_check=HealthCheck
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def data():
    """data("books", "train") gives that text's files, whether compressed in parts or unpacked."""
    folder = os.environ.get("TALLYGRAM_TEST_DATA")
    if not folder:
        pytest.skip("TALLYGRAM_TEST_DATA does not name a folder of real corpora")

    def files(corpus, name):
        found = sorted(Path(folder, corpus).glob(f"{name}*"))
        assert found, f"no {corpus}/{name} in {folder}"
        return found

    return files


@pytest.fixture(scope="session")
def wikitext(data):
    return tallygram.count(data("wikitext-2", "train"), order=5)


@pytest.fixture(scope="session")
def lines():
    return zipfian_lines(1500)


@pytest.fixture
def text(lines, tmp_path):
    path = tmp_path / "text.txt"
    path.write_text("\n".join(lines) + "\n", "utf-8")
    return path


@pytest.fixture(scope="session")
def statistics(lines):
    return tallygram.count(sentences=lines, order=4)


@pytest.fixture(scope="session")
def model(statistics):
    return statistics.fit(order=3)


@pytest.fixture(scope="session")
def client():
    from distributed import Client, LocalCluster

    loopback = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "protocol": "tcp://"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, **loopback) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def nfs(tmp_path_factory):
    """A folder on bindfs, which like NFS keeps a deleted file for as long as it is in use."""
    if not shutil.which("bindfs"):
        pytest.skip("bindfs is not on PATH")
    real, mounted = tmp_path_factory.mktemp("real"), tmp_path_factory.mktemp("nfs")
    if (done := subprocess.run(["bindfs", real, mounted], capture_output=True)).returncode:
        pytest.skip(f"bindfs cannot mount here: {done.stderr.decode().strip()}")
    yield mounted
    subprocess.run([shutil.which("fusermount3") or "fusermount", "-uz", mounted], check=True)


@pytest.fixture
def command(capsys):
    """Runs a command line in this process, and gives its standard output."""
    from tallygram.cli.main import commands

    def command(line):
        commands.app(shlex.split(line), standalone_mode=False)
        return capsys.readouterr().out

    return command
