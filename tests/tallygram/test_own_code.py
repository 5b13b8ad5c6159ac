"""How the code of a user's method is found, reaches the workers, and decides what is resumed."""

import importlib
import os
import pickle
import subprocess
import sys
import threading
from contextlib import nullcontext, suppress

import pytest

import tallygram
from pipeline.running.progress import Progress
from smoothing.registry import parse_method
from tallygram.settings import session

from building import contents

HELPERS = """
import functools

@functools.cache
def discount(order):
    return 0.5 if order == 1 else discount(order - 1) + 0.125
"""
SMOOTHER = """
import tallygram
import my_helpers

def smooth(level: tallygram.NgramLevel, scale=1.0):
    kept = level.counts - scale * my_helpers.discount(level.order)
    return level.interpolate(kept / level.total(level.counts))
"""


@pytest.fixture
def folder(tmp_path, monkeypatch):
    """The user's files, which only this process can import."""
    (folder := tmp_path / "code").mkdir()
    (folder / "my_helpers.py").write_text(HELPERS)
    (folder / "my_smoother.py").write_text(SMOOTHER)
    monkeypatch.syspath_prepend(folder)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)
    yield folder
    forget_modules()


def forget_modules():
    for name in ("my_helpers", "my_smoother"):
        sys.modules.pop(name, None)


def register():
    forget_modules()
    tallygram.register_method("mine", importlib.import_module("my_smoother").smooth)


def install(folder, package, points):
    (info := folder / f"{package}-1.dist-info").mkdir()
    (info / "METADATA").write_text(f"Metadata-Version: 2.1\nName: {package}\nVersion: 1\n")
    (info / "entry_points.txt").write_text(f"[tallygram.methods]\n{points}\n")
    importlib.invalidate_caches()


def test_an_installed_method_serves_the_command_line(folder, text, command, tmp_path):
    install(folder, "good", "Mine = my_smoother:smooth")
    command(f"train {text} --method mine:scale=0.5 -o {tmp_path}/model")
    assert tallygram.load(tmp_path / "model").method == "mine:scale=0.5"
    assert tallygram.fileprob("mine", text, text) != tallygram.fileprob(
        "mine:scale=0.5", text, text
    )
    with pytest.raises(tallygram.UsageError, match="Did you mean 'mine'"):
        parse_method("mien")


def test_a_broken_package_stops_only_its_own_method(folder):
    (folder / "my_broken.py").write_text("import lacking_library")
    install(folder, "broken", "broken = my_broken:f\nkatz = my_broken:f\nnumber = math:pi")
    install(folder, "damaged", "no equals sign")
    install(folder, "good", "mine = my_smoother:smooth\ntwice = my_smoother:smooth")
    install(folder, "rival", "twice = my_broken:f")
    assert [type(parse_method(name)).__name__ for name in ("katz", "mine")] == ["Katz", "OwnMethod"]
    for name, message in {
        "broken": r"(?s)cannot be loaded from my_broken:f.*my_broken\.py.*lacking_library",
        "number": "must be a function",
        "twice": "two installed packages",
    }.items():
        with pytest.raises(tallygram.Error, match=message):
            parse_method(name)


def test_built_in_methods_never_look_for_packages(text, tmp_path, monkeypatch):
    monkeypatch.setattr("smoothing.methods.own.finding._installed", pytest.fail)
    assert tallygram.train(text, method="katz").method == "katz"
    assert len(tallygram.compare(text, methods=["katz"], order=1, output=tmp_path / "out")) == 1


def test_the_copy_needs_none_of_the_users_files(folder, statistics, tmp_path):
    register()
    method, expected = pickle.dumps(parse_method("mine")), statistics.fit("mine")
    forget_modules()
    folder.rename(tmp_path / "gone")
    tallygram.register_method("mine", pickle.loads(method).code.function)
    assert contents(statistics.fit("mine").path) == contents(expected.path)


def test_what_cannot_be_copied_is_taken_by_name_or_refused(folder, statistics):
    (folder / "my_helpers.py").write_text(f"{HELPERS}\nimport threading\nLOCK = threading.Lock()")
    register()
    assert statistics.fit("mine").method == "mine"
    assert repr(parse_method("mine")) != repr(parse_method("mine"))  # so no run is resumed
    lock = threading.Lock()
    tallygram.register_method("locking", lambda level: lock)
    with pytest.raises(tallygram.UsageError, match=r"cannot be copied to a worker: .*lock"):
        statistics.fit("locking")


class Interrupting(Progress):
    def __init__(self, label):
        self.label, self.notes = label, []

    def note(self, message):
        self.notes.append(message)

    def stage(self, label, steps):
        if label == self.label:
            raise KeyboardInterrupt
        return nullcontext(lambda: None)


@pytest.mark.parametrize("is_changed", [False, True])
@pytest.mark.parametrize("name", ["train", "fit", "compare"])
def test_a_run_is_resumed_only_with_the_same_code(
    folder, text, statistics, tmp_path, monkeypatch, name, is_changed
):
    def run(output, stop=None):
        monkeypatch.setattr(session, "make_progress", lambda _: progress)
        progress, source = Interrupting(stop), statistics.path if name == "fit" else text
        method = {"methods" if name == "compare" else "method": "mine"}
        register()
        with suppress(KeyboardInterrupt):
            getattr(tallygram, name)(source, output=tmp_path / output, order=2, **method)
        return progress.notes

    run("out", stop="Estimating")
    assert not (tmp_path / "out").exists()
    if is_changed:
        (folder / "my_helpers.py").write_text(HELPERS.replace("0.125", "0.375"))
    assert bool(run("out")) != is_changed
    run("fresh")
    assert contents(tmp_path / "out") == contents(tmp_path / "fresh")


def python(folder, *arguments, **environment):
    command = [sys.executable, *arguments]
    done = subprocess.run(
        command, cwd=folder, env=os.environ | environment, capture_output=True, text=True
    )
    assert not done.returncode, done.stderr
    return done.stdout


@pytest.mark.slow
def test_the_same_code_has_the_same_key_in_another_process(folder):
    script = f"{SMOOTHER}\ntallygram.register_method('mine', smooth)\n"
    script += "from smoothing.registry import parse_method\nprint(parse_method('mine'))"
    assert len({python(folder, "-c", script, PYTHONHASHSEED=seed) for seed in "123"}) == 1


@pytest.mark.slow
def test_a_scripts_method_runs_on_workers_that_cannot_import_it(client, folder, text, tmp_path):
    assert not any(client.run(importlib.util.find_spec, "my_helpers").values())
    cluster = f"{str(text)!r}, scheduler={client.scheduler.address!r}"
    (folder / "script.py").write_text(
        f"{SMOOTHER}\n"
        "tallygram.register_method('mine', smooth)\n"
        f"tallygram.compare({cluster}, methods=['mine'], output='out')\n"
        "tallygram.register_method('wrong', lambda own: smooth(own, 1 - own.order // 3 * 9))\n"
        "tallygram.register_method('failing', lambda level: smooth(level, 1 / (3 - level.order)))\n"
        "for name in 'wrong', 'failing':\n"
        "    try:\n"
        f"        tallygram.train({cluster}, method=name)\n"
        "    except tallygram.Error as error:\n"
        "        print(error)\n"
    )
    printed = python(folder, "script.py")
    assert "wrong gives a" in printed
    assert "after the context '" in printed
    assert 'script.py", line 12, in <lambda>' in printed
    assert "ZeroDivisionError" in printed

    register()
    expected = tallygram.train(text, method="mine")
    assert contents(folder / "out" / "model.zarr") == contents(expected.path)
    assert contents(tallygram.train(text, method="mine", client=client).path) == contents(
        expected.path
    )
    scored = python(tmp_path, "-m", "tallygram", "score", str(folder / "out/model.zarr"), str(text))
    assert len(scored.splitlines()) == 1500


@pytest.mark.slow
def test_a_worker_that_lacks_a_library_says_so(client, folder, text):
    (folder / "my_helpers.py").write_text(f"{HELPERS}\nimport threading\nLOCK = threading.Lock()")
    register()
    with pytest.raises(tallygram.Error, match="cannot load the code of mine: No module named"):
        tallygram.train(text, method="mine", client=client)
