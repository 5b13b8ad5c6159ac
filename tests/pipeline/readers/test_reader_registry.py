"""A new format takes one module and one line in the table. This module is such a format."""

import gzip
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import pyarrow as pa
import pyarrow.parquet as pq
import pytest

from pipeline.readers.formats.columns import Rows
from pipeline.readers.registry import READERS, Reader

from samples import sentences_of

MAGIC = b"TOY\0"
SCHEMA = pa.schema([("text", pa.string())])


@dataclass(frozen=True)
class ToyRows(Rows):
    path: str

    def tables(self, columns=None):
        texts = Path(self.path).read_bytes().removeprefix(MAGIC).decode().split("|")
        yield pa.table([texts], SCHEMA)


def split(files, planning):
    for file in files:
        rows = ToyRows(file.source.name, SCHEMA, "text", planning.reading, file.path)
        yield [rows] if b"|" in file.head else None


@pytest.fixture(autouse=True)
def toy():
    READERS.append(Reader(__name__, ("toy",), lambda head: head.startswith(MAGIC), is_binary=True))
    yield
    READERS.pop()


@pytest.mark.parametrize(
    ("name", "content"),
    [
        ("named.toy", b"a b|c"),
        ("named.toy.gz", gzip.compress(b"a b|c", mtime=0)),
        ("binary.csv", MAGIC + b"a b|c"),
        ("binary.gz", gzip.compress(MAGIC + b"a b|c", mtime=0)),
    ],
)
def test_it_is_read_among_other_files_and_as_documents(model, tmp_path, name, content):
    (path := tmp_path / name).write_bytes(content)
    (plain := tmp_path / "plain.txt").write_text("d|e\n")
    assert sentences_of([path, plain]) == ["a b", "c", "d|e"]
    model.score_documents(path, output=tmp_path / "scores")
    assert pq.read_table(tmp_path / "scores")["text"].to_pylist() == ["a b", "c"]


def test_a_file_that_it_declines_is_plain_text(tmp_path):
    (path := tmp_path / "other.toy").write_text("a b\nc\n")
    assert sentences_of(path) == ["a b", "c"]


def test_plain_text_does_not_load_pyarrow(text):
    code = "import sys, tallygram; tallygram.train(sys.argv[1]); sys.exit('pyarrow' in sys.modules)"
    subprocess.run([sys.executable, "-c", code, text], check=True)
