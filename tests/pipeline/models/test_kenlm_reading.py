"""KenLM's own binaries, as models."""

import contextlib
import json
import os
import pickle
import struct
import subprocess

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tallygram
import tallygram.kenlm
from tallygram.loading import sole_store

import arpa_reference
from binaries import THEIR_FILES, load_quietly, token_scores, write_binary

TRIES = [name for name in THEIR_FILES if name != "probing.bin"]


@pytest.fixture(scope="module")
def sentences(data):
    return [*data("kenlm", "test")[0].read_text("utf-8").splitlines(), "", "the <unk> of"]


@pytest.mark.parametrize("name", THEIR_FILES)
def test_every_way_to_score_gives_kenlms_very_numbers(kenlm, data, sentences, name):
    [path] = data("kenlm", name)
    ours, theirs = tallygram.load(path), load_quietly(kenlm, path)
    for bos in (True, False):
        expected = token_scores(theirs, sentences, bos=bos)
        assert token_scores(ours, sentences, bos=bos) == expected
        assert token_scores(ours, map(str.split, sentences), bos=bos) == expected
        total = ours.evaluate(sentences=sentences[:-2], no_bos=not bos).log10_probability
        assert total == pytest.approx(sum(log10 for log10, _, _ in expected[:-5]), rel=1e-12)
    words = sentences[0].split()
    for i, (log10, _, _) in enumerate(list(theirs.full_scores(sentences[0]))[:-1]):
        assert ours.probability(words[i], ["<s>", *words[:i]]) == pytest.approx(10**log10)
    assert pickle.loads(pickle.dumps(ours)).score(sentences[0]) == ours.score(sentences[0])


def test_eval_agrees_with_what_query_printed(data):
    *_, with_oov, without, oov, tokens = data("kenlm", "trie-qa.query")[0].read_text().splitlines()
    result = tallygram.load(*data("kenlm", "trie-qa.bin")).evaluate(data("kenlm", "test"))
    printed = [float(line.split("\t")[1]) for line in (with_oov, without, oov, tokens)]
    found = result.perplexity, result.perplexity_without_oov, result.oov, result.tokens
    assert found == pytest.approx(printed, rel=1e-6)


@pytest.mark.parametrize("name", ["probing.bin", "trie-a.bin"])
def test_the_applications_take_a_binary(data, tmp_path, name):
    [path], arpa = data("kenlm", name), tallygram.load(*data("kenlm", "model"))
    binary = tallygram.load(path)
    assert sorted(binary.vocabulary) == sorted(arpa.vocabulary)
    assert binary.distribution("<s> of the").sum() == pytest.approx(1, abs=1e-4)
    ours, expected = (tallygram.predict(m, "one of the", top=1) for m in (path, arpa))
    assert ours[0]["word"] == expected[0]["word"]
    assert "<s>" not in " ".join(map(str, tallygram.generate(path, count=20)))
    (tmp_path / "docs.jsonl").write_text('{"text": "THE CITY OF"}\n')
    binary.score_documents(tmp_path / "docs.jsonl", output=tmp_path / "out", lowercase=True)
    assert tallygram.info(tmp_path / "out")["tokens"] == 4


@pytest.mark.parametrize("name", ["trie.bin", "trie-a.bin"])
def test_a_trie_exports_the_arpa_file_that_it_was_built_from(data, tmp_path, name):
    tallygram.load(*data("kenlm", name)).save(tmp_path / "m.arpa")
    found, expected = map(arpa_reference.read_arpa, (tmp_path / "m.arpa", *data("kenlm", "model")))
    assert found.keys() == expected.keys()
    assert np.allclose([found[key] for key in expected], list(expected.values()), atol=1e-6)


@pytest.mark.parametrize("name", TRIES)
def test_a_trie_can_be_converted_pruned_and_mixed(data, sentences, tmp_path, name):
    [path] = data("kenlm", name)
    expected = (trie := tallygram.load(path)).score_many(sentences)
    trie.save(tmp_path / "m.zarr")
    trie.save(tmp_path / "m.probing", format="kenlm")
    imported = tallygram.import_arpa(path, output=tmp_path / "imported")
    for copy in (imported, *map(tallygram.load, tmp_path.glob("m.*"))):
        assert copy.score_many(sentences) == pytest.approx(expected, rel=1e-6)
    pruned = tallygram.prune(path, max_ngrams=5000)
    assert sum(pruned.info()["ngrams"]) == 5000
    arpa_reference.assert_normalized(pruned, ["the", "of"], 1e-4)
    mixed = tallygram.mix([path, *data("kenlm", "model")])
    assert mixed.score_many(sentences) == pytest.approx(expected, rel=0.02)


def test_a_probing_file_says_why_it_cannot_be_converted(data, model, tmp_path):
    [path] = data("kenlm", "probing.bin")
    for attempt in (
        lambda: tallygram.load(path).save(tmp_path / "m.arpa"),
        lambda: tallygram.load(path).save(tmp_path / "m.zarr"),
        lambda: tallygram.import_arpa(path, output=tmp_path / "m"),
        lambda: tallygram.prune(path, max_ngrams=5000),
        lambda: tallygram.mix([path, model]),
    ):
        with pytest.raises(tallygram.Error, match="keeps only hashes of its n-grams"):
            attempt()
    assert not list(tmp_path.iterdir())


@pytest.mark.parametrize("form", ["kenlm", "kenlm-trie"])
def test_a_file_without_words_scores_and_says_what_it_cannot(model, lines, text, tmp_path, form):
    binary = tallygram.load(write_binary(model.path, tmp_path / "m", form, has_words=False))
    assert binary.evaluate(text).perplexity == pytest.approx(model.evaluate(text).perplexity)
    assert binary.score(lines[0].split()) == pytest.approx(model.score(lines[0]))
    assert ("w1" in binary, "never" in binary) == (True, False)
    for attempt in (
        lambda: binary.vocabulary,
        lambda: tallygram.predict(binary, "w1"),
        lambda: binary.save(tmp_path / "m.arpa"),
    ):
        with pytest.raises(tallygram.Error, match=r"without its words \(build_binary -v\)"):
            attempt()
    (upper := tmp_path / "upper.txt").write_text("W1 W2\n")
    assert binary.evaluate(upper, lowercase=True).oov == 0


@pytest.mark.parametrize(
    "flags",
    ["probing", "-p 3 -v probing", "trie", "-v -a 3 trie", "-q 4 trie", "-q 9 -b 3 -a 64 trie"],
)
def test_whatever_build_binary_writes(kenlm, kenlm_program, data, lines, tmp_path, flags):
    sources = [
        (path, ["looking on a little more loin", "a b also would consider higher x"])
        for path in data("arpa", "t")
    ]
    for order in range(2, 7):
        tallygram.train(sentences=lines, order=order, output=(arpa := tmp_path / f"{order}.arpa"))
        sources.append((arpa, [*lines[:50], "w3 never w2 w1"]))
    tallygram.prune(arpa, entropy_threshold=1e-5, output=tmp_path / "holes.arpa")
    for arpa, sentences in [*sources, (tmp_path / "holes.arpa", lines[:200])]:
        command = [kenlm_program("build_binary"), *flags.split(), arpa, tmp_path / "m"]
        subprocess.run(command, check=True, capture_output=True)
        expected = token_scores(load_quietly(kenlm, tmp_path / "m"), sentences)
        assert token_scores(tallygram.load(tmp_path / "m"), sentences) == expected
        assert tallygram.info(tmp_path / "m", verify=True)


def test_a_file_with_rest_costs(kenlm, kenlm_program, statistics, lines, tmp_path):
    for order in (1, 2, 3):
        statistics.fit(order=order, output=tmp_path / f"{order}.arpa")
    command = [kenlm_program("build_binary"), "-r", "1.arpa 2.arpa", "3.arpa", "m"]
    subprocess.run(command, check=True, capture_output=True, cwd=tmp_path)
    expected = token_scores(load_quietly(kenlm, tmp_path / "m"), lines[:99])
    assert token_scores(tallygram.load(tmp_path / "m"), lines[:99]) == expected
    assert tallygram.info(tmp_path / "m", verify=True)


@pytest.mark.parametrize("options", [{"lowercase": True}, {"tokenizer": "chars"}], ids=str)
def test_the_options_of_training_can_be_repeated(lines, tmp_path, command, options):
    """They may be keywords, flags, or in a profile."""
    trained = tallygram.train(
        sentences=lines, output=(path := tmp_path / "m"), format="kenlm", **options
    )
    [(key, value)] = options.items()
    (profile := tmp_path / "p.toml").write_text(f"{key} = {json.dumps(value)}")
    expected = pytest.approx(trained.score("W1 w2"), rel=1e-6)
    assert tallygram.load(path).score("W1 w2") != expected
    for model in (tallygram.load(path, **options), tallygram.load(path, config=profile)):
        assert model.score("W1 w2") == expected == pickle.loads(pickle.dumps(model)).score("W1 w2")
        assert model.evaluate(sentences=["W1 w2"]).log10_probability == expected
    assert tallygram.generate(path, "W1", **options) == tallygram.generate(trained, "W1")
    [ours], [theirs] = (tallygram.choose(m, "w2 {W1|W3}", **options) for m in (path, trained))
    assert ours["odds"] == pytest.approx(theirs["odds"], rel=1e-4)
    flag = f"--{key} {value}".replace(" True", "")
    assert command(f"predict {path} W1 {flag}") == command(f"predict {trained.path} W1")


def test_a_profile_does_not_change_how_a_zarr_model_reads(model, tmp_path):
    (profile := tmp_path / "p.toml").write_text("lowercase = true")
    assert tallygram.load(model.path, config=profile).tokenize("W1") == ["W1"]
    assert tallygram.load(model.path, lowercase=True).tokenize("W1") == ["w1"]


def test_a_context_that_is_marked_as_having_no_continuation(data, tmp_path):
    """build_binary may mark one that has, and KenLM then never reaches those n-grams."""
    content = data("kenlm", "trie.bin")[0].read_bytes()
    model = tallygram.load(*data("kenlm", "trie.bin"))
    backoff = struct.pack(
        "<f", model._store.ngrams(1, range(2378)).backoff[model.vocabulary.index("of") + 1]
    )
    (tmp_path / "m").write_bytes(content.replace(backoff, struct.pack("<f", -0.0)))
    marked = tallygram.load(tmp_path / "m")
    assert marked.probability("the", "of") == model.probability("the")
    assert list(marked.full_scores("of the"))[1][1] == 1


def test_a_binary_at_a_url(model, tmp_path):
    url = f"memory://{tmp_path.name}/m.bin"
    for _ in range(2):
        model.save(url, format="kenlm", force=True)
    assert tallygram.load(url).score("w1 w2") == pytest.approx(model.score("w1 w2"))
    assert sole_store([url], "kenlm") == url


def changed(content, at, new):
    return content[:at] + new + content[at + len(new) :]


@pytest.mark.parametrize(
    ("name", "change", "message"),
    [
        ("trie.bin", lambda b: b.replace(b"version 5", b"version 4"), "version 4 of the format"),
        ("trie.bin", lambda b: changed(b, 34, b"incomplete\n"), "did not finish"),
        ("trie.bin", lambda b: changed(b, 60, struct.pack(">f", 1)), "big-endian"),
        ("trie.bin", lambda b: b.replace(b"\n", b"\r\n"), "copied as text"),
        ("trie.bin", lambda b: changed(b, 104, b"\7"), "version 7 of its structure"),
        ("trie.bin", lambda b: changed(b, 96, b"\7"), "the structure 7"),
        ("trie.bin", lambda b: changed(b, 114, b"\7"), "sizes in its header are impossible"),
        ("trie.bin", lambda b: changed(b, 160, bytes(8)), "vocabulary is in disorder"),
        ("trie-q.bin", lambda b: changed(b, 152 + 8 * 2378, b"\1"), "1 of its quantizing"),
        ("probing.bin", lambda b: b[:60], "cut short, with 60 bytes"),
        ("probing.bin", lambda b: b[:100_000], "cut short, with 100,000 bytes"),
        ("probing.bin", lambda b: b[:-1], "cut short, with 2,377 of 2,378 words"),
        ("probing.bin", lambda b: b.replace(b"\0the\0", b"\0thy\0"), "words disagrees"),
        ("probing.bin", lambda b: changed(b, 62_000, b"\1 of 7!" * 20_000), "damaged"),
        ("probing.bin", lambda b: changed(b, 100_000, bytes(50_000)), "2-grams are in disorder"),
        ("trie-a.bin", lambda b: changed(b, 80_000, bytes(500)), "1-grams are in disorder"),
        ("trie.bin", lambda b: changed(b, 20_000, b"\1" * 100_000), "damaged"),
    ],
)
def test_a_bad_file_gets_a_clear_error(data, sentences, tmp_path, name, change, message):
    (path := tmp_path / "m").write_bytes(change(data("kenlm", name)[0].read_bytes()))
    for use in (
        lambda: tallygram.load(path).score(" ".join(sentences[:5])),
        lambda: tallygram.load(path).evaluate(sentences=sentences),
        lambda: tallygram.info(path, verify=True),
    ):
        with pytest.raises(tallygram.Error, match=message):
            use()
    with pytest.raises((OSError, tallygram.Error), match=message):
        tallygram.kenlm.Model(path).score(" ".join(sentences[:5]))


@pytest.mark.parametrize(
    ("name", "start", "size"), [("probing.bin", 61_900, 165_000), ("trie.bin", 20_000, 75_000)]
)
def test_damage_that_opening_misses_is_met_in_scoring(
    data, tmp_path, monkeypatch, name, start, size
):
    monkeypatch.setattr("pipeline.models.kenlm.model._spots", lambda size: [])
    (path := tmp_path / "m").write_bytes(
        changed(data("kenlm", name)[0].read_bytes(), start, b"\1" * size)
    )
    model, line = tallygram.load(path), "one of the best"
    for use in (
        lambda: model.score(line),
        lambda: model.score_many([line]),
        lambda: model.advance(model.advance(model.begin(), "of")[1], "the"),
        lambda: tallygram.kenlm.Model(path).score(line),
    ):
        with pytest.raises(tallygram.Error, match="damaged"):
            use()


@pytest.fixture(scope="module")
def small_files(lines, tmp_path_factory):
    model, folder = tallygram.train(sentences=lines[:12], order=4), tmp_path_factory.mktemp("small")
    kinds = [*THEIR_FILES.values(), ("kenlm", {"has_words": False})]
    kinds += [("kenlm-trie", {"has_words": False, "quantize": 2})]
    return [write_binary(model.path, folder / "m", f, **own).read_bytes() for f, own in kinds]


edits = st.tuples(
    st.floats(0, 1) | st.floats(0, 0.02),
    st.binary(min_size=1, max_size=9) | st.sampled_from([bytes(300), b"\xff" * 300, b"\1" * 3000]),
)


@pytest.mark.fuzz
@settings(max_examples=int(os.environ.get("TALLYGRAM_FUZZ_EXAMPLES", 300)))
@given(
    st.integers(0, 6),
    st.lists(edits, min_size=1, max_size=4),
    st.floats(0.5, 4),
    st.binary(min_size=56, max_size=56),
)
def test_no_damage_leads_outside_the_file(
    small_files, lines, tmp_path_factory, kind, edits, kept, state
):
    content = small_files[kind]
    for share, new in edits:
        content = changed(content, 34 + int(share * (len(content) - 34)), new)[: len(content)]
    path = tmp_path_factory.getbasetemp() / "damaged"
    path.unlink(missing_ok=True)
    path.write_bytes(content[: int(kept * len(content))])
    try:
        with pytest.MonkeyPatch.context() as patch:  # as in a large file, whose spots may be sound
            patch.setattr("pipeline.models.kenlm.model._spots", lambda size: [])
            model = tallygram.load(path)
    except tallygram.Error as error:
        assert "KenLM binary" in str(error)  # noqa: PT017
        return
    for use in (
        lambda: model.score_many(lines[:20]),
        lambda: [model.score(line) for line in lines[:12]],
        lambda: model.distribution(lines[0]),
        lambda: model.advance(state[:4] + model.begin()[4:8] + state[8:], "w1")[0],
    ):
        with contextlib.suppress(tallygram.Error), np.errstate(over="ignore"):
            assert not np.isnan(use()).any()
    with contextlib.suppress(tallygram.Error):
        model._store._check(lambda size: [range(size // 2, size)])
    with contextlib.suppress(tallygram.Error):
        model.save(path.with_name("damaged.arpa"), force=True, quiet=True)
