import errno
import json
import shutil
from contextlib import suppress

import numpy as np
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import zarr
from hypothesis import given, settings
from hypothesis import strategies as st

import tallygram
from pipeline.fitting import estimating as fitting
from pipeline.stores import schema
from pipeline.stores.arrays import write_array, write_joined
from smoothing.registry import METHODS

from building import contents


def test_fit_needs_neither_text_nor_corpus(text, tmp_path):
    expected = {name: tallygram.train(text, method=name) for name in METHODS}
    corpus = tallygram.ingest(text, output=tmp_path / "corpus")
    text.unlink()
    tallygram.count(corpus, output=tmp_path / "stats.zarr")
    shutil.rmtree(corpus)
    for name, trained in expected.items():
        fitted = tallygram.fit(tmp_path / "stats.zarr", name)
        assert contents(fitted.path) == contents(trained.path), name


def test_a_table_that_was_not_stored_is_tallied_from_the_partitions(statistics, tmp_path):
    bare = shutil.copytree(
        statistics.path, tmp_path / "bare", ignore=shutil.ignore_patterns("tables")
    )
    metadata = json.loads((bare / "zarr.json").read_text())
    metadata["attributes"]["tables"] = []
    (bare / "zarr.json").write_text(json.dumps(metadata))
    for name in METHODS:
        ours, theirs = tallygram.fit(bare, name), statistics.fit(name)
        assert contents(ours.path) == contents(theirs.path)


def test_pyarrow_reads_a_corpus_as_lists_of_strings(text, lines, tmp_path):
    table = pq.read_table(corpus := tallygram.ingest(text, output=tmp_path / "corpus"))
    assert table.schema.field("tokens").type.value_type == pa.string()
    assert table["tokens"].to_pylist() == [line.split(" ") for line in lines]
    assert tallygram.info(corpus, verify=True)["sentences"] == len(lines)


def test_zarr_reads_every_array_as_we_wrote_it(statistics, model):
    others = [statistics.fit("enhanced-deleted"), tallygram.count(sentences=["a"], order=1)]
    for store in (statistics, model, *others, others[1].fit()):
        group = zarr.open_group(store.path, mode="r")
        assert (
            group.attrs["format_version"]
            == tallygram.info(store.path, verify=True)["format_version"]
        )
        arrays = {n: a for n, a in group.members(max_depth=None) if isinstance(a, zarr.Array)}
        read = {name: array[...].tobytes() for name, array in arrays.items()}
        assert read == {
            name.rpartition("/")[0]: data for name, data in contents(store.path).items()
        }


def test_pointers_widen_past_32_bits(model, tmp_path):
    wide = shutil.copytree(model.path, tmp_path / "wide")
    trie = model._store.trie
    write_joined(wide, schema.CONTEXT_FOLLOWERS, [trie.followers], largest=1 << 32)
    write_joined(wide, schema.CONTEXT_CHILDREN, [trie.children], largest=1 << 32)
    loaded = tallygram.load(wide)
    assert loaded._store.trie.followers.dtype == np.uint64
    assert loaded.score("w1 w2 w3") == model.score("w1 w2 w3")
    np.testing.assert_array_equal(loaded.distribution("w1 w2"), model.distribution("w1 w2"))
    loaded.save(tmp_path / "wide.arpa")
    model.save(tmp_path / "narrow.arpa")
    assert (tmp_path / "wide.arpa").read_bytes() == (tmp_path / "narrow.arpa").read_bytes()


@pytest.mark.parametrize("harm", [lambda file: file.unlink(), lambda file: file.write_bytes(b"\0")])
@pytest.mark.slow
def test_any_missing_or_short_file_is_named(statistics, model, text, tmp_path, harm):
    corpus = tallygram.ingest(text, output=tmp_path / "corpus")
    for store in (corpus, statistics.path, model.path):
        copy = shutil.copytree(store, tmp_path / "copy")
        for file in [*copy.rglob("c.0*"), *copy.glob("*.parquet")]:
            original = file.read_bytes()
            harm(file)
            with pytest.raises(tallygram.Error, match=f"{file.parent.name}.*damaged"):
                tallygram.info(copy, verify=True)
            file.write_bytes(original)
        shutil.rmtree(copy)


@pytest.mark.parametrize(
    "array",
    [schema.NGRAM_WORD, schema.CONTEXT_WORD, schema.CONTEXT_FOLLOWERS, schema.CONTEXT_CHILDREN],
)
def test_scrambled_arrays_are_found_and_cannot_crash(model, lines, tmp_path, array):
    copy = shutil.copytree(model.path, tmp_path / "copy")
    size = (copy / array.name / "c.0").stat().st_size // 4
    write_array(copy, array, np.random.default_rng(0).integers(1 << 32, size=size))
    assert tallygram.load(copy).score_many(lines).shape == (len(lines),)
    with pytest.raises(tallygram.Error, match=array.name):
        tallygram.info(copy, verify=True)
    with pytest.raises(tallygram.Error, match=array.name):
        tallygram.load(copy).save(tmp_path / "m.arpa")


def test_a_newer_or_unfinished_store_is_refused(model, tmp_path):
    manifest = shutil.copytree(model.path, tmp_path / "copy") / "zarr.json"
    manifest.write_text(manifest.read_text().replace('"format_version": 1', '"format_version": 99'))
    with pytest.raises(tallygram.Error, match="format version 99"):
        tallygram.load(manifest.parent)
    manifest.unlink()
    with pytest.raises(tallygram.Error, match="manifest is missing"):
        tallygram.load(manifest.parent)


@pytest.mark.parametrize("name", ["m.zarr", "m.arpa", "m.arpa.zst"])
def test_an_output_is_replaced_only_by_force_and_only_by_a_whole_one(tmp_path, monkeypatch, name):
    def snapshot():
        return {path: path.is_file() and path.read_bytes() for path in tmp_path.rglob("*")}

    def full_disk(*_):
        raise OSError(errno.ENOSPC, "No space left on device")

    tallygram.train(sentences=["a b"], output=tmp_path / name)
    before = snapshot()
    with pytest.raises(tallygram.Error, match=r"(?s)already exists.*--force"):
        tallygram.train(sentences=["c"], output=tmp_path / name)
    with monkeypatch.context() as patch:
        patch.setattr(fitting, "write_slices", full_disk)
        with pytest.raises(tallygram.Error, match=r"(?s)No space left.*--work-dir"):
            tallygram.train(sentences=["c"], output=tmp_path / name, force=True)
    assert snapshot() == before
    tallygram.train(sentences=["c"], output=tmp_path / name, force=True)
    assert snapshot() != before
    assert [path.name for path in tmp_path.iterdir()] == [name]


def test_force_spares_what_is_not_ours_and_the_inputs(text, tmp_path):
    for output in (text, tmp_path):
        with pytest.raises(tallygram.Error, match="did not write"):
            tallygram.train(sentences=["a"], output=output, force=True)
    corpus = tallygram.ingest(text, output=tmp_path / "corpus")
    with pytest.raises(tallygram.Error, match="would replace the input"):
        tallygram.count(corpus, output=corpus, force=True)
    (corpus / "notes.txt").write_text("mine")
    with pytest.raises(tallygram.Error, match="did not write"):
        tallygram.ingest(text, output=corpus, force=True)
    assert tallygram.info(corpus, verify=True)["kind"] == "corpus"


def test_force_spares_a_users_file_deep_in_a_store(tmp_path):
    model = tallygram.train(sentences=["a"], output=tmp_path / "m")
    (model.path / "ngrams" / "notes.txt").write_text("mine")
    with pytest.raises(tallygram.Error, match="did not write"):
        tallygram.train(sentences=["b"], output=model.path, force=True)


@pytest.mark.parametrize("array", ["ngrams/log10_probability", "contexts/log10_backoff"])
@pytest.mark.parametrize("value", [np.nan, np.inf])
def test_a_damaged_number_is_neither_exported_nor_mixed(model, tmp_path, array, value):
    copy = shutil.copytree(model.path, tmp_path / "m")
    np.memmap(copy / array / "c.0", np.float32, "r+")[5] = value
    with pytest.raises(tallygram.Error, match=array):
        tallygram.load(copy).save(tmp_path / "m.arpa")
    with pytest.raises(tallygram.Error, match=array):
        tallygram.mix([copy, model])


def test_an_array_of_many_blocks_is_joined_whole(statistics, model, monkeypatch):
    monkeypatch.setattr("pipeline.models.writing._BLOCK_BYTES", 400)
    assert contents(statistics.fit(order=3).path) == contents(model.path)


@pytest.mark.fuzz
@settings(max_examples=80)
@given(st.data())
def test_no_damage_to_a_model_can_crash_its_use(model, statistics, tmp_path_factory, data):
    """Bytes of an array are overwritten, or a fact in a manifest is."""
    sound = model if data.draw(st.integers(0, 3)) else statistics.fit("enhanced-good-turing")
    copy = shutil.copytree(sound.path, tmp_path_factory.mktemp("damaged") / "m")
    file = data.draw(st.sampled_from([copy / "zarr.json"] * 3 + sorted(copy.rglob("c.0"))))
    if file.name == "c.0":
        content = bytearray(file.read_bytes())
        noise = data.draw(st.binary(min_size=1, max_size=8))[: len(content)]
        at = data.draw(st.integers(0, len(content) - len(noise)))
        content[at : at + len(noise)] = noise
        file.write_bytes(content)
    else:
        facts = (metadata := json.loads(file.read_text()))["attributes"]
        odd = st.sampled_from([None, -1, 2, 10**12, "x", [], [1, 2, 3], {"name": []}])
        facts[data.draw(st.sampled_from(sorted(facts)))] = data.draw(odd)
        file.write_text(json.dumps(metadata))
    with suppress(tallygram.Error), np.errstate(all="ignore"):
        loaded = tallygram.load(copy)
        assert loaded.score_many(["w1 w2 w3 new", *sound.vocabulary]).shape == (
            len(sound.vocabulary) + 1,
        )
        assert isinstance(loaded.score("w1 w2 w3 new"), float)
        assert all(len(loaded.distribution(["w1", word])) for word in sound.vocabulary[:40])
        loaded.save(copy.parent / "m.arpa")
        tallygram.mix([loaded, model])
