"""Our binaries, against KenLM's own files and in its module."""

import gzip
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tallygram
from pipeline.running.run import Sizing

import arpa_reference
from binaries import THEIR_FILES, awkward_sentences, load_quietly, token_scores, write_binary
from building import use_sizing

FORMS = ["kenlm", "kenlm-trie"]
TINY = Sizing(partition_tokens=300)


def assert_right_in_kenlm(kenlm, model, path, sentences):
    theirs = np.array(token_scores(load_quietly(kenlm, path), sentences))
    expected = np.array(token_scores(model, sentences))
    possible = expected[:, 0] > -90
    assert theirs[possible][:, [0, 2]] == pytest.approx(expected[possible][:, [0, 2]], abs=2e-5)
    assert (theirs[~possible, 0] < -90).all()
    assert token_scores(tallygram.load(path), sentences) == list(map(tuple, theirs.tolist()))
    assert tallygram.info(path, verify=True)["order"] == model.order


@pytest.mark.parametrize("sizing", [Sizing(), TINY])
@pytest.mark.parametrize("name", [name for name in THEIR_FILES if name != "probing.bin"])
def test_a_trie_is_build_binarys_byte_for_byte(data, tmp_path, monkeypatch, name, sizing):
    use_sizing(monkeypatch, sizing)
    (form, options), [arpa], [theirs] = (
        THEIR_FILES[name],
        data("kenlm", "model"),
        data("kenlm", name),
    )
    assert write_binary(arpa, tmp_path / "m", form, **options).read_bytes() == theirs.read_bytes()


def test_a_probing_file_has_build_binarys_entries(data, tmp_path):
    """Their places depend on the order of insertion. The sign bits are compared too."""
    ours = write_binary(*data("kenlm", "model"), tmp_path / "m", "kenlm")
    tables = []
    for path in (ours, *data("kenlm", "probing.bin")):
        content, layout = tallygram.load(path)._store._structure
        slots = (content[at : at + n * width].reshape(n, width) for at, n, width in layout[1:])
        tables.append([sorted(map(bytes, table)) for table in slots])
        tables[-1].append(content[layout[0, 0] + 16 : layout[1, 0]].tobytes())  # after <s>
        tables[-1] += [
            content[:144].tobytes(),
            content[layout[-1, 0] :][layout[-1, 1] * 12 :].tobytes(),
        ]
    assert tables[0] == tables[1]


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("order", [2, 3, 4, 5, 6])
def test_kenlm_scores_every_order_as_we_do(kenlm, lines, tmp_path, form, order):
    model = tallygram.train(sentences=lines, order=order, output=tmp_path / "m", format=form)
    assert_right_in_kenlm(kenlm, model, tmp_path / "m", awkward_sentences(lines))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize(
    "options",
    [
        {"method": "mle"},
        {"method": "katz", "prune": "1,1,2"},
        {"max_ngrams": "30%"},
        {"entropy_threshold": 1e-4},
        {"prune": "0,9999"},
    ],
    ids=str,
)
def test_kenlm_scores_pruned_models_as_we_do(kenlm, statistics, lines, tmp_path, form, options):
    model = statistics.fit(output=tmp_path / "m", format=form, **options)
    assert_right_in_kenlm(kenlm, model, tmp_path / "m", awkward_sentences(lines))


@pytest.mark.parametrize("form", FORMS)
@pytest.mark.parametrize("name", ["test.", "test_nounk", "toy0", "toy1"])
def test_odd_files_score_as_their_arpa_does_in_kenlm(kenlm, data, tmp_path, form, name):
    [arpa] = data("arpa", name)
    tallygram.load(arpa).save(tmp_path / "m", format=form)
    ngrams = [" ".join(ngram) for ngram in arpa_reference.read_arpa(arpa)]
    sentences = [*ngrams, *(f"{a} {b}" for a in ngrams[::3] for b in ngrams[::2])]
    for bos in (True, False):
        ours, theirs = (
            np.array(token_scores(load_quietly(kenlm, path), sentences, bos=bos))
            for path in (tmp_path / "m", arpa)
        )
        assert ours == pytest.approx(theirs, abs=1e-5)


weights = st.tuples(st.sampled_from([-0.5, -1.25, -3]), st.sampled_from([0, 0, -0.25, 0.125]))
ngrams = st.lists(st.sampled_from("abc"), min_size=2, max_size=4).map(tuple)


@pytest.mark.fuzz
@given(
    st.dictionaries(ngrams, weights, max_size=25),
    st.integers(1, 9),
    st.text("abcd", min_size=9),
    st.sampled_from([("kenlm", {"multiplier": 1.01}), ("kenlm-trie", {"quantize": 6})]),
)
def test_any_holes_are_filled(tmp_path_factory, longer, each, sentence, kind):
    folder = tmp_path_factory.mktemp("holes")
    entries = {(word,): (-1, -0.5) for word in ["c", "<s>", "</s>", "<unk>", "a", "b"]} | longer
    (folder / "arpa").write_text(arpa_reference.arpa_text(entries, 4))
    with pytest.MonkeyPatch.context() as patch:
        use_sizing(patch, Sizing(40, each))
        binary = write_binary(folder / "arpa", folder / "m", kind[0], **kind[1])
    assert tallygram.info(binary, verify=True)
    words = ["<s>", *sentence, *(word for ngram in longer for word in ngram), "</s>"]
    expected = [arpa_reference.log10(entries, words[: i + 1], 4) for i in range(1, len(words))]
    found = [log10 for log10, _, _ in tallygram.load(binary).full_scores(words[1:-1])]
    assert found == pytest.approx(expected)


@pytest.mark.parametrize(
    ("form", "options"),
    [("kenlm", {}), ("kenlm", {"multiplier": 1.001}), ("kenlm-trie", {"quantize": 4})],
)
def test_the_division_of_the_work_changes_no_byte(
    kenlm, model, tmp_path, monkeypatch, form, options
):
    whole = write_binary(model.path, tmp_path / "whole", form, **options)
    use_sizing(monkeypatch, TINY)
    assert (
        write_binary(model.path, tmp_path / "m", form, **options).read_bytes() == whole.read_bytes()
    )
    assert tallygram.info(whole, verify=True)
    assert load_quietly(kenlm, whole).score("w1 w2") == pytest.approx(model.score("w1 w2"), rel=0.1)


@pytest.mark.parametrize("options", [{"format": "kenlm"}, {"format": "kenlm-trie", "quantize": 8}])
def test_a_cluster_writes_and_reads_the_same_file(model, lines, tmp_path, client, options):
    model.save(tmp_path / "here", **options)
    model.save(tmp_path / "there.gz", client=client, **options)
    assert gzip.decompress((tmp_path / "there.gz").read_bytes()) == (tmp_path / "here").read_bytes()
    loaded = tallygram.load(tmp_path / "there.gz")
    assert loaded.evaluate(sentences=lines, client=client) == loaded.evaluate(sentences=lines)


@pytest.mark.parametrize("options", [{"format": "kenlm"}, {"format": "kenlm-trie", "quantize": 4}])
def test_a_size_limit_is_that_of_the_binary(statistics, tmp_path, options):
    statistics.fit(output=tmp_path / "m", max_size="40kB", **options)
    assert 38_000 < (tmp_path / "m").stat().st_size <= 40_000


@pytest.mark.parametrize("form", FORMS)
def test_what_the_format_cannot_hold_is_refused_or_warned_of(lines, tmp_path, form):
    def train(**options):
        with warnings.catch_warnings(record=True, action="always") as caught:
            options = {"sentences": lines[:50], **options}
            tallygram.train(output=tmp_path / "m", format=form, force=True, **options)
        return " ".join(str(warning.message) for warning in caught)

    with pytest.raises(tallygram.Error, match="cannot hold a model of order 1"):
        train(order=1)
    with pytest.raises(tallygram.Error, match="cannot express the token 'a b'"):
        train(sentences=[["a b"]])
    with pytest.raises(tallygram.Error, match="cannot express enhanced-deleted"):
        train(method="enhanced-deleted")
    assert not list(tmp_path.iterdir())
    assert "KENLM_MAX_ORDER" not in train(order=6)
    assert "KENLM_MAX_ORDER=7" in train(order=7)
    assert tallygram.load(tmp_path / "m").order == 7
    assert "repeat --tokenizer words --lowercase," in train(tokenizer="words", lowercase=True)
    assert "no place for the spelling model" in train(spelling_model=2)


def test_a_name_alone_does_not_ask_for_a_binary(model, tmp_path, command):
    with pytest.warns(tallygram.DataWarning, match="will be a Zarr folder.*--format kenlm"):
        model.save(tmp_path / "saved.bin")
    with pytest.warns(tallygram.DataWarning, match="will be ARPA"):
        command(f"export {model.path} -o {tmp_path}/exported.bin")
    assert (tmp_path / "saved.bin").is_dir()
    assert (tmp_path / "exported.bin").read_bytes().startswith(b"\\data\\")
    with pytest.raises(tallygram.UsageError, match="Give --format kenlm-trie"):
        model.save(tmp_path / "m", format="kenlm", quantize=8)


def test_arpa_without_its_comment(tmp_path):
    model = tallygram.train(sentences=["A b"], lowercase=True, output=tmp_path / "with.arpa")
    with pytest.warns(tallygram.DataWarning, match="repeat --tokenizer whitespace --lowercase"):
        model.save(tmp_path / "without.arpa", no_comment=True)
    comment, rest = (tmp_path / "with.arpa").read_text().split("\n", 1)
    assert (comment[0], rest) == ("#", (tmp_path / "without.arpa").read_text())
