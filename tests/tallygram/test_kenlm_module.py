"""`tallygram.kenlm` beside the real module, and our own way to score word by word."""

import copy
import pickle
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tallygram
from tallygram import kenlm as ours

import arpa_reference
from binaries import awkward_sentences, load_quietly

ODD = [
    "w1 </s> w2 <s> w1 w2",
    "<s> w1",
    "<S> <UNK> </S>",
    "w1\vw2\fw3\u00a0w1",
    " é\t猫 ",
    "x" * 2000,
]


@pytest.fixture(scope="module")
def pruned(statistics):
    return statistics.fit(prune="0,0,1")


@pytest.fixture(scope="module", params=["arpa", "kenlm", "kenlm-trie", "zarr"])
def pair(request, kenlm, pruned, tmp_path_factory):
    """Ours, KenLM's, and by how much their scores may differ."""
    path = tmp_path_factory.mktemp("models") / "m"
    pruned.save(path, format=request.param.replace("zarr", "kenlm"))
    is_zarr = request.param == "zarr"
    return ours.Model(pruned.path if is_zarr else path), load_quietly(kenlm, path), 3e-7 * is_zarr


def test_it_has_every_public_name(kenlm):
    def public(owner):
        return {name for name in dir(owner) if name[0] != "_"} - {"os"}

    assert public(kenlm) <= set(ours.__all__)
    for name in ("ARPALoadComplain", "Config", "FullScoreReturn", "LoadMethod", "State"):
        assert public(getattr(ours, name)) == public(getattr(kenlm, name))
    assert public(ours.LanguageModel) | {"path"} == public(kenlm.LanguageModel)
    for theirs, own in [
        (kenlm.Config(), ours.Config()),
        (kenlm.LoadMethod, ours.LoadMethod),
        (kenlm.ARPALoadComplain, ours.ARPALoadComplain),
    ]:
        assert all(getattr(own, name) == getattr(theirs, name) for name in public(theirs))


@pytest.mark.parametrize("bos", [True, False])
@pytest.mark.parametrize("eos", [True, False])
def test_sentences_score_as_there(pair, lines, bos, eos):
    own, theirs, tolerance = pair
    for line in [*awkward_sentences(lines), *ODD, lines[0].encode(), b"w1 \xff"]:
        expected = pytest.approx(theirs.score(line, bos, eos), rel=3 * tolerance, abs=0)
        assert own.score(line, bos=bos, eos=eos) == expected
        assert own.perplexity(line) == pytest.approx(theirs.perplexity(line), 100 * tolerance, 0)
        found, expected = (list(m.full_scores(line, bos, eos)) for m in (own, theirs))
        np.testing.assert_allclose(found, expected, rtol=tolerance)
        assert all(tuple(map(type, token)) == (float, int, bool) for token in found)


def test_a_line_too_long_for_the_buffers(pair):
    own, theirs, tolerance = pair
    for line in ("w " * 131_070, "w1 w2 " * 44_000):
        assert own.score(line) == pytest.approx(theirs.score(line), rel=1e3 * tolerance, abs=0)


def walk(module, model, words):
    state, steps = module.State(), []
    model.BeginSentenceWrite(state)
    for word in words:
        state, before = module.State(), state
        full = model.BaseFullScore(before, word, module.State())
        assert model.BaseScore(before, word, state) == full.log_prob
        steps.append((state, (full.log_prob, full.ngram_length, full.oov)))
    return zip(*steps, strict=True)


def test_words_score_as_there_and_the_same_states_are_equal(kenlm, pair, lines):
    own, theirs, tolerance = pair
    words = [*" </s> ".join([*awkward_sentences(lines), *ODD]).split(), "", "w1 w2"]
    (states, found), (their_states, expected) = walk(ours, own, words), walk(kenlm, theirs, words)
    np.testing.assert_allclose(found, expected, rtol=tolerance)
    distinct = len(set(their_states))
    assert len(set(states)) == distinct == len(set(zip(states, their_states, strict=True)))
    assert 100 < distinct < len(words) / 2


def test_states_are_values(pair):
    model, (begun, null) = pair[0], (ours.State(), ours.State())
    model.BeginSentenceWrite(begun)
    for kept in (copy.copy(begun), copy.deepcopy(begun), pickle.loads(pickle.dumps(begun))):
        assert null < kept == begun >= kept != null
        model.BaseScore(kept, "w1", kept)
        assert kept != begun
        model.NullContextWrite(kept)
        assert (kept, hash(kept)) == (null, hash(null))


def test_the_rest_of_a_model(kenlm, pruned, tmp_path):
    pruned.save(path := tmp_path / "m.klm", format="kenlm")
    own, theirs = ours.LanguageModel(str(path), ours.Config()), kenlm.Model(str(path))
    assert (own.path, own.order, repr(own)) == (theirs.path, theirs.order, repr(theirs))
    for word in ("w1", b"w1", "<s>", "</s>", "<unk>", "<UNK>", "W1", "", "x" * 5000):
        assert (word in own) == (word in theirs)
    assert pickle.loads(pickle.dumps(own)).score("w1") == theirs.score("w1")
    assert repr(ours.FullScoreReturn(-1.5, 2, True)) == repr(kenlm.FullScoreReturn(-1.5, 2, True))
    for module, model in ((ours, own), (kenlm, theirs)):
        with pytest.raises(OSError, match="Cannot read model"):
            module.Model(str(tmp_path / "absent"))
        with pytest.raises(TypeError):
            model.score(["w1"])
        with pytest.raises(TypeError):
            model.BaseScore(module.State(), b"w1", module.State())


@pytest.mark.filterwarnings("error::tallygram.DataWarning")
def test_words_are_bytes_in_any_encoding(kenlm, pruned, tmp_path):
    pruned.save(path := tmp_path / "m.arpa")
    path.write_bytes(path.read_bytes().replace(b"w1", b"\xe91"))
    line = b"\xe91 w2 \xe910"
    assert b"\xe91" in (model := ours.Model(path))
    assert list(model.full_scores(line)) == list(load_quietly(kenlm, path).full_scores(line))


def test_an_arpa_file_of_order_one(statistics, tmp_path):
    model = statistics.fit(order=1, output=tmp_path / "m.arpa")
    assert ours.Model(tmp_path / "m.arpa").score("w1") == pytest.approx(model.score("w1"))


def test_install(model):
    program = "import sys, tallygram.kenlm; tallygram.kenlm.install(); from kenlm import Model; "
    program += "print(Model.__module__, Model(sys.argv[1]).order)"
    done = subprocess.run([sys.executable, "-c", program, model.path], capture_output=True)
    assert done.stdout.split() == [b"tallygram.kenlm", b"3"]


def test_threads_do_not_disturb_each_other(pair, lines):
    def scores(line):
        return pair[0].score(line), list(pair[0].full_scores(line)), pair[0].score(f"<s> {line}")

    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(scores, lines)) == list(map(scores, lines))


@pytest.mark.parametrize(
    "options",
    [{"order": 1}, {}, {"method": "enhanced-deleted", "order": 2}, {"spelling_model": 2}],
    ids=str,
)
def test_word_by_word_gives_the_scores_of_the_sentence(statistics, lines, options):
    model = statistics.fit(**options)
    module = ours.Model(model.path)
    for bos in (True, False):
        for line in awkward_sentences(lines)[50:]:
            states, found, words = [model.begin(bos)], [], [*line.split(), "</s>"]
            for word in words:
                log10, state = model.advance(states[-1], word)
                found, states = [*found, log10], [*states, state]
            assert found == pytest.approx([p for p, _, _ in model.full_scores(line, bos)])
            assert module.score(line, bos) == pytest.approx(sum(found))
            assert states[-1] == model.begin()
            log10, following = model.advance_many(states[:-1], words)
            assert (log10.tolist(), following) == (found, states[1:])
    assert model.advance_many([], [])[1] == []


def test_advance_folds_words_and_checks_its_arguments(model):
    folding = tallygram.train(sentences=["a b", "a c"], lowercase=True, order=2)
    assert folding.advance(folding.begin(), "A") == folding.advance(folding.begin(), "a")
    assert folding.advance(folding.begin(), "new")[1] == folding.begin(bos=False)
    for wrong in (model.begin(), tallygram.train(sentences=["a"], order=2).begin(), None):
        with pytest.raises(tallygram.UsageError, match="must come from this model"):
            folding.advance(wrong, "a")
        with pytest.raises(tallygram.UsageError, match="must come from this model"):
            folding.advance_many([wrong], ["a"])
    with pytest.raises(tallygram.UsageError, match="1 states need as many words, not 2"):
        folding.advance_many([folding.begin()], ["a", "b"])


def test_a_state_keeps_words_that_only_a_context_with_a_hole_needs(tmp_path):
    entries = {(word,): (-1, 0) for word in ["<s>", "</s>", "<unk>", *"abc"]}
    (tmp_path / "m.arpa").write_text(arpa_reference.arpa_text(entries | {(*"abc",): (-0.25, 0)}, 3))
    state = (model := tallygram.load(tmp_path / "m.arpa")).begin()
    for word in "abc":
        log10, state = model.advance(state, word)
    assert log10 == -0.25 == ours.Model(tmp_path / "m.arpa").score("a b c", eos=False) + 2
