"""A user's own `pipeline.py` or `smoothing.py`."""

import subprocess
import sys

import pytest

TRAIN = "import tallygram\ndef order(): return tallygram.train(sentences=['a b'], order=2).order\n"


def python(folder, *arguments):
    done = subprocess.run([sys.executable, *arguments], cwd=folder, capture_output=True, text=True)
    return done.stdout.strip() or done.stderr


@pytest.mark.parametrize("name", ["pipeline", "smoothing"])
def test_a_script_of_that_name_works(tmp_path, name):
    (tmp_path / f"{name}.py").write_text(TRAIN + "print(order())")
    assert python(tmp_path, f"{name}.py") == "2"


def test_a_module_of_that_name_that_is_imported_first_keeps_its_names(tmp_path):
    (tmp_path / "pipeline.py").write_text("ingest = 'mine'\n" + TRAIN)
    assert python(tmp_path, "-c", "from pipeline import order; print(order())") == "2"


def test_after_tallygram_the_name_is_ours(tmp_path):
    (tmp_path / "smoothing.py").write_text("raise SystemExit('the wrong smoothing')")
    program = "import tallygram, smoothing; print(smoothing.errors.Error is tallygram.Error)"
    assert python(tmp_path, "-c", program) == "True"


def test_a_package_of_that_name_that_is_imported_first_is_named(tmp_path):
    (tmp_path / "pipeline").mkdir()
    (tmp_path / "pipeline" / "__init__.py").touch()
    assert "hides tallygram's own" in python(tmp_path, "-c", "import pipeline, tallygram")


@pytest.mark.slow
def test_a_scheduler_and_a_late_worker_in_that_folder_find_our_package(tmp_path, text):
    from distributed import Client

    import tallygram

    (tmp_path / "pipeline.py").write_text("raise ImportError('the wrong pipeline')")
    place = ["--scheduler-file=address", "--host=127.0.0.1", "--dashboard-address=127.0.0.1:0"]
    processes = []

    def start(*words):
        processes.append(subprocess.Popen([sys.executable, "-m", *words, *place], cwd=tmp_path))

    try:
        start("distributed.cli.dask_scheduler", "--port=0")
        with Client(scheduler_file=tmp_path / "address", set_as_default=False) as client:
            start("distributed.cli.dask_worker", "--no-nanny", "--nthreads=1")
            assert "w1" in tallygram.train(text, client=client, work_dir=tmp_path)
    finally:
        for process in processes:
            process.kill()
            process.wait()
