import gzip
import hashlib
import os
from pathlib import Path

import pytest

from arpa_reference import read_arpa

MODEL = b"""\
# a comment
\\data\\
ngram 1=10
ngram 2=2

\\1-grams:
-1\t<unk>
%b
\\2-grams:
-0.5\t<s> a\t-0.25
-0.75\ta b

\\end\\
""" % b"".join(b"-2\t%c\t0\n" % letter for letter in b"abcdefghi")


@pytest.fixture
def vocabulary(files, tmp_path):
    """Sentences with blank lines between them. Tabs divide their words into phrases."""
    lines = (files / "train.txt").read_text("utf-8").splitlines()[:12]
    phrases = ["".join(word + " \t"[len(word) % 3 == 0] for word in line.split()) for line in lines]
    (path := tmp_path / "vocabulary").write_text("\n\n".join(phrases), "utf-8")
    return path


# The digests of what KenLM's own `filter` wrote, at commit 4cb443e.
DIGESTS = {
    "copy": "778f95036e5e2002",
    "single": "f2f30b3e9bf06c87",
    "single context": "46231f5de400b34c",
    "union": "31bc6add491c5624",
    "union phrase": "69f87c4ca7646a2b",
    "multiple": "3dca1a57a349c878",
    "multiple phrase context": "fdc3b58e8fc36eb8",
}


@pytest.mark.parametrize("words", DIGESTS)
def test_the_output_is_kenlms_byte_for_byte(program, files, vocabulary, monkeypatch, words):
    monkeypatch.setattr("pipeline.stand_ins.filtering._TASK_BYTES", 20_000)
    program(f"filter {words} threads:2 batch_size:9 model:{files}/model.arpa out", vocabulary)
    written = b"".join(path.read_bytes() for path in sorted(Path().glob("out*")))
    assert hashlib.sha256(written).hexdigest()[:16] == DIGESTS[words]


def test_the_header_keeps_its_room(program):
    Path("words").write_bytes(b"a\x0cz")
    expected = (
        b"\n\\data\\\nngram 1=2\nngram 2=1\n\n\n\\1-grams:\n-1\t<unk>\n-2\ta\t0\n\n"
        b"\\2-grams:\n-0.5\t<s> a\t-0.25\n\n\\end\\\n"
    )
    for model in (MODEL, gzip.compress(MODEL), MODEL.replace(b"\n", b"\r\n")):
        program("filter single vocab:words out", model)
        assert Path("out").read_bytes() == expected


@pytest.mark.parametrize(
    ("words", "kept"),
    [
        ("single", ["a b", "b a", "c a b", "b c", "b d a", "a e", "<s> <x>", "a a"]),
        ("union", ["a b", "b a", "c a b", "b c", "b d a", "<s> <x>", "a a"]),
        ("union context", ["a b", "b a", "c a b", "b c", "b d a", "a e", "<s> <x>", "a a", "a z"]),
        ("union phrase", ["a b", "b a", "b c", "b d a"]),
    ],
)
def test_each_mode_on_counts(program, words, kept):
    ngrams = ["a b", "b a", "c a b", "b c", "b d a", "a e", "<s> <x>", "a a", "a z", "z a"]
    Path("counts").write_text("\n".join(f"{ngram}\t7 z" for ngram in ngrams))
    program(f"filter {words} raw model:counts out", b"a b\tc d\td\ne\n")
    assert Path("out").read_text() == "".join(f"{ngram}\t7 z\n" for ngram in kept)


def test_multiple_numbers_the_lines_that_have_words(program):
    Path("m.arpa").write_bytes(MODEL)
    program("filter multiple m.arpa out.", b"\na b\n \nc")
    assert sorted(os.listdir()) == ["m.arpa", "out.0", "out.1"]
    assert list(read_arpa(Path("out.1"))) == [("<unk>",), ("c",)]


@pytest.mark.parametrize(
    ("line", "model", "message"),
    [
        ("single out", MODEL, "Usage: tallygram filter"),
        ("raw model:m out", MODEL, "give one of the modes"),
        ("singel model:m out", MODEL, "Did you mean 'single'"),
        ("single phrase model:m out", MODEL, "phrase goes with union or multiple"),
        ("single threads:0 model:m out", MODEL, "threads: must be"),
        ("single lm:m out", MODEL, "write model: or vocab:"),
        ("single model:none out", MODEL, "none: no such file"),
        ("single model:m m", MODEL, "is also the input"),
        ("single model:m out", b"a b\n", "no line \\data\\"),
        ("single model:m out", MODEL[:-20], "cut short"),
        ("single model:m out", MODEL.replace(b"2=2", b"2=3"), "promises 3 2-grams"),
        ("single model:m out", MODEL.replace(b"5\ta", b"5 a"), "line 20: there is no tab"),
    ],
    ids=range(12),
)
def test_a_failure_is_named_and_changes_no_file(program, line, model, message):
    Path("m").write_bytes(model)
    Path("out").write_bytes(b"mine")
    assert message in program(f"filter {line}", b"a b", code=1).err
    assert {p.name: p.read_bytes() for p in Path().iterdir()} == {"m": model, "out": b"mine"}
