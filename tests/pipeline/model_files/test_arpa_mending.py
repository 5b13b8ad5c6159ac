"""ARPA files that recipes have edited, or whose words are not spelt as the text is."""

import gzip
import io
import json
import re
import sys
import warnings

import numpy as np
import pyarrow.parquet as pq
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tallygram
from pipeline.running import run

from arpa_reference import arpa_text, log10, read_arpa
from building import use_sizing

ENTRIES = {
    ("<unk>",): (-2, 0),
    ("<s>",): (-99, -0.5),
    ("</s>",): (-1, 0),
    ("red",): (-0.5, -0.25),
    ("fox",): (-0.75, -0.125),
    ("<s>", "red"): (-0.25, -0.375),
    ("red", "fox"): (-0.5, 0),
    ("fox", "</s>"): (-0.125, 0),
    ("<s>", "red", "fox"): (-0.0625, 0),
}
TEXT = arpa_text(ENTRIES, 3)
SENTENCES = ["red fox", "red", "fox red fox red", "red hen"]


def expected(entries, sentence, order=3):
    tokens = ["<s>", *sentence.split(), "</s>"]
    return sum(log10(entries, tokens[: i + 1], order) for i in range(1, len(tokens)))


SCORES = pytest.approx([expected(ENTRIES, sentence) for sentence in SENTENCES], abs=1e-5)


@pytest.fixture
def written(tmp_path):
    def written(text, name="m.arpa"):
        (tmp_path / name).write_text(text, "utf-8")
        return tmp_path / name

    return written


def patched(after, *lines):
    """With more lines, which the header counts."""
    order, place = len(after.split()), re.search(f"\t{after}(\t.*)?\n", TEXT).end()
    text = TEXT[:place] + "".join(f"{line}\n" for line in lines) + TEXT[place:]
    return re.sub(f"(?<=ngram {order}=)\\d+", lambda m: str(int(m[0]) + len(lines)), text)


REPEATS = {
    "'</s>' on lines 9 and 12. The first entry is used.": patched("fox", "0\t</s>\t-0.5"),
    "'red' on lines 10, 11, 12 and others.": patched("red", *["-3\tred"] * 3),
    "'<s> red' on lines 14 and 17.": patched("fox </s>", "-3\t<s> red\t-2"),
    "'red fox' on lines 15 and 16.": patched("red fox", "-3\tred fox\t-2"),
    "'<s> red fox' on lines 19 and 20.": patched("<s> red fox", "-3\t<s> red fox"),
    "It has 1 more repeated entry.": patched("fox </s>", "-3\tred fox", "-3\tfox </s>"),
}


@pytest.mark.parametrize("message", REPEATS)
def test_the_first_of_repeated_entries_stands(written, message):
    with pytest.warns(tallygram.DataWarning, match=re.escape(message)) as caught:
        model = tallygram.load(written(REPEATS[message]))
    assert len(caught) == 1
    assert model.score_many(SENTENCES).tolist() == SCORES
    assert tallygram.info(model.path, verify=True)["ngrams"] == [5, 3, 1]


@pytest.mark.parametrize("message", REPEATS)
def test_repeated_entries_score_as_in_kenlm(written, message):
    path = written(REPEATS[message])
    theirs = pytest.importorskip("kenlm").Model(str(path))
    ours = tallygram.load(path).score_many(SENTENCES)
    assert ours.tolist() == pytest.approx(list(map(theirs.score, SENTENCES)))


@pytest.mark.parametrize("unknown", ["<unk>", "<UNK>"])
def test_a_repeated_unknown_word_keeps_its_last_entry_as_in_kenlm(written, unknown):
    path = written(patched("fox", "-3\t<unk>\t-0.5").replace("<unk>", unknown))
    with pytest.warns(tallygram.DataWarning, match="on lines 7 and 12. The last entry is used"):
        assert tallygram.load(path).score("hen") == -5
    assert pytest.importorskip("kenlm").Model(str(path)).score("hen") == -5


entry = st.tuples(
    st.lists(st.sampled_from("ab"), min_size=1, max_size=3).map(tuple),
    st.tuples(st.sampled_from([-0.5, -1.25, -3]), st.sampled_from([0, 0, -0.25, 1.5])),
)


@pytest.mark.fuzz
@given(st.lists(entry, min_size=8, max_size=30), st.integers(1, 9))
def test_repeats_are_found_wherever_the_work_is_divided(tmp_path_factory, listed, each):
    listed = [*listed, *(((word,), (-1, -0.5)) for word in ["<s>", "</s>", "<unk>", "a", "b"])]
    # A mark keeps equal n-grams apart until the text is made.
    marked = {(*g[:-1], f"{g[-1]}@{i}@"): weights for i, (g, weights) in enumerate(listed)}
    path = tmp_path_factory.mktemp("arpa") / "m.arpa"
    path.write_text(re.sub(r"@\d+@", "", arpa_text(marked, 3)))
    with pytest.MonkeyPatch.context() as patch:
        use_sizing(patch, run.Sizing(40, each))
        model = tallygram.load(path)
    assert tallygram.info(model.path, verify=True)
    for sentence in ("a a a b a b b b a a", "b c a b c b a c a a c b b c"):
        assert model.score(sentence) == pytest.approx(expected(dict(listed[::-1]), sentence))


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2=3", "2=4", "line 3: the header promises 4 2-grams, and the file has 3"),
        ("2=3", "2=1", "line 3: the header promises 1 2-grams, and the file has 3"),
        ("3=1", "3=0", "line 4: the header promises 0 3-grams, and the file has 1"),
        ("3=1", "3=1\nngram 4=2", "line 5: the header promises 2 4-grams, and the file has 0"),
        ("1=5", "1=4", "line 2: the header promises 4 1-grams, and the file has 5"),
        ("1=5", "1=" + "9" * 18, "line 2: the header promises 999,"),
    ],
)
def test_a_header_that_miscounts_gets_a_warning_if_the_file_has_its_end(written, old, new, message):
    with pytest.warns(tallygram.DataWarning, match=message):
        model = tallygram.load(written(text := TEXT.replace(old, new)))
    assert model.score_many(SENTENCES).tolist() == SCORES
    with pytest.raises(tallygram.Error, match="cut short"):
        tallygram.load(written(text.replace("\\end\\", "")))


@pytest.mark.parametrize("how", ["compressed", "piped"])
def test_an_edited_file_may_be_compressed_or_piped(written, tmp_path, command, monkeypatch, how):
    data = gzip.compress(patched("red fox", "-3\tred fox\t-2").replace("1=5", "1=6").encode())
    (tmp_path / "m.arpa.gz").write_bytes(data)
    monkeypatch.setattr(sys, "stdin", io.TextIOWrapper(io.BufferedReader(io.BytesIO(data))))
    model, text = "-" if how == "piped" else tmp_path / "m.arpa.gz", "\n".join(SENTENCES)
    with pytest.warns(tallygram.DataWarning, match="'red fox' on lines 15 and 16"):
        scores = command(f"score {model} {written(text, 'text')}")
    assert list(map(float, scores.split())) == SCORES


@pytest.mark.parametrize(
    "number", [-98.999999, -99, -99.999, -100, -123.456, -9999, -999999999, -1e9, -3.4e38]
)
def test_a_number_of_any_size_is_exported_as_it_is(written, tmp_path, number):
    entries = ENTRIES | {("<unk>",): (number, -number), ("red", "fox"): (number, number)}
    model = tallygram.load(written(arpa_text(entries, 3)))
    model.save(export := tmp_path / "export.arpa")
    for ngram, weights in read_arpa(export).items():
        assert np.float32(weights).tolist() == np.float32(entries[ngram]).tolist()
    assert tallygram.load(export).score("hen red fox red") == model.score("hen red fox red")


def test_the_export_of_a_file_without_unk_scores_as_the_file_does_in_kenlm(written, tmp_path):
    path = written(arpa_text({g: w for g, w in ENTRIES.items() if g != ("<unk>",)}, 3))
    tallygram.load(path).save(tmp_path / "export.arpa")
    load = pytest.importorskip("kenlm").Model
    assert (
        load(str(tmp_path / "export.arpa")).score("hen") == load(str(path)).score("hen") == -101.5
    )


@pytest.mark.parametrize(
    ("options", "red", "fox", "text"),
    [
        ({"lowercase": True}, "RED", "Fox", "Red fox"),
        ({"fold_numbers": True}, "red", "12", "red 3.5"),
        ({"normalize": "nfc"}, "re\u0301d", "fox", "r\u00e9d fox"),
        ({"normalize": "nfkc"}, "red", "\ufb01x", "red fix"),
        ({"tokenizer": "words"}, "re\u0301d", "fox", "re\u0301d fox"),
    ],
)
def test_the_words_of_a_model_are_folded_as_its_text_is(written, tmp_path, options, red, fox, text):
    path = written(TEXT.replace("red", red).replace("fox", fox))
    with warnings.catch_warnings(action="error", category=tallygram.DataWarning):
        model = tallygram.import_arpa(path, output=tmp_path / "m", **options)
    model.save(tmp_path / "export.arpa")
    for scorer in (model, tallygram.load(tmp_path / "export.arpa")):
        assert scorer.score(text) == expected(ENTRIES, "red fox")


def test_of_words_that_fold_alike_the_listed_form_is_used_or_else_the_likeliest(written, tmp_path):
    words = {"RED": -0.25, "Hen": -3, "HEN": -2.5, "a\u00a0b": -4, "<UNK>": -5}
    path = written(arpa_text({(word,): (p, 0) for word, p in words.items()} | ENTRIES, 3))
    with pytest.warns(tallygram.DataWarning, match=r"cannot match 4 of the words .* such as 'RED'"):
        model = tallygram.import_arpa(path, output=tmp_path / "m", lowercase=True, normalize="nfkc")
    assert [model.score(word, False, False) for word in ("RED", "Hen", "cat")] == [-0.5, -2.5, -2]
    assert model.vocabulary[2:] == ("RED", "Hen", "hen", "a\u00a0b", "<UNK>", "red", "fox")


@pytest.mark.parametrize("is_imported", [False, True])
def test_every_command_that_folds_text_folds_a_model_in_capitals(
    written, tmp_path, command, is_imported
):
    upper = written(TEXT.replace("red", "RED").replace("fox", "FOX"), "upper.arpa")
    text, lower = written("\n".join(SENTENCES), "text"), written(TEXT)
    if is_imported:
        upper = tallygram.import_arpa(upper, output=tmp_path / "upper.zarr").path
    assert list(map(float, command(f"score {upper} {text} --lowercase").split())) == SCORES
    assert command(f"eval {upper} {text} --lowercase") == command(f"eval {lower} {text}")
    documents = written("\n".join(json.dumps({"text": s}) for s in SENTENCES), "documents.jsonl")
    command(f"score {upper} {documents} --lowercase -o {tmp_path / 'scores'}")
    assert pq.read_table(tmp_path / "scores")["log10_probability"].to_pylist() == SCORES
    mixed = tallygram.mix([upper, lower], lowercase=True, tune=text)
    assert mixed.vocabulary == ("</s>", "<unk>", "red", "fox")
    with warnings.catch_warnings(action="error", category=tallygram.DataWarning):
        result = tallygram.classify(text, classes={"upper": upper, "lower": lower}, lowercase=True)
    assert result["files"][0]["posteriors"] == {"upper": 0.5, "lower": 0.5}


def test_the_workers_of_a_cluster_get_the_folded_words(written, client):
    model = tallygram.load(written(TEXT.replace("red", "RED").replace("fox", "FOX")))
    found = model.evaluate(written("red fox", "text"), lowercase=True, client=client)
    assert found.log10_probability == expected(ENTRIES, "red fox")


def test_a_marker_in_capitals_beside_the_marker_stays_a_word(written, tmp_path):
    entries = ENTRIES | {("<UNK>",): (-3, 0), ("<S>",): (-4, 0), ("red", "<UNK>"): (-0.25, 0)}
    with pytest.warns(tallygram.DataWarning, match="lists both <unk> and <UNK>"):
        model = tallygram.load(written(arpa_text(entries, 3)))
    assert model.score("red <UNK> <S> hen") == expected(entries, "red <UNK> <S> hen")
    with pytest.warns(tallygram.DataWarning, match="KenLM will take the two for one"):
        model.save(tmp_path / "export.arpa")
    assert read_arpa(tmp_path / "export.arpa") == entries


def test_a_file_that_has_only_capital_markers_takes_them_in_either_case(written):
    model = tallygram.load(written(re.sub("<.*?>", lambda found: found[0].upper(), TEXT)))
    assert model.score_many(SENTENCES).tolist() == SCORES
    assert model.score("<S> red <UNK> </S>") == expected(ENTRIES, "red hen")


def test_an_empty_file_is_called_so(written):
    with pytest.raises(tallygram.Error, match=r"m\.arpa is empty"):
        tallygram.load(written(""))
