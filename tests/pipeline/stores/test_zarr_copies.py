"""Stores that the zarr library has copied into other layouts."""

import shutil
import warnings

import pytest
import zarr
from zarr.codecs import BytesCodec

import tallygram

from building import contents


def whole(array):
    return tuple(max(size, 1) for size in array.shape)


def thirds(array):
    return tuple(size // 3 + 1 for size in array.shape)


PLAIN = {"compressors": None, "chunk_key_encoding": {"name": "default", "separator": "."}}
LAYOUTS = {
    "big-endian": lambda a: {"chunks": whole(a), "serializer": BytesCodec(endian="big"), **PLAIN},
    "rechunked": lambda a: {"chunks": thirds(a), **PLAIN},
    "without chunks of zeros": lambda a: {"chunks": whole(a), **PLAIN},
    "compressed": lambda a: {},
    "sharded": lambda a: {"chunks": thirds(a), "shards": tuple(2 * n for n in thirds(a))},
    "format 2": lambda a: {"chunks": thirds(a), "dtype": a.dtype.newbyteorder(">"), "order": "F"},
}


@pytest.fixture(autouse=True)
def _own_cache(monkeypatch, tmp_path):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))


def copied(store, path, layout):
    def copy(source, target):
        target.attrs.update(source.attrs.asdict())
        for name, group in source.groups():
            copy(group, target.create_group(name))
        for name, array in source.arrays():
            options = {"shape": array.shape, "dtype": array.dtype} | LAYOUTS[layout](array)
            target.create_array(name, **options)[...] = array[...]

    version = 2 if layout == "format 2" else 3
    copy(
        zarr.open_group(store.path, mode="r"), zarr.open_group(path, mode="w", zarr_format=version)
    )
    return path


@pytest.mark.parametrize("layout", LAYOUTS)
def test_a_model_scores_the_same(model, lines, tmp_path, layout):
    with warnings.catch_warnings():
        warnings.simplefilter("error", tallygram.DataWarning)
        loaded = tallygram.load(copy := copied(model, tmp_path / "copy", layout))
    assert loaded.score_many(lines).tolist() == model.score_many(lines).tolist()
    assert tallygram.info(copy, verify=True)["ngrams"] == model.info()["ngrams"]
    loaded.save(tmp_path / "plain")
    assert contents(tmp_path / "plain") == contents(model.path)
    assert tallygram.load(f"file://{copy}").score(lines[0]) == model.score(lines[0])


@pytest.mark.parametrize("layout", ["big-endian", "without chunks of zeros", "format 2"])
def test_statistics_give_the_same_models(lines, tmp_path, layout):
    statistics = tallygram.count(sentences=lines[:300], order=3)
    copy = copied(statistics, tmp_path / "copy", layout)
    for method in ("kneser-ney", "deleted-interpolation"):
        assert contents(tallygram.fit(copy, method).path) == contents(statistics.fit(method).path)


def test_a_copy_that_is_made_anew_is_decoded_anew(tmp_path):
    for word in ("old", "new"):
        copy = copied(tallygram.train(sentences=[word]), tmp_path / "copy", "rechunked")
        assert word in tallygram.load(copy)


def test_a_lost_or_broken_chunk_is_named(model, tmp_path):
    sound = copied(model, tmp_path / "sound", "rechunked")
    copy = shutil.copytree(sound, tmp_path / "copy")
    (copy / "ngrams/log10_probability/c.1").unlink()
    with pytest.warns(tallygram.DataWarning, match=r"log10_probability has no chunk c\.1"):
        tallygram.load(copy)
    (copy / "ngrams/word/c.1").write_bytes(b"short")
    with pytest.raises(tallygram.Error, match="word is damaged: a chunk cannot be decoded"):
        tallygram.load(copy)
    (copy / "ngrams/word/c.1").unlink()
    with pytest.raises(tallygram.Error, match=r"word/c\.1 is missing"):
        tallygram.load(copy)
