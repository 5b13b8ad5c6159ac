"""Patterns in URLs, and URLs that lead into archives."""

import shutil

import fsspec
import pytest

import tallygram

from building import contents

ARCHIVES = [("zip", "zip"), ("tar", "tar"), ("tar", "gztar")]


@pytest.fixture
def parts(lines, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    (folder := tmp_path / "top" / "parts").mkdir(parents=True)
    for number in range(5):
        (folder / f"p{number}.txt").write_text("\n".join(lines[300 * number :][:300]), "utf-8")
    (folder.parent / "clean[1].txt").write_text("\n".join(lines), "utf-8")
    return folder


@pytest.mark.parametrize("name", ["parts/p?.txt", "parts/p[0-4].txt", "p?rts", "clean[1].txt"])
def test_a_pattern_means_in_a_url_what_it_does_in_a_path(parts, model, name):
    fsspec.filesystem("memory").put(str(parts.parent), there := f"/{parts.parts[-3]}", True)
    for top in (f"file://{parts.parent}", "file://top", f"memory:/{there}"):
        assert contents(tallygram.train(f"{top}/{name}").path) == contents(model.path)
    with pytest.raises(tallygram.Error, match="no such file"):
        tallygram.train(f"file://{parts}/q?.txt")


@pytest.mark.parametrize(("kind", "form"), ARCHIVES)
def test_files_folders_and_patterns_within_an_archive(parts, model, kind, form):
    archive = shutil.make_archive("texts", form, parts.parent).rpartition("/")[2]
    for name in ("clean[1].txt", "parts", "./parts/", "parts/p?.txt", "**/p*.txt", "*.txt"):
        trained = tallygram.train(f"{kind}://{name}::{archive}", workers=2)
        assert contents(trained.path) == contents(model.path), name
    (parts.parent / "clean[1].txt").write_text("changed")
    shutil.make_archive("texts", form, parts.parent)
    assert "changed" in tallygram.train(f"{kind}://clean[1].txt::{archive}")


@pytest.mark.parametrize(("kind", "form"), ARCHIVES)
def test_models_within_an_archive(parts, kind, form):
    for word in ("old", "new"):
        tallygram.train(sentences=[word], output="models/m", force=True).save(
            "models/m.arpa", force=True
        )
        archive = shutil.make_archive("all", form, "models")
        assert word in tallygram.load(f"{kind}://m::{archive}")
        assert word in tallygram.load(f"{kind}://m.arpa::{archive}")


@pytest.mark.parametrize(("kind", "form"), ARCHIVES)
def test_a_mistake_about_an_archive_is_named(parts, kind, form):
    archive = shutil.make_archive("texts", form, parts)
    with open(archive, "rb") as whole, open("short", "wb") as short:
        short.write(whole.read(6000))
    for url, message in {
        f"{kind}://{archive}": "names no archive",
        f"{kind}://none::{archive}": "no such file",
        f"{kind}://p0.txt::none": "No such file",
        f"{kind}://p0.txt::{parts}/p0.txt": f"no {kind} file",
        f"{kind}://*::short": "damaged|ended before",
    }.items():
        with pytest.raises(tallygram.Error, match=message):
            tallygram.train(url)
    with pytest.raises(tallygram.Error, match="can only read"):
        tallygram.train(parts, output=f"{kind}://m::{archive}")
