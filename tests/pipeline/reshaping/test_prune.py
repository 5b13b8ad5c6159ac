"""`prune` and the three limits, as a user meets them."""

import json
import math
import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tallygram
from pipeline.running.run import Sizing
from smoothing.registry import METHODS
from tallygram.settings.options import checked

from arpa_reference import arpa_text, log10, read_arpa
from building import contents, corpora, use_sizing, zipfian_lines

BACKOFF_METHODS = [name for name, make in METHODS.items() if make.is_backoff]


def size(model):
    return sum(model.info()["ngrams"])


def entries_of(model, folder):
    model.save(path := folder / "checked.arpa", force=True)
    return read_arpa(path)


def assert_sound(model, folder, has_suffixes=True, most_contexts=150):
    """Every context sums to one, and every n-gram's context and suffix are listed."""
    entries = entries_of(model, folder)
    for ngram in (ngram for ngram in entries if len(ngram) > 1):
        assert ngram[:-1] in entries
        assert ngram[1:] in entries or not has_suffixes
    contexts = sorted({ngram[:-1] for ngram in entries} | {g for g in entries if len(g) == 1})
    for context in random.Random(0).sample(contexts, min(most_contexts, len(contexts))):
        assert model.distribution(list(context)).sum() == pytest.approx(1, abs=3e-5), context
    assert tallygram.info(model.path, verify=True)
    return entries


@pytest.fixture(scope="module")
def full(statistics):
    return statistics.fit()


@pytest.fixture(scope="module")
def held_out():
    return zipfian_lines(2500)[1500:]


@settings(max_examples=25)
@given(
    sentences=corpora,
    order=st.integers(2, 5),
    method=st.sampled_from(["kneser-ney", "katz", "witten-bell", "mle", "add:lambda=1"]),
    share=st.floats(0, 1),
    part=st.integers(1, 20),
)
def test_any_limit_is_met_exactly_however_the_work_is_divided(
    tmp_path_factory, sentences, order, method, share, part
):
    model = tallygram.train(sentences=sentences, order=order, method=method)
    words = model.info()["ngrams"][0]
    limit = words + int(share * (size(model) - words))
    pruned = tallygram.prune(model, max_ngrams=limit, workers=1)
    assert size(pruned) == limit
    kept = assert_sound(pruned, folder := tmp_path_factory.mktemp("pruned"))
    assert kept.keys() <= entries_of(model, folder).keys()
    with pytest.MonkeyPatch.context() as patch:
        use_sizing(patch, Sizing(partition_tokens=10 + part))
        patch.setattr(Sizing, "items_per_part", lambda *_: 4 * part)
        divided = tallygram.prune(model, max_ngrams=limit, workers=3)
    assert contents(divided.path) == contents(pruned.path)


@pytest.mark.slow
@pytest.mark.parametrize("method", BACKOFF_METHODS)
def test_every_backoff_method_can_be_pruned(statistics, method, tmp_path):
    pruned = statistics.fit(method, order=3, max_ngrams="30%")
    assert size(pruned) == sum(statistics.info()["ngrams"][:3]) * 30 // 100
    assert_sound(pruned, tmp_path)
    assert pruned.distribution(["w1"]).min() > 0 or method == "mle"


@pytest.mark.slow
def test_a_cluster_gives_the_same_model(full, client, monkeypatch):
    expected = tallygram.prune(full, max_ngrams="20%")
    use_sizing(monkeypatch, Sizing(partition_tokens=2000))
    pruned = tallygram.prune(full, max_ngrams="20%", client=client)
    assert contents(pruned.path) == contents(expected.path)


def test_a_model_that_fits_stays_whole(full):
    for limit in ({"max_ngrams": "100%"}, {"max_ngrams": "5M"}, {"max_size": "1GB"}, {"order": 9}):
        assert contents(tallygram.prune(full, **limit).path) == contents(full.path)


def test_train_fit_and_prune_give_one_model_and_info_says_how(lines, statistics, full):
    pruned = tallygram.prune(full, max_ngrams="25%")
    record = {"max_ngrams": "25%", "unpruned_ngrams": full.info()["ngrams"]}
    for same in (
        tallygram.train(sentences=lines, order=4, max_ngrams="25%"),
        statistics.fit(max_ngrams="25%"),
    ):
        assert contents(same.path) == contents(pruned.path)
        assert same.info()["pruning"] == pruned.info()["pruning"] == record
    assert pruned.method == "kneser-ney"


def test_mix_and_import_take_the_limits(model, full, tmp_path):
    model.save(arpa := tmp_path / "m.arpa")
    imported = tallygram.import_arpa(arpa, output=tmp_path / "m", max_ngrams="2k")
    mixed = tallygram.mix([model, full], max_ngrams=2000)
    for pruned in (imported, mixed):
        assert size(pruned) == 2000
        assert_sound(pruned, tmp_path)


@pytest.mark.parametrize("name", ["m.zarr", "m.arpa", "m.arpa.gz"])
def test_max_size_is_that_of_the_output_as_written(full, name, tmp_path):
    def written():
        return sum(f.stat().st_size for f in (path, *path.rglob("*")) if f.is_file())

    full.save(path := tmp_path / name)
    limit = written() // 5
    pruned = tallygram.prune(full, output=path, max_size=limit, force=True)
    assert 0.98 * limit <= written() <= limit
    assert contents(pruned.path) == contents(tallygram.prune(full, max_ngrams=size(pruned)).path)


def test_max_size_is_filled_by_a_model_that_compresses_very_well(tmp_path):
    words = "abcdefg"
    sentences = [[a, b, c, d] for a in words for b in words for c in words for d in words]
    model = tallygram.train(sentences=sentences, order=5, method="witten-bell")
    pruned = tallygram.prune(model, output=(path := tmp_path / "m.arpa.xz"), max_size=4000)
    assert size(pruned) > 4000 / 4  # more than the first trial has
    assert 0.95 * 4000 <= path.stat().st_size <= 4000


def test_both_limits_hold_together(full):
    assert size(tallygram.prune(full, max_ngrams=1000, max_size="1MB")) == 1000
    assert tallygram.prune(full, max_ngrams="90%", max_size="40kB").info()["bytes"] <= 40_000


def test_a_lower_order_is_refitted_and_not_just_cut(full, held_out, tmp_path):
    pruned = tallygram.prune(full, order=2)
    assert pruned.info()["ngrams"] == full.info()["ngrams"][:2]
    assert_sound(pruned, tmp_path)
    cut = tallygram.prune(full, order=2, entropy_threshold=0)
    assert cut.probability("w1", "w2") == pytest.approx(full.probability("w1", "w2"), 1e-5)
    assert (
        pruned.evaluate(sentences=held_out).perplexity < cut.evaluate(sentences=held_out).perplexity
    )
    assert_sound(unigrams := tallygram.prune(full, order=1), tmp_path)
    assert unigrams.order == 1


def test_the_words_that_go_leave_their_probability_to_unk(lines, tmp_path):
    model = tallygram.train(sentences=lines, min_count=5)
    listed = model.vocabulary[2:60]
    (path := tmp_path / "words").write_text("\n".join([*listed, "zeppelin"]), "utf-8")
    with pytest.warns(tallygram.DataWarning, match="lacks 1 of the words .* 'zeppelin'"):
        pruned = tallygram.prune(model, vocab=path)
    assert pruned.vocabulary == model.vocabulary[:60]
    entries = assert_sound(pruned, tmp_path)
    assert entries.keys() == {
        g for g in entries_of(model, tmp_path) if {*g} <= {"<s>", *pruned.vocabulary}
    }
    with_unk = [ngram[:-1] for ngram in entries if ngram[-1] == "<unk>"]
    assert len(with_unk) > 10
    for context in map(list, with_unk):
        before = model.distribution(context)
        expected = [before[0], before[1] + before[60:].sum(), *before[2:60]]
        assert pruned.distribution(context) == pytest.approx(expected, rel=2e-4)


def test_the_spelling_model_and_the_tokenizer_are_kept(lines):
    model = tallygram.train(sentences=lines, spelling_model=2, lowercase=True)
    for limit in ({"max_ngrams": "20%"}, {"max_size": "50kB"}, {"entropy_threshold": 1e-4}):
        pruned = tallygram.prune(model, **limit)
        assert pruned.info()["tokenizer"] == model.info()["tokenizer"]
        assert pruned.score("W7777777") < pruned.score("W777") < pruned.score("W1")


def relative_entropy(entries, ngram, order):
    """What dropping one n-gram costs, summed over the whole vocabulary, as Stolcke defines it."""
    context, words = ngram[:-1], [g for g in entries if len(g) == 1 and g != ("<s>",)]
    old = {w: 10 ** log10(entries, context + w, order) for w in words}
    lower = {w: 10 ** log10(entries, context[1:] + w, order) for w in words}
    unlisted = [w for w in words if context + w not in entries or context + w == ngram]
    weight = sum(old[w] for w in unlisted) / sum(lower[w] for w in unlisted)
    prefixes = [context[: n + 1] for n in range(len(context))]
    chance = sum(log10(entries, ("</s>",) if g == ("<s>",) else g, order) for g in prefixes)
    return 10**chance * sum(old[w] * math.log(old[w] / (weight * lower[w])) for w in unlisted)


@pytest.mark.parametrize("method", ["kneser-ney", "katz"])
def test_the_entropy_threshold_is_stolckes(method, tmp_path):
    model = tallygram.train(sentences=zipfian_lines(150, 20), method=method)
    before, threshold = entries_of(model, tmp_path), 4e-4
    worthy = [
        g for g in before if len(g) > 1 and math.expm1(relative_entropy(before, g, 3)) >= threshold
    ]
    expected = {g[:n] for g in worthy for n in (2, 3)} | {g for g in before if len(g) == 1}
    assert 0.1 < len(expected) / len(before) < 0.7
    after = assert_sound(tallygram.prune(model, entropy_threshold=threshold), tmp_path, False)
    assert after.keys() == expected
    assert [after[g][0] for g in after] == pytest.approx([before[g][0] for g in after], abs=3e-6)


@pytest.mark.parametrize("method", ["kneser-ney", "katz"])
def test_refitting_beats_the_threshold_at_the_same_size(statistics, held_out, method):
    model = statistics.fit(method)
    theirs = tallygram.prune(model, entropy_threshold=1e-4)
    ours = tallygram.prune(model, max_ngrams=size(theirs))
    assert (
        ours.evaluate(sentences=held_out).perplexity
        < theirs.evaluate(sentences=held_out).perplexity
    )


def spoil(entries, how, rng):
    longer = [g for g in entries if len(g) > 1]
    some = rng.sample(longer, len(longer) // 10)
    if how == "holes":
        return {g: values for g, values in entries.items() if g not in {*some}}
    if how == "positive weights":
        return entries | {g: (p, 0.4) for g, (p, _) in entries.items() if len(g) < 3}
    if how == "-99":
        return entries | {g: (-99, -99 * (len(g) < 3)) for g in some} | {("<unk>",): (-99, 0)}
    if how == "sums":
        return {g: (min(p + rng.uniform(-0.3, 0.3), 0), b) for g, (p, b) in entries.items()}
    padding = [("<s>",), ("<s>", "<s>"), ("<s>", "<s>", "w1"), ("</s>", "<s>"), ("</s>", "w1")]
    return entries | dict.fromkeys(padding, (-1.0, 0))


@pytest.mark.parametrize("how", ["holes", "positive weights", "-99", "sums", "padding"])
def test_a_foreign_model_is_repaired_before_its_size_is_judged(how, tmp_path, monkeypatch):
    use_sizing(monkeypatch, Sizing(partition_tokens=500))
    model = tallygram.train(sentences=zipfian_lines(200, 40))
    entries = spoil(entries_of(model, tmp_path), how, random.Random(0))
    (path := tmp_path / "foreign.arpa").write_text(arpa_text(entries, 3), "utf-8")
    foreign = tallygram.load(path)
    whole = tallygram.prune(foreign, max_ngrams="1M")
    filled = assert_sound(whole, tmp_path, most_contexts=1000)
    assert (len(filled) > len(entries)) == (how == "holes")
    for limit in ("100%", "30%"):
        assert_sound(pruned := tallygram.prune(foreign, max_ngrams=limit), tmp_path)
        assert size(pruned) == min(len(entries) * int(limit[:-1]) // 100, len(filled))
    assert_sound(tallygram.prune(foreign, entropy_threshold=1e-4), tmp_path, has_suffixes=False)


def test_filling_the_holes_of_a_normalized_model_changes_no_score(full, held_out, tmp_path):
    holed = tallygram.prune(full, entropy_threshold=3e-5)
    filled = tallygram.prune(holed, max_ngrams="1M")
    assert size(filled) > size(holed)
    assert_sound(filled, tmp_path)
    assert filled.score_many(held_out) == pytest.approx(holed.score_many(held_out), abs=1e-3)


def test_a_tuning_text_keeps_what_text_like_it_needs(tmp_path, monkeypatch):
    def renamed(lines):
        return [line.replace("w", "v") for line in lines]

    lines = zipfian_lines(2400, 60)
    model = tallygram.train(sentences=lines[:1500] + renamed(lines[1500:1800]))
    (path := tmp_path / "tune.txt").write_text("\n".join(renamed(lines[1800:2100])), "utf-8")
    plain, tuned = (tallygram.prune(model, max_ngrams="8%", tune=text) for text in (None, path))
    assert size(tuned) == size(plain)
    assert_sound(tuned, tmp_path)
    before, after = (m.evaluate(sentences=renamed(lines[2100:])).perplexity for m in (plain, tuned))
    assert after < 0.95 * before
    use_sizing(monkeypatch, Sizing(partition_tokens=200))
    assert contents(tallygram.prune(model, max_ngrams="8%", tune=path).path) == contents(tuned.path)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({}, "Give --max-ngrams, --max-size"),
        ({"max_ngrams": 100}, r"has 30\d of them.\n.*--vocab-size"),
        ({"max_ngrams": "0.1%"}, r"0.1%, which is \d\d n-grams, cannot be met"),
        ({"max_size": "1kB"}, r"need at least [\d,]+ bytes.\n.*--vocab-size"),
        ({"max_ngrams": 0.1}, "a share such as 10%"),
        ({"max_ngrams": "2,5M"}, "a share such as 10%"),
        ({"max_ngrams": "120%"}, "a share such as 10%"),
        ({"max_size": "MB"}, "a size such as 50MB"),
        ({"entropy_threshold": "-1"}, "a number from 0 up"),
        ({"entropy_threshold": 1e-8, "max_ngrams": "1M"}, "not both"),
        ({"entropy_threshold": 1e-8, "tune": "any.txt"}, "--tune chooses n-grams for a size"),
    ],
)
def test_what_cannot_be_done_is_refused(full, options, message, tmp_path):
    with pytest.raises(tallygram.Error, match=message):
        tallygram.prune(full, output=tmp_path / "m", **options)
    assert not list(tmp_path.iterdir())


def test_the_smallest_size_that_the_error_names_can_be_met(full, tmp_path):
    with pytest.raises(tallygram.Error, match="need at least") as refusal:
        tallygram.prune(full, output=(path := tmp_path / "m.arpa"), max_size=10)
    least = int(str(refusal.value).split("at least ")[1].split()[0].replace(",", ""))
    tallygram.prune(full, output=path, max_size=least)
    assert path.stat().st_size <= least


def test_training_refuses_a_limit_before_it_fits(lines, statistics, monkeypatch):
    with pytest.raises(tallygram.Error, match="no backoff model"):
        tallygram.prune(statistics.fit("enhanced-deleted"), max_ngrams="50%")
    monkeypatch.delattr("tallygram.statistics.fit_model")
    with pytest.raises(tallygram.UsageError, match="no backoff model"):
        tallygram.train(sentences=lines, method="enhanced-deleted", max_ngrams="50%")
    for limit in ({"max_ngrams": 100}, {"max_size": 1000}):
        with pytest.raises(tallygram.Error, match="cannot be met"):
            tallygram.train(sentences=lines, **limit)


@pytest.mark.parametrize(
    ("given", "meant"),
    [
        ("2M", 2_000_000),
        ("1.5k", 1500),
        ("2,000,000", 2_000_000),
        (2e6, 2_000_000),
        ("2.5 %", "2.5%"),
    ],
)
def test_the_ways_to_write_a_number_of_ngrams(given, meant):
    assert checked("max_ngrams", given) == meant


def test_the_size_curve_is_what_train_gives_at_each_size(lines, held_out, tmp_path, command):
    for name, own in {"train": lines, "test": held_out}.items():
        (tmp_path / name).write_text("\n".join(own), "utf-8")
    texts = f"{tmp_path}/train --test {tmp_path}/test --order 3"
    printed = command(f"compare {texts} --method kneser-ney --size-curve -o {tmp_path}/out")
    [row] = json.loads((tmp_path / "out" / "results.json").read_text())
    assert [point["percent"] for point in row["size_curve"]] == [100, 50, 20, 10, 5]
    point = row["size_curve"][3]
    pruned = tallygram.train(tmp_path / "train", max_ngrams="10%", output=tmp_path / "m.arpa")
    assert point["ngrams"] == size(pruned)
    assert point["arpa_bytes"] == (tmp_path / "m.arpa").stat().st_size
    assert point["perplexity"] == pytest.approx(pruned.evaluate(sentences=held_out).perplexity)
    assert f"{point['perplexity']:.2f}" in printed
    assert "Perplexity by number of n-grams" in (tmp_path / "out" / "report.html").read_text(
        "utf-8"
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("method", "targets"),
    [("enhanced-kneser-ney", {"10%": 223, "2%": 283}), ("kneser-ney", {"10%": 243.5})],
)
def test_wikitext(wikitext, data, method, targets):
    whole = wikitext.fit(method)
    for share, at_most in targets.items():
        pruned = tallygram.prune(whole, max_ngrams=share)
        assert pruned.evaluate(data("wikitext-2", "test")).perplexity <= at_most
