import itertools
import math

import pytest

import tallygram


@pytest.fixture(scope="module")
def speller(statistics):
    return statistics.fit(order=3, spelling_model=3)


def test_an_unknown_word_gets_unk_times_its_spelling(speller, model):
    letters = tallygram.train(sentences=[list(word) for word in model.vocabulary[2:]], order=3)
    for word, unknown_letters in (("w999", 0), ("naïf猫", 1), ("", 0)):
        spelling = letters.score(list(word)) - unknown_letters * math.log10(0x110000 - 0x800)
        sentence = ["w1", word, "w2"]
        assert speller.score(sentence) == pytest.approx(model.score(sentence) + spelling)
        assert speller.probability(word, "w1") == pytest.approx(
            model.probability(word, "w1") * 10**spelling
        )


def test_every_way_of_scoring_agrees_and_only_unknown_words_change(speller, model):
    lines = ["w1 w777 w2 xyz w777", "w1 <unk> w2", "qq </s> w3 é"]
    scores = [speller.score(line) for line in lines]
    assert speller.score_many(lines) == pytest.approx(scores)
    assert scores[1] == model.score(lines[1])
    ours, plain = (m.evaluate(sentences=lines) for m in (speller, model))
    assert ours.log10_probability == pytest.approx(sum(scores))
    assert ours.perplexity_without_oov == plain.perplexity_without_oov


def test_the_unknown_words_share_no_more_than_unk_has():
    model = tallygram.train(sentences=["a b ab ba"], order=1, spelling_model=2)
    words = ("".join(w) for n in range(9) for w in itertools.product("ab", repeat=n))
    total = sum(model.probability(word) for word in words if word not in model)
    assert 0.1 < total / model.probability("<unk>") < 1


def test_it_is_saved_and_verified_with_the_model_and_arpa_warns(speller, tmp_path):
    speller.save(tmp_path / "m")
    speller.save(tmp_path / "m", force=True)
    assert tallygram.load(tmp_path / "m").score("xyz") == speller.score("xyz")
    assert tallygram.info(tmp_path / "m", verify=True)["spelling_model"] == 3
    with pytest.warns(tallygram.DataWarning, match="spelling"):
        speller.save(tmp_path / "m.arpa")
    (tmp_path / "m" / "spelling" / "ngrams" / "word" / "c.0").unlink()
    with pytest.raises(tallygram.Error, match="damaged"):
        tallygram.load(tmp_path / "m")


def test_a_text_of_nothing_but_unk():
    assert math.isfinite(tallygram.train(sentences=["<unk>"], spelling_model=2).score("a"))
