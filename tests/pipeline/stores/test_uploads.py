"""An upload that is cut off at any request loses nothing, and does not block the next one."""

import shutil
from itertools import count

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
from fsspec.implementations.local import LocalFileSystem

import tallygram
from pipeline.stores import remote
from pipeline.stores.outputs import Output, is_report_folder, is_store_or_arpa, new_output


class Fragile(LocalFileSystem):
    """After so many `changes`, the line stays dead."""

    protocol, changes = "fragile", None

    @classmethod
    def _strip_protocol(cls, path):
        return super()._strip_protocol(str(path).removeprefix("fragile://"))

    def _change(self):
        if Fragile.changes == 0:
            raise ConnectionError("the line went dead")
        Fragile.changes = Fragile.changes and Fragile.changes - 1

    def get_file(self, source, target, **_):
        shutil.copyfile(source, target)

    def rm(self, path, **options):
        self._change()
        super().rm(path, **options)

    def rm_file(self, path):
        self._change()
        super().rm_file(path)

    def pipe_file(self, path, value):
        self._change()
        super().pipe_file(path, value)

    def cp_file(self, source, target, **_):  # which put_file calls too
        self._change()
        super().cp_file(source, target)

    def mv(self, source, target, **_):
        self._change()
        super().mv(source, target)


@pytest.fixture
def url(tmp_path, monkeypatch):
    fsspec.register_implementation("fragile", Fragile, clobber=True)
    monkeypatch.setattr(Fragile, "changes", None)
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    monkeypatch.chdir(tmp_path)
    return f"fragile://{tmp_path}/server/out"


def files(path):
    found = [path] if path.is_file() else filter(lambda file: file.is_file(), path.rglob("*"))
    return {str(file.relative_to(path)): file.read_bytes() for file in found}


def make(kind, lines, path):
    if kind == "report":
        tallygram.compare(sentences=lines, methods=["kneser-ney"], order=1, output=path)
    elif kind == "corpus":
        tallygram.ingest(sentences=lines, output=path)
    else:
        spelling = {"spelling_model": 1} if kind == "spelling" else {}
        form = "arpa" if kind == "arpa" else "zarr"
        tallygram.train(sentences=lines, order=1, output=path, format=form, **spelling)
    return path


def put(made, url, force):
    is_ours = is_report_folder if (made / "report.html").exists() else is_store_or_arpa
    with new_output(Output(url, force, (), is_ours)) as job:
        (shutil.copytree if made.is_dir() else shutil.copyfile)(made, job.new)


@pytest.mark.parametrize(
    "kinds", [("spelling", "model"), ("corpus", "corpus"), ("report", "report"), ("arpa", "arpa")]
)
@pytest.mark.slow
def test_the_old_output_or_the_new_one_is_always_there(url, lines, tmp_path, kinds):
    old, new = (
        make(kinds[0], lines[:50], tmp_path / "a"),
        make(kinds[1], lines[50:99], tmp_path / "b"),
    )
    out = tmp_path / "server" / "out"
    for changes in count(0, 1 if kinds[0] in ("corpus", "arpa") else 4):
        shutil.rmtree(out.parent, ignore_errors=True)
        out.parent.mkdir()
        (shutil.copytree if old.is_dir() else shutil.copyfile)(old, out)
        Fragile.changes = changes
        try:
            put(new, url, force=True)
            break
        except tallygram.Error:
            Fragile.changes = None
        assert files(out if new.is_file() else remote.local_store(url)) in (files(old), files(new))
        if kinds[0] == "report":
            winner = files(remote.local_store(f"{url}/model.zarr"))
            assert winner in (files(old / "model.zarr"), files(new / "model.zarr"))
        put(new, url, force=True)
        assert files(out) == files(new)
        assert {p.relative_to(out) for p in out.rglob("*")} == {
            p.relative_to(new) for p in new.rglob("*")
        }
    assert changes
    assert files(out) == files(new)


def test_half_of_a_first_upload_is_not_read_and_is_in_nobodys_way(url, lines, tmp_path):
    corpus = make("corpus", lines[:50], tmp_path / "a")
    Fragile.changes = 2
    with pytest.raises(tallygram.Error, match="went dead"):
        put(corpus, url, force=False)
    Fragile.changes = None
    with pytest.raises(tallygram.Error, match="upload has not finished"):
        tallygram.train(url)
    put(corpus, url, force=False)
    assert files(tmp_path / "server" / "out") == files(corpus)


def test_a_store_without_its_manifest_may_be_replaced_but_a_users_parquet_not(url, model, tmp_path):
    out = shutil.copytree(model.path, tmp_path / "server" / "out")
    (out / "zarr.json").unlink()
    model.save(url, force=True)
    assert tallygram.load(url).order == model.order
    shutil.rmtree(out)
    out.mkdir()
    pq.write_table(pa.table({"text": ["mine"]}), out / "part-00000.parquet")
    with pytest.raises(tallygram.Error, match="did not write"):
        model.save(url, force=True)


@pytest.mark.parametrize("suffix", [".tsv.gz", ".parquet"])
def test_force_replaces_a_table_of_counts(url, statistics, monkeypatch, tmp_path, suffix):
    monkeypatch.setattr("pipeline.stores.outputs._END_BYTES", 8000, raising=False)
    (tmp_path / "server").mkdir()
    statistics.export(url + suffix)
    statistics.export(url + suffix, force=True)
    pq.write_table(pa.table({"text": ["mine"]}), tmp_path / "server" / f"out{suffix}")
    with pytest.raises(tallygram.Error, match="did not write"):
        statistics.export(url + suffix, force=True)
