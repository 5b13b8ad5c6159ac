import itertools
import json
import math
from collections import Counter

import pytest

import tallygram

import arpa_reference


@pytest.fixture(scope="module")
def office():
    sentences = (
        ["We are here"] * 4 + ["We will go"] * 3 + ["We need to"] * 2 + ["We nod", "The end"]
    )
    return tallygram.train(sentences=sentences, method="mle")


def test_next_words_completions_and_ranks(office, command):
    rows = tallygram.predict(office, "We", top=2)
    assert [(row["word"], round(row["probability"], 6)) for row in rows] == [
        ("are", 0.4),
        ("will", 0.3),
    ]
    assert [row["word"] for row in tallygram.predict(office, "We n", complete=True)] == [
        "need",
        "nod",
    ]
    assert tallygram.predict(office, "We ", complete=True, top=2) == rows
    assert command(f"predict {office.path} 'We need to new' --ranks").splitlines() == [
        "Word     Rank  Likelier words",
        "We          1",
        "need        3  are will",
        "to          1",
        "new   unknown  </s>",
    ]


def test_samples_follow_the_seed_the_temperature_and_top_k(office):
    def second_words(**options):
        return Counter(
            s.split()[1] for s in tallygram.generate(office, "We", count=1000, **options)
        )

    assert tallygram.generate(office, count=9) == tallygram.generate(office, count=9)
    assert tallygram.generate(office, count=9) != tallygram.generate(office, count=9, seed=1)
    assert second_words()["will"] == pytest.approx(300, abs=45)
    assert second_words(temperature=0.5)["are"] == pytest.approx(1000 * 16 / 30, abs=48)
    assert set(second_words(top_k=2)) == {"are", "will"}
    assert tallygram.generate(office, temperature=0) == ["We are here"]


def test_a_model_of_characters_writes_words():
    letters = tallygram.train(sentences=["ab cd"], tokenizer="chars", method="mle")
    assert tallygram.generate(letters, "a") == ["ab cd"]
    assert tallygram.predict(letters, "ab ")[0]["word"] == "c"


def test_the_farm_and_form_likelihood_ratios(tmp_path, command):
    """Church and Gale (1991, 1.1) give 40 and 410, from these joint probabilities times 10^6."""
    joint = {"federal farm": 0.5, "federal form": 0.039, "farm credit": 0.13, "form credit": 0.026}
    joint |= {"some form": 4.1, "some farm": 0.63, "form of": 34, "farm of": 0.81}
    unigram = dict.fromkeys(["<s>", "</s>", "<unk>", "federal", "credit", "some", "of"], 1e-3)
    unigram |= {"form": 3683 / 2.2e7, "farm": 4563 / 2.2e7}
    entries = {(word,): (math.log10(p), 0) for word, p in unigram.items()}
    for pair, p in joint.items():
        entries[tuple(pair.split())] = math.log10(p * 1e-6 / unigram[pair.split()[0]]), 0
    (tmp_path / "ap").write_text(arpa_reference.arpa_text(entries, 2))
    first, second = json.loads(
        command(f"choose {tmp_path}/ap 'federal {{farm|form}} credit some {{farm|form}} of' --json")
    )
    assert (first["best"], first["likelihood_ratio"]) == ("farm", pytest.approx(40, rel=0.05))
    assert (second["best"], second["likelihood_ratio"]) == ("form", pytest.approx(410, rel=0.03))
    assert first["odds"] == pytest.approx(first["likelihood_ratio"] * 4563 / 3683)


def test_posteriors_sum_over_the_other_groups(model, lines):
    a, b, c, *_ = model.vocabulary[2:]
    groups = [[a, b], [c, "", f"{a} {c}"], [b, c]]
    template = "{} " + a + " {} " + f"{b} " * 6 + "{}"
    weight = {r: 10 ** model.score(template.format(*r)) for r in itertools.product(*groups)}
    found = tallygram.choose(model, template.format(*(f"{{{'|'.join(g)}}}" for g in groups)))
    for number, group in enumerate(found):
        for row in group["alternatives"]:
            expected = sum(w for r, w in weight.items() if r[number] == row["text"]) / sum(
                weight.values()
            )
            assert row["posterior"] == pytest.approx(expected)
    with pytest.raises(tallygram.UsageError, match="100,000 readings"):
        tallygram.choose(model, f"{{{a}|{b}}} " * 20)
    with pytest.raises(tallygram.UsageError, match="two or more alternatives"):
        tallygram.choose(model, "no groups")


def test_distant_groups_do_not_rule_each_other_out_and_may_lie_inside_words():
    strict = tallygram.train(sentences=["a xx b c d e f yy g"], method="mle", order=2)
    found = tallygram.choose(strict, "a {xx|yy} b c d e f {xx|yy} g")
    assert [(group["best"], group["odds"]) for group in found] == [("xx", None), ("yy", None)]
    model = tallygram.train(
        sentences=["a farm", "a form", "the form", "a o o"], method="witten-bell"
    )
    [inside], [whole] = (tallygram.choose(model, s) for s in ("the f{a|o}rm", "the {farm|form}"))
    assert inside["likelihood_ratio"] == whole["likelihood_ratio"]
