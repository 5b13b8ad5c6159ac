"""The checks themselves: which tests may skip, the stand-ins for NFS, and the lock file."""

import mmap
import os
import shutil
import subprocess
import sys
import time
import tomllib
from pathlib import Path
from xml.etree import ElementTree

import pytest
from packaging.requirements import Requirement
from packaging.utils import canonicalize_name

ROOT = Path(__file__).parents[1]

SKIPPING = """
import pytest

def test_module(): pytest.importorskip("no_such_peer")
def test_program(): pytest.skip("irstlm is not on PATH")
@pytest.mark.skipif(True, reason="sbatch is not on PATH")
def test_mark(): pass
def test_fixture(nfs): pass
def test_kenlm_program(): pytest.skip("lmplz is not on PATH")
def test_data(data): data("books", "train")
"""
PEERS = {"test_module", "test_program", "test_mark", "test_fixture", "test_whole_file"}


@pytest.mark.parametrize(
    ("flags", "data", "failed"),
    [
        ([], "", set()),
        (["--forbid-skips"], "", PEERS),
        (["--forbid-skips"], ".", PEERS | {"test_data"}),
    ],
    ids=["by default", "forbidden", "forbidden, with a file of data missing"],
)
@pytest.mark.slow
def test_only_kenlms_programs_and_unnamed_data_may_be_missing(tmp_path, flags, data, failed):
    shutil.copy(ROOT / "tests" / "conftest.py", tmp_path)
    (tmp_path / "test_each.py").write_text(SKIPPING)
    (tmp_path / "test_whole_file.py").write_text("import pytest; pytest.importorskip('no_such')")
    command = [sys.executable, "-m", "pytest", "--continue-on-collection-errors", *flags]
    done = subprocess.run(
        [*command, "--junit-xml=results.xml"],
        cwd=tmp_path,
        env={"PYTHONPATH": os.pathsep.join(sys.path), "PATH": "", "TALLYGRAM_TEST_DATA": data},
        capture_output=True,
    )
    cases = list(ElementTree.parse(tmp_path / "results.xml").iter("testcase"))
    assert len(cases) == 7
    assert {case.get("name") for case in cases if case.find("skipped") is None} == failed
    assert done.returncode == bool(failed)


@pytest.mark.skipif(sys.platform != "linux", reason="the imitation reads /proc")
@pytest.mark.parametrize("disk", ["nfs", "imitated_nfs"])
def test_on_nfs_a_folder_cannot_be_removed_while_a_file_in_it_is_mapped(request, disk):
    (folder := request.getfixturevalue(disk) / "folder").mkdir()
    (folder / "mapped").write_text("kept")
    (folder / "idle").write_text("gone")
    with open(folder / "mapped") as file:
        mapping = mmap.mmap(file.fileno(), 0, access=mmap.ACCESS_READ)

    with pytest.raises(OSError, match="not empty"):
        shutil.rmtree(folder)
    remove = [sys.executable, "-c", f"import shutil; shutil.rmtree({str(folder)!r})"]
    assert b"not empty" in subprocess.run(remove, capture_output=True).stderr
    assert [path.name[0] for path in folder.iterdir()] == ["."]
    assert mapping[:] == b"kept"

    mapping.close()
    for _ in range(100):  # FUSE hears a moment later that the file is free.
        shutil.rmtree(folder, ignore_errors=True)
        if not folder.exists():
            break
        time.sleep(0.05)
    assert not folder.exists()


@pytest.mark.parametrize(
    ("lock", "names"),
    [
        ("requirements.lock", ["kenlm", "decoders"]),
        ("requirements-numpy1.lock", ["kenlm", "numpy1"]),
    ],
)
def test_the_lock_files_satisfy_pyproject(lock, names):
    project = tomllib.loads((ROOT / "pyproject.toml").read_text("utf-8"))
    groups = [
        project["project"]["dependencies"],
        *project["project"]["optional-dependencies"].values(),
        *(project["dependency-groups"][name] for name in names),
    ]
    pins = {}
    for line in (ROOT / lock).read_text("utf-8").splitlines():
        if not line.startswith("#"):
            # This also keeps out the address of a registry, and a local path.
            [pin] = (locked := Requirement(line)).specifier
            assert pin.operator == "=="
            pins.setdefault(locked.name, []).append(pin.version)
    for wanted in (Requirement(line) for group in groups for line in group):
        versions = pins.get(canonicalize_name(wanted.name))
        assert versions, f"{wanted} is not locked: run `make lock`"
        assert all(v in wanted.specifier for v in versions), f"run `make lock` for {wanted}"
