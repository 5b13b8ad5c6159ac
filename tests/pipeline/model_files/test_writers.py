"""A new output format needs only its own module and a line in the table."""

import gzip
import sys

import pytest

import tallygram
from pipeline.model_files.writers import FORMATS, Format
from pipeline.models.interface import all_ngrams

HEADER = b"toy model\n"


def write(model, sink, run, options):
    words = model.words.strings()
    sink.write(HEADER)
    for batch in all_ngrams(model):
        rows = zip(batch.ids, batch.log10, strict=True)
        lines = (f"{' '.join(words[i] for i in ids)}\t{log10}\n" for ids, log10 in rows)
        sink.write("".join(lines).encode())


def recognizes(head):
    return head.startswith(HEADER)


@pytest.fixture(autouse=True)
def toy_format(monkeypatch):
    monkeypatch.setitem(sys.modules, "toy_writer", sys.modules[__name__])
    monkeypatch.setitem(FORMATS, "toy", Format("Toy", (".toy",), "toy_writer"))


def test_every_way_to_write_a_model_knows_the_format(tmp_path, text, command):
    model = tallygram.train(text, output=tmp_path / "trained.toy", order=2)
    model.save(tmp_path / "saved.toy.gz")
    command(f"export {model.path} -o {tmp_path}/exported.toy")
    written = (tmp_path / "trained.toy").read_bytes()
    assert gzip.decompress((tmp_path / "saved.toy.gz").read_bytes()) == written
    assert (tmp_path / "exported.toy").read_bytes() == written
    command(f"export {model.path} -o {tmp_path}/named.json --format arpa")
    assert (tmp_path / "named.json").read_bytes().startswith(b"\\data\\")
    with pytest.raises(tallygram.Error, match="is Toy, which tallygram writes but cannot read"):
        tallygram.load(tmp_path / "saved.toy.gz")
    rows = [line.split("\t") for line in written.decode().splitlines()[1:]]
    assert len(rows) == sum(model.info()["ngrams"])
    context, word = rows[-1][0].split()
    assert 10 ** float(rows[-1][1]) == pytest.approx(model.probability(word, [context]), 1e-5)


@pytest.mark.parametrize(
    ("name", "said"), [("m.toy", "Toy"), ("m.tyo", "Zarr"), ("m.zarr --format arpa", "ARPA")]
)
def test_a_command_says_which_format_it_wrote(tmp_path, text, command, monkeypatch, name, said):
    monkeypatch.setattr("tallygram.cli.commands.tell", (told := []).append)
    command(f"train {text} --order 1 -o {tmp_path}/{name}")
    assert f" as {said}: " in told[-1]


@pytest.mark.parametrize("name", ["m.toy", "m.toy.gz"])
def test_force_replaces_a_file_of_that_format_and_no_other(tmp_path, model, name):
    model.save(path := tmp_path / name)
    model.save(path, force=True)
    path.write_text("my notes")
    with pytest.raises(tallygram.Error, match="did not write"):
        model.save(path, force=True)


def test_a_model_that_is_no_backoff_model_is_refused(tmp_path, statistics):
    with pytest.raises(tallygram.Error, match="Toy cannot express enhanced-deleted"):
        statistics.fit("enhanced-deleted", output=tmp_path / "m.toy")
    with pytest.raises(tallygram.Error, match="Toy cannot express enhanced-deleted"):
        statistics.fit("enhanced-deleted").save(tmp_path / "m.toy")
    assert not list(tmp_path.iterdir())
