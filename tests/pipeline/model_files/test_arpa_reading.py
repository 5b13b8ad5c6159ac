import gzip
import pickle
import re
import shutil
import subprocess
import warnings

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tallygram
from pipeline.model_files.arpa.entries import BadEntry, parse_entries
from pipeline.running import run

import arpa_reference
from building import contents, use_sizing

ENTRIES = {
    ("<s>",): (-99, -0.5),
    ("</s>",): (-1, 0),
    ("a",): (-0.5, -0.25),
    ("<unk>",): (-2, -0.125),
    ("7",): (-0.75, 0),
    ("<s>", "a"): (-0.25, -0.375),
    ("a", "7"): (-0.5, 0.25),
    ("<unk>", "a"): (-0.125, 0),
    ("<s>", "a", "7"): (-0.0625, 0),
    ("7", "7", "a"): (-0.03125, 0),  # neither its context nor its suffix is listed
}
TEXT = arpa_reference.arpa_text(ENTRIES, 3)
DIALECTS = {
    "plain": str.encode,
    "crlf": lambda t: t.replace("\n", "\r\n").encode(),
    "cr": lambda t: t.replace("\n", "\r").encode(),
    "spaces": lambda t: t.replace("\t", "  ").replace("\n", " \n ").encode(),
    "preamble": lambda t: ("Licence: see \\data\\ below.\n" * 300 + t).encode(),
    "loose header": lambda t: t.replace("ngram ", "ngram  ").replace("=", "=  ").encode(),
    "no blank lines": lambda t: t.replace("\n\n", "\n").rstrip().encode(),
    "-inf": lambda t: t.replace("-99", "-Inf").encode(),
    "exponents": lambda t: t.replace("-0.25", "-2.5E-01").replace("-2\t", "-.2e+1\t").encode(),
    "<UNK>": lambda t: t.replace("<unk>", "<UNK>").encode(),
    "markers in capitals": lambda t: re.sub("<.*?>", lambda m: m[0].upper(), t).encode(),
    "gzip": lambda t: gzip.compress(t.encode()),
    "bom": lambda t: t.encode("utf-8-sig"),
    "utf-16": lambda t: t.encode("utf-16"),
}


def assert_scores(model, entries, sentence):
    tokens = ["<s>", *sentence, "</s>"]
    expected = [
        arpa_reference.log10(entries, tokens[: i + 1], model.order) for i in range(1, len(tokens))
    ]
    assert [score for score, _, _ in model.full_scores(sentence)] == pytest.approx(expected)


@pytest.mark.parametrize("dialect", DIALECTS)
def test_each_dialect_is_scored_by_the_backoff_rule(tmp_path, dialect):
    (path := tmp_path / "model").write_bytes(DIALECTS[dialect](TEXT))
    model = tallygram.load(path)
    assert model.vocabulary == ("</s>", "<unk>", "a", "7")
    assert_scores(model, ENTRIES, ["a", "7", "7", "a", "new", "a", "a", "7"])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("\\end\\", "", r"ends at line 22 and has no .end"),
        (TEXT[TEXT.index("a 7") :], "a", r"ends at line 15 and has no .3-grams"),
        (TEXT[TEXT.index("-99") : TEXT.index("\\2-")], "", "lists no words"),
        ("ngram 2=3\n", "", "line 3: expected ngram 2="),
        ("\ta 7\t", "\ta b\t", "line 15: the word 'b' is not among the unigrams"),
        ("-0.75", "nan", "line 11: 'nan.t7' is not a log10 probability"),
        ("-0.75", "-0,75", "line 11: .* is not a log10 probability"),
        ("7 7 a", "7 7", "line 20: .* 3 words"),
        ("-0.75\t7", "-0.75\t" + "x" * (2**20 + 1), "line 11: .* limit of 1 MiB"),
        ("ngram 3=2", "\n".join(f"ngram {n}=0" for n in range(3, 22)), "the limit is 20"),
        ("\\data", "iARPA\n\n\\data", "compile-lm"),
        ("\\data\\", "", "not a tallygram model or an ARPA file"),
    ],
    ids=lambda value: value[:12],
)
def test_a_faulty_file_is_refused_with_its_line(tmp_path, old, new, message):
    (path := tmp_path / "bad.arpa").write_text(TEXT.replace(old, new))
    with pytest.raises(tallygram.Error, match=message):
        tallygram.import_arpa(path, output=tmp_path / "m")
    assert list(tmp_path.iterdir()) == [path]


def test_what_a_file_lacks_or_overstates_is_mended_with_a_warning(tmp_path):
    entries = {g: weights for g, weights in ENTRIES.items() if "<unk>" not in g}
    (path := tmp_path / "m.lm").write_text(
        arpa_reference.arpa_text(entries | {("7",): (1e-5, 0)}, 3)
    )
    with pytest.warns(tallygram.DataWarning) as caught:
        model = tallygram.load(path)
    assert [re.search("no <unk>|above 0", str(w.message))[0] for w in caught] == [
        "no <unk>",
        "above 0",
    ]
    assert [score for score, _, _ in model.full_scores("x 7", False, False)] == [-100, 0]
    assert pickle.loads(pickle.dumps(model)).score("a") == model.score("a")


NUMBER = re.compile(rb"[-+]?(\d+\.?\d*|\.\d+)(e[-+]?\d+)?|-inf(inity)?", re.IGNORECASE)
PARTS = [*(bytes([b]) for b in b"-+.eE0195a \t\r\0\n\xff"), b"inf", b"-1.5 ", b"-1 a", b"\n-2\ta b"]


@pytest.mark.fuzz
@settings(max_examples=600)
@given(st.lists(st.sampled_from(PARTS), max_size=12).map(b"".join), st.integers(1, 2))
def test_the_parser_agrees_with_plain_python(data, order):
    rows = [fields for line in data.split(b"\n") if (fields := re.findall(b"[^ \t\r\0]+", line))]
    numbers = [[*row[:1], *row[order + 1 :], b"0"][:2] for row in rows]
    sound = all(order < len(row) <= order + 2 for row in rows)
    if not (
        sound and all(NUMBER.fullmatch(n) and float(n) < 3.4e38 for pair in numbers for n in pair)
    ):
        with pytest.raises(BadEntry):
            parse_entries(bytearray(data + b"\n"), order)
        return
    starts, ends, *weights = parse_entries(bytearray(data + b"\n"), order)
    words = [data[start:end] for start, end in zip(starts, ends, strict=True)]
    assert words == [word for row in rows for word in row[1 : order + 1]]
    with np.errstate(over="ignore"):
        expected = np.array([list(map(float, pair)) for pair in numbers], np.float32)
    assert np.transpose(weights).tolist() == expected.tolist()


weights = st.tuples(st.sampled_from([-0.5, -1.25, -3]), st.sampled_from([0, 0, -0.25, 1.5, 1e-9]))
ngrams = st.lists(st.sampled_from("abc"), min_size=2, max_size=4).map(tuple)


@pytest.mark.fuzz
@given(
    st.dictionaries(ngrams, weights, max_size=25), st.integers(1, 9), st.text("abcd", min_size=9)
)
def test_any_set_of_ngrams_is_assembled_and_comes_back(tmp_path_factory, longer, each, sentence):
    folder = tmp_path_factory.mktemp("arpa")
    entries = {(word,): (-1, -0.5) for word in ["c", "<s>", "</s>", "<unk>", "a", "b"]} | longer
    (folder / "0.arpa").write_text(arpa_reference.arpa_text(entries, 4))
    with pytest.MonkeyPatch.context() as patch:
        use_sizing(patch, run.Sizing(40, each))
        model = tallygram.import_arpa(folder / "0.arpa", output=folder / "m")
    assert tallygram.info(model.path, verify=True)
    assert_scores(model, entries, [*sentence, *(word for ngram in longer for word in ngram)])
    model.save(folder / "1.arpa")
    tallygram.load(folder / "1.arpa").save(folder / "2.arpa")
    assert (folder / "1.arpa").read_bytes() == (folder / "2.arpa").read_bytes()


@pytest.mark.fuzz
@settings(max_examples=60)
@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.binary(max_size=3))
def test_a_mangled_file_loads_or_is_refused(tmp_path_factory, at, length, inserted):
    path, data = tmp_path_factory.mktemp("arpa") / "m", TEXT.encode()
    path.write_bytes(data[:at] + inserted + data[at + length :])
    try:
        with warnings.catch_warnings(record=True, action="always") as caught:
            model = tallygram.load(path)
    except tallygram.Error:
        return
    is_whole = tallygram.info(model.path, verify=True)["ngrams"][1:] == [3, 2]
    assert is_whole or re.search("promises|first entry", str([w.message for w in caught]))


@pytest.mark.parametrize("options", [{}, {"method": "mle"}, {"prune": "1,1,2", "method": "katz"}])
def test_export_import_and_export_again_is_the_same_file(statistics, tmp_path, client, options):
    statistics.fit(output=tmp_path / "1.arpa", **options)
    imported = tallygram.import_arpa(tmp_path / "1.arpa", output=tmp_path / "m", client=client)
    imported.save(tmp_path / "2.arpa")
    assert (tmp_path / "1.arpa").read_bytes() == (tmp_path / "2.arpa").read_bytes()
    assert contents(imported.path) == contents(tallygram.load(tmp_path / "2.arpa").path)


def assert_as_kenlm(path, sentences):
    theirs, ours = pytest.importorskip("kenlm").Model(str(path)), tallygram.load(path)
    for sentence in sentences:
        expected, found = (np.array(list(m.full_scores(sentence))) for m in (theirs, ours))
        assert found[:, [0, 2]] == pytest.approx(expected[:, [0, 2]], abs=1e-4)


@pytest.mark.parametrize("name", ["test.", "test_nounk", "toy0", "toy1"])
def test_kenlms_own_test_files_score_as_there(data, name):
    [path] = data("arpa", name)
    listed = [[w for w in g if w not in ("<s>", "</s>")] for g in arpa_reference.read_arpa(path)]
    words = np.random.default_rng(0).permutation(len(listed) * 9) % len(listed)
    assert_as_kenlm(
        path,
        [" ".join(w for i in some for w in listed[i]) + " new" for some in words.reshape(-1, 3)],
    )


def test_a_known_sentence_of_kenlms_tests(data):
    scores = list(
        tallygram.load(*data("arpa", "test.")).full_scores("looking on a little more loin")
    )
    expected = [
        -0.4846522,
        -0.3488368,
        -0.01552657,
        -0.003061223,
        -0.001813953,
        -0.0432557,
        -0.6708385,
    ]
    assert [score for score, _, _ in scores] == pytest.approx(expected)
    assert [length for _, length, _ in scores] == [2, 3, 4, 5, 5, 5, 2]


@pytest.mark.parametrize(
    "command",
    [
        "lmplz -o 4 -S 100M --prune 0 0 1 --discount_fallback < text.txt > m.arpa",
        "irstlm add-start-end < text.txt > marked && irstlm tlm -tr=marked -n=3 -lm=wb -o=m.arpa",
    ],
)
def test_models_of_other_toolkits_score_as_in_kenlm(text, lines, tmp_path, command):
    if not shutil.which(program := command.split()[0]):
        pytest.skip(f"{program} is not on PATH")
    subprocess.run(command, shell=True, cwd=tmp_path, check=True, capture_output=True)
    assert_as_kenlm(
        tmp_path / "m.arpa",
        [f"{a} new {b}" for a, b in zip(lines[:200], lines[200:], strict=False)],
    )
