import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import tallygram
from tallygram.cli.kenlm.launchers import write_launchers
from tallygram.cli.kenlm.programs import PROGRAMS

import peers


@pytest.fixture
def folder(program, tmp_path):
    program("""kenlm-bin "it's my/bin" """)
    return tmp_path / "it's my" / "bin"


def test_a_launcher_runs_this_installation_from_anywhere(folder, tmp_path):
    for name in ("tallygram", "numpy", "typer"):
        (tmp_path / f"{name}.py").write_text("raise SystemExit('the wrong one')")
    (tmp_path / "my text").write_text("a b\n")
    done = subprocess.run(
        [folder / "lmplz", "-o", "2", "--text", "my text", "--prune", "0", "0", "--disc"],
        env=os.environ | {"PATH": "", "PYTHONPATH": str(tmp_path)},
        capture_output=True,
    )
    assert done.stdout.startswith(b"\\data\\\nngram 1=5\nngram 2=3\n"), done.stderr
    assert str(Path(tallygram.__file__).resolve().parents[1]) in (folder / "lmplz").read_text()


def test_only_launchers_are_replaced(folder):
    fresh = (folder / "lmplz").read_bytes()
    (folder / "lmplz").write_bytes(older := fresh + b"# of another installation\n")
    for make in (lambda path: path.write_bytes(b"\x7fELF"), lambda path: path.symlink_to("gone")):
        (folder / "query").unlink()
        make(folder / "query")
        with pytest.raises(tallygram.Error, match="query already exists, and tallygram did not"):
            write_launchers(str(folder), list(PROGRAMS))
        assert (folder / "lmplz").read_bytes() == older
    (folder / "query").unlink()
    write_launchers(str(folder), list(PROGRAMS))
    assert (folder / "lmplz").read_bytes() == fresh


def script(path, body):
    path.parent.mkdir(exist_ok=True)
    path.write_text(f"#!/bin/sh\n{body}\n")
    path.chmod(0o755)


def test_the_benchmarks_and_the_tests_pass_over_every_stand_in(folder, tmp_path, monkeypatch):
    script(folder / "neighbour", "echo still here")
    script(tmp_path / "wrapped" / "query", f'exec "{folder}/query" "$@"')
    script(tmp_path / "real" / "lmplz", "echo KenLM")
    path = os.pathsep.join(map(str, [folder, tmp_path / "wrapped", tmp_path / "real"]))
    monkeypatch.setenv("PATH", path)
    benchmark = (
        "import speed; "
        "print(speed.HAS_KENLM, *(speed.measure(name).output for name in ('lmplz', 'neighbour')))"
    )
    done = subprocess.run(
        [sys.executable, "-c", benchmark], cwd=Path(peers.__file__).parent, capture_output=True
    )
    assert done.stdout.split() == b"False KenLM still here".split(), done.stderr
    peers.hide_stand_ins()
    assert list(map(shutil.which, PROGRAMS)) == [str(tmp_path / "real" / "lmplz"), *[None] * 3]
