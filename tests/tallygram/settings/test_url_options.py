"""No option takes a URL for a local path."""

import fsspec
import pytest

import tallygram


@pytest.fixture
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    url = f"memory://{tmp_path.name}"
    profile = f'order = 2\nvocab = "{url}/words.txt"\n[cluster]\njobs = 0\n'
    fsspec.filesystem("memory").pipe(
        {f"{url}/words.txt": b"w1\nw2\n", f"{url}/profile.toml": profile.encode()}
    )
    return url


def test_a_word_list_and_a_profile_are_read_from_urls(folder, text, command):
    command(f"train {text} --vocab {folder}/words.txt -o a")
    command(f"train {text} --config {folder}/profile.toml -o b")
    for model in (*map(tallygram.load, "ab"), tallygram.train(text, vocab=f"{folder}/words.txt")):
        assert sorted(model.vocabulary) == ["</s>", "<unk>", "w1", "w2"]
    assert tallygram.load("b").order == 2
    script = command(f"submit --dry-run --config {folder}/profile.toml -- train {text} -o c")
    assert f"--config={folder}/profile.toml" in script


@pytest.mark.parametrize("option", ["vocab", "config"])
def test_a_missing_one_is_named_as_it_was_given(folder, text, option):
    with pytest.raises(tallygram.Error, match=f"{folder}/none"):
        tallygram.train(text, **{option: f"{folder}/none"})


def test_a_url_is_no_work_folder(folder, text, command, tmp_path):
    (tmp_path / "work.toml").write_text(f'work-dir = "{folder}"')
    for flags in (f"--work-dir {folder}", "--config work.toml"):
        with pytest.raises(tallygram.UsageError, match=f"--work-dir .* {folder} is a URL"):
            command(f"train {text} -o m {flags}")
    assert not (tmp_path / "memory:").exists()


def test_the_demo_finds_its_model_at_a_url(folder, lines, command, monkeypatch):
    monkeypatch.setattr("tallygram.demo.docstring_sentences", lambda: lines[:300])
    monkeypatch.setattr("tallygram.compare", _only_one_method(tallygram.compare))
    assert f"tallygram score {folder}/demo/model.zarr" in command(f"demo -o {folder}/demo")


def _only_one_method(compare):
    return lambda **options: compare(methods=["kneser-ney"], **options)
