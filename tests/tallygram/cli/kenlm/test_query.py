"""All expected output is that of KenLM's own `query`, at commit 4cb443e."""

import gzip
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

import tallygram
from pipeline.stand_ins.querying import _joined

ODD_TEXT = b"the <s> of </s> the <unk>\n \r\na\x0bcaf\xe9\nthe last"


@pytest.mark.parametrize(
    ("model", "printed"),
    [
        ("probing.bin", "probing"),
        ("model.arpa", "probing"),
        ("trie-q.bin", "trie-q"),
        ("trie-qa.bin", "trie-qa"),
    ],
)
def test_the_output_is_kenlms_byte_for_byte(program, files, monkeypatch, model, printed):
    monkeypatch.setattr("pipeline.stand_ins.text._BLOCK_BYTES", 1000)
    expected, text = (files / f"{printed}.query").read_bytes(), files / "test.txt"
    assert program(f"query {files / model}", text).out == expected
    assert program(f"query {files / model}", gzip.compress(text.read_bytes())).out == expected


@pytest.mark.parametrize(
    ("flags", "text", "expected"),
    [
        (
            "",
            ODD_TEXT,
            b"the=9 1 -2.174647\t<s>=1 1 -0.16813374\tof=17 1 -2.0048025\t</s>=2 1 -3.4535942\t"
            b"the=9 1 -1.7230263\t<unk>=0 1 -4.0404572\t</s>=2 1 -3.091166\t"
            b"Total: -16.655827 OOV: 1\n</s>=2 1 -3.5427868\tTotal: -3.5427868 OOV: 0\n"
            b"a=15 1 -2.4080968\tcaf\xe9=0 1 -3.999599\t</s>=2 1 -3.091166\t"
            b"Total: -9.498861 OOV: 1\nthe=9 1 -2.174647\tlast=345 1 -3.901544\t"
            b"Perplexity including OOVs:\t192.49574412360795\nPerplexity excluding OOVs:\t"
            b"93.07996821555827\nOOVs:\t2\nTokens:\t13\n",
        ),
        (
            "-bn -vword -v sentence -l lazy",
            b"<s> the </s>\nof the\n",
            b"<s>=1 1 -0\tthe=9 1 -2.174647\t</s>=2 1 -3.2592998\tTotal: -5.4339466 OOV: 0\n"
            b"of=17 1 -1.5531816\tthe=9 2 -0.5596044\tTotal: -2.112786 OOV: 0\n",
        ),
        (
            "-v word",
            b"the\nof\n",
            b"the=9 1 -2.174647\t</s>=2 1 -3.2592998\tof=17 1 -2.0048025\t</s>=2 1 -3.4535942\t",
        ),
        ("-v sentence", b"the\nzz\n", b"Total: -5.4339466 OOV: 0\nTotal: -7.4151106 OOV: 1\n"),
        (
            "-v word -v 1",
            b"the\n",
            b"Total: -5.4339466 OOV: 0\nPerplexity including OOVs:\t521.1626752472747\n"
            b"Perplexity excluding OOVs:\t521.1626752472747\nOOVs:\t0\nTokens:\t2\n",
        ),
        (
            "-v summary",
            b"",
            b"Perplexity including OOVs:\tNaN\nPerplexity excluding OOVs:\tNaN\nOOVs:\t0\n"
            b"Tokens:\t0\n",
        ),
        (
            "-n -v0",
            b"zz\n",
            b"Perplexity including OOVs:\t7452.86943556814\nPerplexity excluding OOVs:\tNaN\n"
            b"OOVs:\t1\nTokens:\t1\n",
        ),
    ],
    ids=range(7),
)
def test_odd_text_and_each_flag(program, files, flags, text, expected):
    assert program(f"query {files}/probing.bin {flags}", text).out == expected


@pytest.mark.parametrize(
    ("text", "message"), [(b"the\nof", "no line end"), (b"\xef\xbb\xbfthe\n", "byte-order mark")]
)
def test_what_kenlm_silently_misreads_draws_a_warning(program, files, text, message):
    with pytest.warns(tallygram.DataWarning, match=message):
        program(f"query {files}/probing.bin", text)


def test_an_arpa_file_gives_the_ids_of_its_lines(program, data):
    [model] = data("arpa", "test.arpa")
    assert program(f"query -v word {model}", b"looking on zz\n").out == (
        b"looking=23 2 -0.4846522\ton=25 3 -0.3488368\tzz=0 1 -3.4269984\t</s>=3 1 -21.029493\t"
    )


def test_numbers_have_kenlms_exponents():
    numbers = [-0.0, -100, -1e-6, -1.5e-7]
    assert _joined(np.float32(numbers)).strings() == ["-0", "-100", "-0.000001", "-1.5e-7"]
    large = _joined(np.float32([-1.5e-7, -2e10, -3e30, -np.inf])).strings()
    assert large == ["-1.5e-7", "-20000000000", "-3e30", "-inf"]


def test_a_caller_that_waits_gets_each_answer(files):
    command = [sys.executable, "-m", "tallygram", "query", "-v", "sentence", files / "trie.bin"]
    with (
        ThreadPoolExecutor(1) as reader,
        subprocess.Popen(
            command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, bufsize=0
        ) as query,
    ):
        try:
            for line, oov in [(b"\n", 0), (b"the zzz\n", 1), (b"yy zz\n", 2)]:
                query.stdin.write(line)
                assert reader.submit(query.stdout.readline).result(100).endswith(b" %d\n" % oov)
        finally:
            query.stdin.close()
    assert query.returncode == 0


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("", "Usage: tallygram query"),
        ("-x cut", "option -x not recognized"),
        ("-v words cut", "Did you mean 'word'"),
        ("-l fast cut", "unknown value of -l"),
        ("cut text", "name one model"),
        ("none", "none: no such file"),
        ("cut", "cut short"),
        ("text", "no line \\data\\"),
    ],
)
def test_a_failure_is_named(program, files, line, message):
    Path("cut").write_bytes((files / "trie.bin").read_bytes()[:5000])
    Path("text").write_text("the cat\n")
    done = program(f"query {line}", b"the\n", code=1)
    assert message in done.err
    assert not done.out
