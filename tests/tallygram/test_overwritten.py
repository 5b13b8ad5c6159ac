"""Objects whose store is overwritten while they are in use."""

import shutil

import pytest

import tallygram

from building import contents


@pytest.mark.parametrize(
    "options", [{}, {"spelling_model": 2}, {"method": "enhanced-good-turing", "order": 2}]
)
def test_save_writes_the_model_that_was_loaded(lines, tmp_path, options):
    model = tallygram.train(sentences=lines, output=tmp_path / "m", **options)
    arrays, facts = contents(model.path), model.info()
    tallygram.train(sentences=["other"], output=model.path, force=True)
    model.save(tmp_path / "after another")
    shutil.rmtree(model.path)
    model.save(tmp_path / "after none")
    for name in ("after another", "after none"):
        assert contents(tmp_path / name) == arrays
        assert tallygram.info(tmp_path / name, verify=True) == facts


@pytest.mark.parametrize("name", ["copy", "copy.arpa"])
def test_save_refuses_a_model_whose_own_files_were_written_to(tmp_path, name):
    model = tallygram.train(sentences=["old"], output=tmp_path / "m")
    other = tallygram.train(sentences=["new"])
    shutil.copytree(other.path, model.path, dirs_exist_ok=True)
    with pytest.raises(tallygram.Error, match="overwritten"):
        model.save(tmp_path / name)
    assert not (tmp_path / name).exists()


@pytest.mark.slow
def test_workers_never_use_the_model_that_took_its_place(client, text, tmp_path):
    model = tallygram.train(sentences=["old"], output=tmp_path / "m")
    tallygram.train(sentences=["new"], output=model.path, force=True)
    model.save(tmp_path / "threads.arpa")
    assert "old" in tallygram.load(tmp_path / "threads.arpa")
    with pytest.raises(tallygram.Error, match="overwritten"):
        model.save(tmp_path / "workers.arpa", client=client)
    with pytest.raises(tallygram.Error, match="overwritten"):
        model.evaluate(text, client=client)
    with pytest.raises(tallygram.Error, match="overwritten"):
        tallygram.mix([model, model], client=client)


def test_statistics_that_were_overwritten_are_refused(tmp_path):
    statistics = tallygram.count(sentences=["old"], output=tmp_path / "s")
    tallygram.count(sentences=["new"], output=statistics.path, force=True)
    for use in (statistics.fit, lambda: statistics.export(tmp_path / "counts.tsv")):
        with pytest.raises(tallygram.Error, match="overwritten"):
            use()


def test_score_hides_no_error_of_its_quick_path(model, monkeypatch):
    def broken(*_):
        raise AttributeError("numba has changed")

    monkeypatch.setattr("pipeline.scoring.lines.bound", broken)
    loaded = tallygram.load(model.path)
    assert loaded.score(["w1", "w2"]) == pytest.approx(model.score(["w1", "w2"]))
    with pytest.raises(AttributeError, match="numba has changed"):
        loaded.score("w1 w2")
