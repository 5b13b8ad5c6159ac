"""One list, written as each toolkit writes it, must change its choice at the same weight."""

import gzip
import json
import math
import warnings
from pathlib import Path

import pytest

import tallygram

HEARD, MEANT = "sea you soon", "see you soon"
FIRST, SECOND = -40.0, -43.0  # their acoustic scores, in base 10
LN, LOG2, BYTELOG = math.log(10), math.log2(10), math.log(10) * 10000.5 / 1024


def timed(text, score):
    """The first word has a phone and an HMM state, and a pause follows it."""
    first, second, third = text.split()
    units = [
        (first, 0.0, 0.29, score * BYTELOG + 60),
        ("#[s]iy", 0.0, 0.12, -7),
        ("s-0", 0.0, 0.03, -2),
        ("-pau-", 0.3, 0.39, -10),
        (second, 0.4, 0.59, -20),
        (third, 0.6, 0.99, -30),
    ]
    words = (f"{w} ( st: {start} et: {end} g: {score} a: {a} )" for w, start, end, a in units)
    return f"({score * 99}) {' '.join(words)}\n"


def as_json(key=str, number=float, words=str):
    rows = [(HEARD, FIRST), (MEANT, SECOND)]
    hypotheses = [{key("text"): words(s), key("acoustic"): number(a * LN)} for s, a in rows]
    return {key("id"): "u-7", key("hypotheses"): hypotheses}


SRILM = f"{FIRST} -9.5 3 <s> {HEARD} </s>\n{SECOND} -inf 3 <s> see -pau- you soon </s>\n"
MOSES = (
    f"0 ||| {HEARD}  ||| LM0= -20.1 WordPenalty0= -3 TranslationModel0= -1 -2 ||| {FIRST * LN}\n"
    f"0 ||| {MEANT}  ||| LM0= -10.7 WordPenalty0= -3 TranslationModel0= -3 -4 ||| {SECOND * LN}\n"
)
KALDI = {
    "ali": "u-7-1 4 1 1\nu-7-2 4 1 16\n",
    "words": "u-7-1 5 9 7 \nu-7-2 6 9 7 \n",
    "words_text": f"u-7-1 {HEARD} \nu-7-2 {MEANT} \n",
    "acwt": f"u-7-1 {-FIRST * LN} \nu-7-2 {-SECOND * LN} \n",
    "lmwt.withlm": "u-7-1 20.5 \nu-7-2 80.5 \n",
    "temp/text": "anything\n",
}
EISNER = f"3 {MEANT}\n0.333 {FIRST * LOG2} 3 {HEARD}\n0.000 {SECOND * LOG2} 3 {MEANT}\n"
LAYOUTS = {
    "srilm": {"u-7.score.gz": SRILM},
    "srilm, a whole and positive score": {"u-7": f"12 -5 3 {HEARD}\n9 -7 3 {MEANT}\n"},
    "srilm, no old model": {"u-7": f"## a comment\n0 0 3 {HEARD}\n-3 0 3 {MEANT}\n"},
    "decipher 1": {
        "u-7": f"NBestList1.0\n({FIRST * BYTELOG}) {HEARD}\n({SECOND * BYTELOG}) {MEANT}\n"
    },
    "decipher 2": {"u-7": "NBestList2.0\n" + timed(HEARD, FIRST) + timed(MEANT, SECOND)},
    "moses": {"best100": MOSES},
    "moses, with alignments": {"best100": MOSES.replace("\n", " ||| 0=0 1-2=1-2 ||| 0-0 1-1\n")},
    "moses, alignments first": {"best100": MOSES.replace("||| LM0", "||| 0-0 1-1 ||| LM0")},
    "moses, with spans": {"best100": MOSES.replace("you", "|0-0| you |1-1,wa=0-0 ,total=-1|")},
    "moses, with factors": {
        "best100": MOSES.replace(" you soon", "|V you|PRP soon|RB"),
    },
    "kaldi": KALDI,
    "kaldi, other names, and sorted as text": {
        "text.1.gz": f"u-7-10 {MEANT}\nu-7-9 {HEARD}\n",
        "ac_cost.1.gz": "u-7-10 -4.6051702\nu-7-9 -11.5129255\n",
        "lm_cost.1.gz": "u-7-10 50\nu-7-9 5\n",
    },
    "json, an indented array": {"j": json.dumps([as_json()], indent=2)},
    "json, as people type it": {"j": json.dumps(as_json(str.title, str, str.split))},
    "eisner, from a spreadsheet": {
        "u-7": EISNER.replace("3 s", "3.0\ts").replace("-", "−") + "\x1a"
    },
}


@pytest.fixture(scope="module")
def model():
    return tallygram.train(sentences=[MEANT, MEANT, "the sea", "you see"], order=2)


@pytest.fixture(autouse=True)
def in_a_folder_of_its_own(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(files, folder="lists"):
    for name, text in files.items():
        (path := Path(folder, name)).parent.mkdir(parents=True, exist_ok=True)
        path.write_bytes(gzip.compress(text.encode()) if name.endswith(".gz") else text.encode())
    return folder


def choices(model, lists, weights):
    results = (tallygram.rescore(model, lists, weight=weight)["utterances"] for weight in weights)
    return [(row["index"], row["text"]) for [row] in results]


@pytest.mark.parametrize("layout", LAYOUTS)
def test_the_sign_and_the_base_of_each_format(model, layout):
    tie = (FIRST - SECOND) / (model.score(MEANT) - model.score(HEARD))
    found = choices(model, write(LAYOUTS[layout]), [tie * 0.999, tie * 1.001])
    assert found == [(0, HEARD), (1, MEANT)]


def test_kaldis_graph_costs_are_weighted_with_the_model(model):
    tie = (FIRST - SECOND) / (model.score(MEANT) - model.score(HEARD) + 2)
    lists = write(KALDI | {"lmwt.nolm": f"u-7-1 {7 * LN}\nu-7-2 {5 * LN}\n"})
    assert choices(model, lists, [tie * 0.999, tie * 1.001]) == [(0, HEARD), (1, MEANT)]


@pytest.mark.parametrize(
    ("layout", "references"),
    [
        ("srilm", f"other a b\nu-7 {MEANT}\n"),
        ("srilm", f"\ufeffa b (other)\r\n{MEANT} (u-7)\r\n"),
        ("kaldi", f"u-7\t{MEANT}"),
        ("moses", f"{MEANT}\n\n"),
        ("moses", f"0 {MEANT}\n"),
        ("json, an indented array", f"u-7 {MEANT}\n"),
    ],
)
def test_references_give_the_rates_and_tune_the_weight(model, command, layout, references):
    write(LAYOUTS[layout] | {"right": references})
    model.save("m.arpa")
    flags = "--reference lists/right --dev lists --dev-reference lists/right --json"
    result = json.loads(command(f"rescore m.arpa lists {flags}"))
    assert (result["word_error_rate"], result["acoustic_error_rate"]) == (0, 1 / 3)


def test_each_sentence_of_moses_and_each_job_of_kaldi_has_its_list(model):
    write({"nbest": MOSES + "2 |||  ||| LM0= -1 ||| -1\n", "right": f"{MEANT}\n\n2 more\n"})
    rows = tallygram.rescore(model, "lists", weight=0, reference="lists/right")["utterances"]
    assert [(row["id"], row["errors"]) for row in rows] == [("0", 1), ("2", 2)]
    write(KALDI, "archives.1")
    write({"words_text": "v-1 \n", "acwt": "v-1 3\n"}, "archives.2")
    rows = tallygram.rescore(model, "archives.*", weight=0)["utterances"]
    assert [(row["id"], row["text"]) for row in rows] == [("u-7", HEARD), ("v", "")]


@pytest.mark.parametrize(
    ("files", "message"),
    [
        ({"a": EISNER.partition("\n")[2]}, "line 1: the first column looks like error rates"),
        ({"a": "120 35.5 1 see\n130 30 1 sea\n"}, "line 1: .* costs"),
        ({"a": SRILM + "-44 -9 3 see"}, "line 3: .* 3 words, and has 1"),
        ({"a": SRILM + "-44,5 -9 1 see"}, "line 3: expected SRILM's acoustic score"),
        ({"a": "NBestList3.0\n(1) a"}, "line 1: expected NBestList1.0 or"),
        ({"a": "NBestList2.0\n" + timed(HEARD, FIRST)[:-9]}, "line 2: expected a score in"),
        ({"a": "NBestList2.0\n" + timed(HEARD, FIRST).replace("0.6", "0.5")}, "'soon' begins"),
        ({"a": "0 ||| see ||| -1.5\n"}, "line 1: expected Moses's"),
        ({"a": MOSES + MOSES.replace("0 |", "1 |") + MOSES}, "line 5: sentence 0 has had a list"),
        ({"words_text": KALDI["words_text"]}, "one of Kaldi's archives, alone"),
        ({"words": KALDI["words"], "acwt": KALDI["acwt"]}, "holds the ids of words"),
        (KALDI | {"acwt": "u-7-1 3\n"}, "words_text, line 2: .* has no cost for u-7-2"),
        (KALDI | {"words_text": "u-7-1 a\n"}, "acwt, line 2: .* has no hypothesis u-7-2"),
        (KALDI | {"acwt": KALDI["acwt"] * 2}, "line 3: u-7-1 is on line 1 too"),
        (KALDI | {"acwt": KALDI["ali"]}, "line 1: expected the cost of u-7-1"),
        ({"a": f"[\n{json.dumps(as_json())},\n"}, "line 2: .* cut short"),
    ],
)
def test_what_is_ambiguous_or_incomplete_is_refused(model, files, message):
    with pytest.raises(tallygram.Error, match=message):
        tallygram.rescore(model, write(files))


@pytest.mark.parametrize(
    ("files", "references", "message"),
    [
        ({"u-7.gz": SRILM}, "u-8 a\n", "has no reference for u-7"),
        ({"u-7.gz": SRILM}, "u-7 a\nu-7 b\n", "line 2: u-7 has had another reference"),
        ({"a": MOSES}, f"Reference\n{MEANT}\n", "has 2 lines, but"),
        ({"a": MOSES, "b": MOSES}, MEANT, "2 lists have the id 0"),
    ],
)
def test_references_must_fit_the_lists(model, files, references, message):
    Path("right").write_text(references)
    with pytest.raises(tallygram.Error, match=message):
        tallygram.rescore(model, write(files), reference="right")


@pytest.mark.parametrize(
    ("files", "weight", "message"),
    [
        (KALDI, None, "weight is 1, where Kaldi's"),
        (LAYOUTS["decipher 1"], 8, "include the recognizer's language model"),
        ({"a": MOSES.replace(" you ", "\xa0you\xa0")}, 1, "has no-break spaces"),
        ({"a": MOSES.upper()}, 1, "does not know 100% of the words in the lists, such as 'SEA'"),
    ],
)
def test_a_doubtful_result_draws_a_warning(model, files, weight, message):
    with pytest.warns(tallygram.DataWarning, match=message):
        tallygram.rescore(model, write(files), weight=weight)
    with warnings.catch_warnings(action="error"):
        tallygram.rescore(model, write(KALDI, "sound"), weight=10)


def test_another_unicode_form_is_no_error_and_another_spelling_draws_a_warning(model):
    write({"u": "-5 -1 3 it's a caf\xe9\n"})
    Path("right").write_text("u it's a cafe\N{COMBINING ACUTE ACCENT}", "utf-8")
    assert tallygram.rescore(model, "lists", reference="right")["word_error_rate"] == 0
    Path("right").write_text("u It\N{RIGHT SINGLE QUOTATION MARK}s a caf\xe9.", "utf-8")
    with pytest.warns(tallygram.DataWarning, match="67% of its words differ"):
        tallygram.rescore(model, "lists", reference="right")
