import json
import math
from functools import cache

import pytest
from hypothesis import given
from hypothesis import strategies as st

import tallygram
from tallygram.applications.nbest.lists import word_errors

# The figures of the sample list in Eisner (2011, question 11): errors in 8 words, and log2 p(U|w).
SAMPLE = [
    (3, -3524.81656881726, "i found that the uh it's very helpful"),
    (2, -3517.43670278477, "i i found that to be a very helpful"),
    (1, -3517.19721540798, "i found that to be a very helpful"),
    (3, -3524.07213817617, "oh i found out to be a very helpful"),
    (3, -3521.50317920669, "i i've found out to be a very helpful"),
    (3, -3525.89570470785, "but i found out to be a very helpful"),
    (2, -3515.75259677371, "i've found that to be a very helpful"),
    (1, -3517.19721540798, "i found that to be a very helpful"),
    (4, -3513.58278343221, "i've found that's be a very helpful"),
]
REFERENCE = "i found that to be %hesitation very helpful"
TRAINING = ["i found that to be a help", "that is very helpful"] * 3


def listed(length, rows):
    lines = (f"{e / length:.3f}\t{a}\t{len(s.split())}\t<s> {s} </s>\n" for e, a, s in rows)
    return f"{length}\t{REFERENCE}\n" + "".join(lines)


@pytest.fixture
def lists(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "easy025").write_text(listed(8, SAMPLE))
    (tmp_path / "easy034").write_text(listed(27, [(1, -9, "very helpful"), (0, -99, "helpful")]))
    (tmp_path / "switchboard").write_text("".join(f"<s> {s} </s>\n" for s in TRAINING))
    return tallygram.train(sentences=TRAINING, output="m.arpa")


def test_speechrec_prints_the_handouts_sample(lists, command):
    shown = command("speechrec add0.01 switchboard easy025 easy034")
    assert shown == "0.125 easy025\n0.037 easy034\n0.057 OVERALL\n"


def test_the_three_rates_and_the_base_of_the_scores(lists, command):
    result = json.loads(command("rescore m.arpa easy025 easy034 --json"))
    rates = [result[f"{kind}_error_rate"] for kind in ("word", "acoustic", "oracle")]
    assert rates == [2 / 35, 5 / 35, 1 / 35]
    assert "0.125\teasy025\ti found that to be a very helpful\n" in command(
        "rescore m.arpa easy025"
    )
    for weight in (0.01, 0.1, 0.2, 0.3, 0.5, 1):
        totals = [a + weight * lists.score(s) * math.log2(10) for _, a, s in SAMPLE]
        [row] = tallygram.rescore(lists, "easy025", weight=weight)["utterances"]
        assert row["index"] == totals.index(max(totals))


def test_the_choice_ignores_the_errors_and_tuning_uses_them(lists, tmp_path):
    (tmp_path / "odd").write_text(listed(8, [(4 - e, a, s) for e, a, s in SAMPLE]))
    assert [row["index"] for row in tallygram.rescore(lists, ["easy025", "odd"])["utterances"]] == [
        2,
        2,
    ]
    assert tallygram.rescore(lists, "easy025", dev="odd")["word_error_rate"] == 0.5
    assert tallygram.rescore(lists, "odd", dev="easy025")["utterances"][0]["index"] == 2


def test_json_lines_get_their_errors_by_alignment(lists, tmp_path):
    hypotheses = [{"text": s, "acoustic": a * math.log(2)} for _, a, s in SAMPLE]
    rows = [{"id": 7, "reference": REFERENCE, "hypotheses": hypotheses}, {"hypotheses": hypotheses}]
    (tmp_path / "j").write_text("\r\n".join(map(json.dumps, rows)), "utf-16")
    result = tallygram.rescore(lists, "j")
    assert [(row["id"], row["errors"]) for row in result["utterances"]] == [("7", 1), ("j:2", None)]
    assert (result["word_error_rate"], result["acoustic_error_rate"]) == (1 / 8, 4 / 8)


@given(st.text("abc", max_size=12), st.text("abc", max_size=12))
def test_word_errors_are_the_edit_distance(first, second):
    @cache
    def distance(a, b):
        if not (a and b):
            return len(a + b)
        return min(
            distance(a[1:], b) + 1, distance(a, b[1:]) + 1, distance(a[1:], b[1:]) + (a[0] != b[0])
        )

    assert word_errors(list(first), list(second)) == distance(first, second)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("", "line 1: the file is empty"),
        ("a b\n", "line 1: expected the length"),
        ("2 a b\n", "line 2: the reference is followed by no"),
        ("2 a b\n\n0.5 x 1 <s> a </s>", "line 3: expected an error rate"),
        ("2 a b\n0.5 nan 1 a", "line 2: expected an error rate"),
        ("2 a b\n0.5 -1 2 <s> a", "line 2: .* 2 words, and has 1"),
        ('{"hypotheses": [{"text": "a"}]}', "line 1: .* lacks the key 'acoustic'"),
        (
            '{"hypotheses": [{"text": "a", "acoustic": 1}]}\n{"hypo',
            "line 2: this is no n-best list",
        ),
    ],
)
def test_a_malformed_list_is_refused_with_its_line(model, tmp_path, content, message):
    (tmp_path / "bad").write_text(content)
    with pytest.raises(tallygram.Error, match=f"bad, {message}"):
        tallygram.rescore(model, tmp_path / "bad")


def test_where_the_model_rules_out_everything_the_acoustic_score_decides(lists):
    with pytest.warns(tallygram.DataWarning, match="acoustic score decides"):
        assert tallygram.speechrec("add0", "switchboard", "easy025")["utterances"][0]["index"] == 8
