"""Stores and ARPA files whose tokenizer names no rules go on reading text by the first ones."""

import json

import pytest

import tallygram
from pipeline.tokenizers.tokenizer import FIRST_RULES, Tokenizer
from tallygram.settings import inputs

COMMENT = "# tallygram tokenizer: "
PROSE = "The hon. Minister left İzmir on the 29th. See No. 5 of 1973-74."
FOLDING = {"tokenizer": "words", "lowercase": True, "fold_numbers": True}
FIRST = "the hon . </s> minister left i\u0307zmir on the 29th . </s> see no . </s> # of 1973-74 ."
PRESENT = "the hon. minister left izmir on the # . </s> see no . # of # ."
MARKED = "<S> a <UNK> b </S>"


@pytest.fixture
def released(tmp_path, monkeypatch):
    """Makes a store as the first release did, which knew no other rules and recorded none."""

    def released(make, text, **options):
        output = tmp_path / f"released-{len(list(tmp_path.iterdir()))}"
        with monkeypatch.context() as patch:
            patch.setattr(inputs, "PLAIN", Tokenizer(rules=FIRST_RULES))
            make(sentences=[text], output=output, **options)
        assert "rules" not in tallygram.info(output)["tokenizer"]
        return output

    return released


def exported(model, folder):
    """The record in its comment, if it has one, and the model that the file gives."""
    model.save(path := folder / "export.arpa")
    first = path.read_text("utf-8").splitlines()[0]
    record = json.loads(first.removeprefix(COMMENT)) if first.startswith(COMMENT) else None
    return record, tallygram.load(path)


def unknown_words(model, text):
    return sum(is_unknown for _, _, is_unknown in model.full_scores(text))


@pytest.mark.parametrize(
    ("text", "options", "tokens"), [(PROSE, FOLDING, FIRST), (MARKED, {}, MARKED)]
)
@pytest.mark.parametrize("kind", ["corpus", "statistics", "model"])
def test_a_store_hands_the_first_rules_on(released, tmp_path, kind, text, options, tokens):
    make, finish = {
        "corpus": (tallygram.ingest, tallygram.train),
        "statistics": (tallygram.count, tallygram.fit),
        "model": (tallygram.train, tallygram.load),
    }[kind]
    model = finish(released(make, text, **options))
    for scorer in (model, exported(model, tmp_path)[1]):
        assert scorer.tokenize(text) == tokens.split()
        assert unknown_words(scorer, text) == 0


def test_the_comment_of_a_new_model_names_its_rules(tmp_path):
    record, model = exported(tallygram.train(sentences=[PROSE], **FOLDING), tmp_path)
    assert record == {"name": "words", "lowercase": True, "fold_numbers": True, "rules": 2}
    assert model.tokenize(PROSE) == PRESENT.split()


@pytest.mark.parametrize(
    ("is_old", "text", "comment"),
    [(False, MARKED, None), (True, MARKED, None), (True, "a b", {"name": "whitespace"})],
)
def test_a_plain_model_has_a_comment_only_if_it_needs_one(
    released, tmp_path, is_old, text, comment
):
    model = tallygram.train(sentences=[text])
    if is_old:
        model = tallygram.load(released(tallygram.train, text))
    record, again = exported(model, tmp_path)
    assert record == comment
    assert again.score(MARKED) == pytest.approx(model.score(MARKED), abs=1e-4)


@pytest.mark.parametrize(("text", "options"), [(PROSE, FOLDING), (MARKED, {})])
@pytest.mark.parametrize("step", [1, -1])
def test_a_mixture_can_produce_the_words_of_an_earlier_model(released, text, options, step):
    old = released(tallygram.train, text, **options)
    mixed = tallygram.mix([tallygram.train(sentences=["a b"], **options), old][::step])
    assert mixed.tokenize(text) == tallygram.load(old).tokenize(text)
    assert unknown_words(mixed, text) == 0


@pytest.mark.parametrize("step", [1, -1])
def test_classes_are_read_by_the_rules_of_the_earliest(released, tmp_path, step):
    (text := tmp_path / "text").write_text(MARKED)
    old = tallygram.load(released(tallygram.train, MARKED))
    classes = [("new", tallygram.train(sentences=["a b"])), ("old", old)][::step]
    [found] = tallygram.classify(text, classes=dict(classes))["files"]
    assert found["log10_probabilities"]["old"] == pytest.approx(old.score(MARKED))
