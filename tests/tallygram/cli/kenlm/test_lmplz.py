"""All figures are those of KenLM's own `lmplz`, at commit 4cb443e."""

import gzip
import os
import threading
from pathlib import Path

import pytest

import tallygram
from pipeline.running.run import Sizing
from tallygram.cli.kenlm.flags import size

from arpa_reference import read_arpa
from building import use_sizing

ARPA = Path("m.arpa")
SMALL = b"a b\n\nb a c\n"
SMALL_TASKS = Sizing(shard_bytes=9000, partition_tokens=1500, heavy_tokens=400)


@pytest.fixture
def texts(files, tmp_path):
    text = (files / "train.txt").read_text("utf-8")
    (tmp_path / "words").write_text(text, "utf-8")
    (tmp_path / "listed").write_text(" ".join(text.split()[2000:6000]) + "\nnever", "utf-8")
    letters = [" ".join(line.strip().replace(" ", "_")) for line in text.splitlines()]
    # The letter that is the last to appear has a count of 4, and an adjusted count of 1.
    (tmp_path / "letters").write_text("\n".join([*letters, *["a b ß"] * 4, ""]), "utf-8")


def figures(path):
    """The number of n-grams, the sums of their two values, and the log10 probability of <unk>."""
    entries = read_arpa(path)
    return len(entries), *map(sum, zip(*entries.values(), strict=True)), entries["<unk>",][0]


def test_the_model_is_the_one_that_kenlm_wrote(program, files):
    ARPA.write_bytes(program("lmplz -o 4 --prune 0 0 1", files / "train.txt").out)
    ours, theirs = read_arpa(ARPA), read_arpa(files / "model.arpa")
    assert ours.keys() == theirs.keys()
    assert max(abs(a - b) for g in ours for a, b in zip(ours[g], theirs[g], strict=True)) < 2e-6
    # KenLM numbers the words by their lines, and pyctcdecode takes only lines of three fields.
    assert [g for g in ours if len(g) == 1] == [g for g in theirs if len(g) == 1]
    layouts = [
        [line.count("\t") or line for line in path.read_text("utf-8").split("\n")]
        for path in (ARPA, files / "model.arpa")
    ]
    assert layouts[0] == layouts[1]


FIGURES = {
    "words -o 1": (2378, -8852.990, 0.000, -4.025357),
    "words -o 3 --prune 1 2": (1678, -3975.450, -63.182, -3.407073),
    "words -o 3 --interpolate_unigrams 0": (18173, -29846.193, -595.806, -0.496294),
    "words -o 2 --vocab_pad 100000": (9114, -20501.078, -293.022, -5.496295),
    "words -o 4 --limit_vocab_file listed": (14084, -18515.504, -357.144, -3.400407),
    "words -o 3 --limit_vocab_file listed --prune 1": (1971, -3520.243, -89.270, -3.134218),
    "letters -o 4 --discount_fallback": (17412, -16869.463, -2162.072, -2.872500),
    "letters -o 2 --discount_fallback .2 .9": (945, -1600.986, -103.344, -3.090028),
}


@pytest.mark.parametrize("flags", FIGURES)
def test_each_flag_changes_the_model_as_in_kenlm(program, texts, monkeypatch, flags):
    use_sizing(monkeypatch, SMALL_TASKS)
    program(f"lmplz --arpa m.arpa --text {flags}")
    *sums, unknown = figures(ARPA)
    assert sums == pytest.approx(FIGURES[flags][:3], abs=2e-3)
    assert unknown == pytest.approx(FIGURES[flags][3], abs=2e-6)


@pytest.mark.parametrize(
    "flags",
    [
        "--order=2 --prune=0 1",
        "-o2 --prune 0 --prune 1",
        "--o 2 --pr 0 1 --me 85% --temp no-such-prefix",
        "-o 2 '' --prune 0 1 -S100M -T .",
        "-o 2 --prune 0 1 -S 1 --interpolate_unigrams --limit_vocab_file '' -T ''",
        "-o 2 --prune 0 1 --vocab_estimate 9 --block_count 3 --sort_block 1M --renumber",
        "-o 2 --prune 0 1 --method kneser-ney --interpolate_unigrams=YES",
    ],
)
def test_the_forms_of_a_flag_are_alike(program, texts, flags):
    before, text = set(os.listdir()), Path("words")
    assert program(f"lmplz {flags}", text).out == program("lmplz -o 2 --prune 0 1", text).out
    assert set(os.listdir()) == before


@pytest.mark.parametrize(
    ("text", "expected"), [("100b", 100), ("2", 2048), ("40 M", 40 << 20), ("1.5G", 3 << 29)]
)
def test_sizes_are_read_as_by_gnu_sort(text, expected):
    assert size(text, "-S") == expected


def test_a_small_memory_is_no_limit(program, texts, monkeypatch):
    monkeypatch.setattr("pipeline.running.needs.THREAD_BYTES_A_WORD", 1 << 20)
    assert b"ngram 2=6736" in program("lmplz -o 2 -S 100M --text words").out


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("", "Usage: tallygram lmplz"),
        ("-S 1G", "order must be given"),
        ("-o 0", "--order must be"),
        ("-o 2 -o 3", "--order is given more than once"),
        ("-o 2 --collapse_values", "--collapse_values is not supported"),
        ("-o 2 --intermediate x", "--intermediate is not supported"),
        ("-o 2 --inter 0", "could be --interpolate_unigrams or --intermediate"),
        ("-o 2 --discount-fallback", "Did you mean '--discount_fallback'"),
        ("-o 2 --discount_fallback 1.5", "up to three discounts"),
        ("-o 2 --prune", "--prune needs a value"),
        ("-o 2 --prune 1 0", "must not fall"),
        ("-o 2 --prune 0 0 1", "3 thresholds for order 2"),
        ("-o 2 --skip_symbols=1", "takes no value"),
        ("-o 2 --vocab_pad 9 --interpolate_unigrams 0", "cannot go with"),
        ("-o 2 --vocab_pad 9 --method katz", "--vocab_pad is only for kneser-ney"),
        ("-o 2 --method enhanced-good-turing", "ARPA cannot express"),
        ("-o 2 --method dirichlet-mixture --limit_vocab_file v", "cannot take --limit_vocab_file"),
        ("-o 2 -S lots", "--memory must be a size"),
        ("-o 2 -T no/such", "the folder no does not exist"),
        ("-o 2 --text none", "none: no such file"),
        ("-o 2 --arpa no/such", "its folder does not exist"),
    ],
)
def test_bad_usage_is_named(program, flags, message):
    done = program(f"lmplz {flags}", SMALL, code=1)
    assert message in done.err
    assert not done.out


def test_a_blank_line_is_a_sentence(program):
    program("lmplz -o 2 --discount_fallback --arpa m.arpa", SMALL)
    assert read_arpa(ARPA)["<s>", "</s>"][0] == pytest.approx(-0.6035101, abs=1e-6)


@pytest.mark.parametrize(
    "text",
    [
        gzip.compress(SMALL, mtime=0),
        b"a\0b\r\n \r\n\tb  a\rc\r\n",
        b"a b\n\nb a c",
        b"<s> a <unk> b </s>\n<unk>\nb </s> <s> a c\n",
    ],
)
def test_other_spellings_of_a_text_give_its_model(program, text):
    line = "lmplz -o 3 --discount_fallback --skip_symbols"
    assert program(line, text).out == program(line, SMALL).out


def test_words_keep_their_bytes_and_no_table_is_looked_for(program):
    Path("text.json").write_bytes(text := b'{"text": <UNK> <S> caf\xe9 a\x0bb \xc3\xa9}\n')
    out = program("lmplz -o 2 --discount_fallback --text text.json").out
    assert out.startswith(b"\\data\\\n")
    assert [line.split(b"\t")[1] for line in out.split(b"\n")[8:14]] == text[:-1].split(b" ")


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (b"a b\n" * 5000 + b"a <unk>\n", "line 5001: the special word <unk>"),
        (SMALL, "--discount_fallback"),
        (b"\n", "holds no words"),
        (SMALL.decode().encode("utf-16"), "is UTF-16"),
        (gzip.compress(SMALL, mtime=0)[:-9], "damaged or cut short"),
    ],
    ids=["marker", "discounts", "empty", "wide", "cut"],
)
def test_a_failed_run_aborts_and_leaves_the_output(program, monkeypatch, text, message):
    use_sizing(monkeypatch, SMALL_TASKS)
    ARPA.write_text("mine")
    assert message in program("lmplz -o 2 --arpa m.arpa -T .", text, code=134).err
    assert (os.listdir(), ARPA.read_text()) == (["m.arpa"], "mine")


def test_any_output_is_replaced_but_an_input(program):
    Path("text").write_bytes(SMALL)
    os.link("text", "linked")
    line = "lmplz -o 2 --discount_fallback"
    for flags, stdin in [
        ("--text text --arpa linked", b""),
        ("--arpa text", Path("text")),
        ("--limit_vocab_file text --arpa ./text", SMALL),
    ]:
        assert "is also the input" in program(f"{line} {flags}", stdin, code=1).err
    assert Path("text").read_bytes() == SMALL
    Path("link").symlink_to("text")
    program(f"{line} --arpa link", SMALL)
    assert Path("text").read_bytes() == program(line, SMALL).out


def test_a_named_pipe_is_written_and_not_replaced(program):
    os.mkfifo("pipe")
    received = []
    reader = threading.Thread(
        target=lambda: received.append(Path("pipe").read_bytes()), daemon=True
    )
    reader.start()
    program("lmplz -o 2 --discount_fallback --arpa pipe", SMALL)
    reader.join(10)
    assert received == [program("lmplz -o 2 --discount_fallback", SMALL).out]


def test_the_verbose_header(program):
    out = program("lmplz -o 2 --discount_fallback --verbose_header", SMALL).out
    header = b"# Input file: stdin\n# Token count: 5\n# Smoothing: Modified Kneser-Ney\n\\data\\\n"
    assert out.startswith(header)


@pytest.mark.parametrize("method", ["witten-bell", "katz"])
def test_another_method_is_pruned_to_the_same_list(program, texts, monkeypatch, method):
    use_sizing(monkeypatch, SMALL_TASKS)
    line = "lmplz -o 3 --text words --limit_vocab_file listed --arpa"
    program(f"{line} usual.arpa")
    program(f"{line} m.arpa --method {method}")
    usual, other = read_arpa(Path("usual.arpa")), read_arpa(ARPA)
    assert usual.keys() == other.keys()
    assert usual["of", "the"] != pytest.approx(other["of", "the"], abs=1e-3)
    model = tallygram.load(ARPA)
    for context in ([], ["the"], ["<s>", "The"], ["of", "the"]):
        assert model.distribution(context).sum() == pytest.approx(1, abs=1e-4)


def test_the_limits_hold_for_the_file_as_it_is_written(program, texts):
    program("lmplz -o 3 --text words --arpa m.arpa --max-ngrams 5k")
    assert 4900 < len(read_arpa(ARPA)) <= 5000
    out = program("lmplz -o 3 --text words --max_size 200kB --verbose_header").out
    assert 190_000 < len(out) <= 200_000
    program("lmplz -o 3 --text words --arpa m.arpa --entropy-threshold 1e-4")
    assert 2378 < len(read_arpa(ARPA)) < 5000
