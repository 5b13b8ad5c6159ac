import gzip
import os
import subprocess
from pathlib import Path

import pytest

from arpa_reference import arpa_text

ENTRIES = {
    ("<unk>",): (-2, 0),
    ("<s>",): (0, -0.5),
    ("</s>",): (-1, 0),
    ("a",): (-0.5, -0.25),
    ("<s>", "a"): (-0.125, 0),
}


@pytest.fixture(scope="module")
def kenlm():
    return pytest.importorskip("kenlm")


def write_arpa(without=(), **more):
    entries = {ngram: values for ngram, values in ENTRIES.items() if ngram[0] not in without}
    Path("m.arpa").write_text(arpa_text(entries | {(w,): v for w, v in more.items()}, 2))


def assert_alike(kenlm, ours, theirs, text):
    models = [kenlm.Model(str(path)) for path in (ours, theirs)]
    for line in text.read_text("utf-8").splitlines():
        assert list(models[0].full_scores(line)) == list(models[1].full_scores(line))


@pytest.mark.parametrize(
    ("flags", "original"),
    [
        ("", "probing"),
        ("-w after -S 1M -T . trie", "trie"),
        ("trie -a255", "trie-a"),
        ("-b 7 -siq10 trie", "trie-q"),
        ("-a 22 -q 8 -m 50 -t prefix trie", "trie-qa"),
    ],
)
def test_the_file_has_the_size_and_the_scores_of_kenlms(program, files, kenlm, flags, original):
    (ours := Path("m.bin")).write_text("an earlier one")
    assert program(f"build_binary {flags} {files}/model.arpa m.bin").err.endswith("SUCCESS\n")
    assert os.listdir() == ["m.bin"]
    assert ours.stat().st_size == (files / f"{original}.bin").stat().st_size
    assert_alike(kenlm, ours, files / f"{original}.bin", files / "test.txt")


def test_the_words_can_be_left_out_and_the_tables_widened(program, files, kenlm):
    Path("m.gz").write_bytes(gzip.compress((files / "model.arpa").read_bytes()))
    program("build_binary -v -p 2.5 probing m.gz m.bin")
    assert Path("m.bin").stat().st_size == 397_656  # that of KenLM's own
    assert_alike(kenlm, "m.bin", files / "probing.bin", files / "test.txt")


def test_without_an_output_it_prints_kenlms_table(program, files):
    header = (files / "model.arpa").read_bytes().partition(b"\\1-grams:")[0]
    Path("header").write_bytes(header)
    assert program("build_binary -q 10 -b 5 -a 3 -p 2.25 header").err.splitlines() == [
        "Memory estimate for binary LM:",
        "type     kB",
        "probing 351 assuming -p 2.25",
        "probing 425 assuming -r models -p 2.25",
        "trie    134 without quantization",
        "trie    102 assuming -q 10 -b 5 quantization ",
        "trie    131 assuming -a 3 array pointer compression",
        "trie     99 assuming -a 3 -q 10 -b 5 array pointer compression and quantization",
    ]


def test_a_missing_unknown_word_gets_the_given_probability(program, kenlm):
    for without, expected in [((), -2), (["<unk>"], -7.5)]:
        write_arpa(without)
        program("build_binary -u -7.5 m.arpa m.bin")
        assert kenlm.Model("m.bin").score("zz", bos=False, eos=False) == expected


@pytest.mark.parametrize(
    ("changes", "flag", "word", "expected"),
    [({"without": ["</s>"]}, "-s", "</s>", -2), ({"a": (0.5, 0)}, "-i", "a", 0)],
)
def test_a_faulty_model_needs_its_flag(program, kenlm, changes, flag, word, expected):
    write_arpa(**changes)
    assert f"`build_binary {flag}`" in program("build_binary m.arpa m.bin", code=1).err
    program(f"build_binary {flag} m.arpa m.bin")
    assert kenlm.Model("m.bin").score(word, bos=False, eos=False) == expected


def test_words_are_bytes_and_the_unknown_word_may_be_in_capitals(program, kenlm):
    text = b"caf\xe9 <UNK> a\na <UNK> x<UNK>\n"
    program("lmplz -o 3 --discount_fallback --arpa m.arpa", text)
    program("build_binary trie m.arpa m.bin")
    ours, theirs = kenlm.Model("m.bin"), kenlm.Model("m.arpa")
    for line in (*text.splitlines(), b"a zz caf\xc3\xa9"):
        assert list(ours.full_scores(line)) == list(theirs.full_scores(line))


@pytest.mark.parametrize(
    ("line", "message", "code"),
    [
        ("", "Usage: tallygram build_binary", 1),
        ("-r lower.arpa m.arpa out", "-r is not supported", 1),
        ("-q 8 m.arpa out", "only a trie can be quantized", 1),
        ("-b 8 trie m.arpa out", "only together with -q", 134),
        ("-q 26 trie m.arpa out", "-q must be a whole number from 1 to 25", 1),
        ("-q 1 trie m.arpa out", "needs 2 bits", 1),
        ("-p 1 m.arpa out", "-p must be above 1", 1),
        ("-w before m.arpa out", "unknown value of -w", 1),
        ("tree m.arpa out", "Did you mean 'trie'", 1),
        ("trie m.arpa", "trie: no such file.\nERROR", 1),
        ("m.arpa m.arpa", "is also the input", 1),
        ("unigrams out", "has no bigrams", 1),
        ("out m.arpa", "is a KenLM binary", 1),
    ],
)
def test_a_failure_is_named_and_changes_no_file(program, files, line, message, code):
    write_arpa()
    Path("unigrams").write_text(arpa_text(ENTRIES, 1))
    Path("out").write_bytes((files / "trie.bin").read_bytes())
    before = {path: path.read_bytes() for path in Path().iterdir()}
    assert message in program(f"build_binary {line}", code=code).err
    assert {path: path.read_bytes() for path in Path().iterdir()} == before


# Each recipe's command lines, and the score of the test text under what KenLM's programs made.
RECIPES = {
    "Coqui": (
        """
        gzip < "$1" > lower.txt.gz
        bin/lmplz --order 5 --temp_prefix . --memory 85% --text lower.txt.gz --arpa lm.arpa \\
            --prune 0 0 1
        head -n 40 "$1" | bin/filter single model:lm.arpa lm_filtered.arpa
        bin/build_binary -a 255 -q 8 -v trie lm_filtered.arpa lm.binary
        """,
        -8262.141,
    ),
    "NeMo": (
        """
        cat "$1" | bin/lmplz -o 6 --arpa lm.tmp.arpa "" --prune 0
        bin/build_binary trie lm.tmp.arpa lm.binary
        """,
        -5425.675,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", RECIPES)
def test_a_recipe_runs_unchanged(program, files, kenlm, name):
    program("kenlm-bin bin")
    script, expected = RECIPES[name]
    subprocess.run(["sh", "-ec", script, "recipe", files / "train.txt"], check=True)
    lines = (files / "test.txt").read_text("utf-8").splitlines()
    assert sum(map(kenlm.Model("lm.binary").score, lines)) == pytest.approx(expected, rel=1e-5)
