"""Decoders that were written for KenLM, unchanged, on real speech."""

import json
import re
import subprocess
import sys

import numpy as np
import pytest

import tallygram

pytestmark = pytest.mark.consumers

DECODE = """
import json, multiprocessing, pathlib, sys
import numpy as np

module, model, words, labels, frames, folder = sys.argv[1:]
if module == "ours":
    sys.modules["kenlm"] = None  # as if it were not installed
    import tallygram.kenlm

    tallygram.kenlm.install()
import pyctcdecode

labels, words = json.load(open(labels)), open(words).read().split()
decoder = pyctcdecode.build_ctcdecoder(labels, model, words, alpha=0.5, beta=1.0)
decoder.save_to_dir(folder)  # as Hugging Face's wav2vec2 keeps it
decoder = pyctcdecode.BeamSearchDecoderCTC.load_from_dir(folder)
with multiprocessing.get_context("fork").Pool(2) as pool:
    utterances = [own.astype(np.float32) for own in np.load(frames).values()]
    beams = decoder.decode_beams_batch(pool, utterances)
print(json.dumps([(best[0], best[-1]) for best, *_ in beams]))
"""


@pytest.fixture(scope="module")
def speech_model(data, tmp_path_factory):
    folder = tmp_path_factory.mktemp("speech")
    corpus = tallygram.ingest(data("books", "test"), output=folder / "corpus", lowercase=True)
    words = tallygram.train(corpus, order=1).vocabulary
    (folder / "words").write_text("\n".join(filter(re.compile("[a-z]+").fullmatch, words)))
    model = tallygram.train(corpus, output=folder / "m.arpa")
    model.save(folder / "probing.bin", format="kenlm")
    model.save(folder / "trie.bin", format="kenlm-trie", quantize=8)
    return folder


def errors(transcripts, data):
    """Count the words of the references that the transcripts lack."""
    lines = data("speech", "references")[0].read_text().splitlines()
    pairs = zip((line.split()[1:] for line in lines), transcripts, strict=True)
    return sum(word not in transcript.split() for words, transcript in pairs for word in words)


@pytest.mark.parametrize("name", ["probing.bin", "trie.bin"])
def test_pyctcdecode_gives_the_same_transcripts_and_scores(speech_model, data, tmp_path, name):
    files = speech_model / name, speech_model / "words", *data("speech", "labels")
    results = []
    for module in ("ours", "theirs"):
        (tmp_path / module).mkdir()
        command = [sys.executable, "-c", DECODE, module, *files, *data("speech", "frames")]
        done = subprocess.run([*command, tmp_path / module], stdout=subprocess.PIPE, check=True)
        results.append(json.loads(done.stdout))
    assert results[0] == results[1]
    assert len(results[0]) == 100
    assert errors([text for text, _ in results[0]], data) < 200  # of 1,892


def test_flashlight_decodes_with_our_binaries(speech_model, data):
    from flashlight.lib.text import decoder as fl
    from flashlight.lib.text.decoder.kenlm import KenLM
    from flashlight.lib.text.dictionary import Dictionary

    labels = json.loads(data("speech", "labels")[0].read_text())
    words = ["<unk>", *(speech_model / "words").read_text().split()]
    space, dictionary = labels.index("|"), Dictionary(words)
    options = fl.LexiconDecoderOptions(20, 10, 15, 1.0, 0, -np.inf, 0, False, fl.CriterionType.CTC)

    def decode(name, weight=1.0):
        model, lexicon = KenLM(str(speech_model / name), dictionary), fl.Trie(len(labels), space)
        for i, word in enumerate(words[1:], 1):
            score = model.score(model.start(False), i)[1]
            lexicon.insert([*map(labels.index, word), space], i, score)
        lexicon.smear(fl.SmearingMode.MAX)
        options.lm_weight = weight
        decoder = fl.LexiconDecoder(options, lexicon, model, space, 0, 0, [], False)
        for own in np.load(*data("speech", "frames")).values():
            frames = np.vstack([own, np.where(np.arange(len(labels)) == space, 0, -9)]).astype("f")
            best = decoder.decode(frames.ctypes.data, *frames.shape)[0]
            yield " ".join(words[i] for i in best.words if i >= 0)

    transcripts = list(decode("probing.bin"))
    assert transcripts == list(decode("m.arpa"))
    without_model = errors(list(decode("probing.bin", weight=0)), data)
    assert errors(transcripts, data) < without_model
    assert errors(list(decode("trie.bin")), data) < without_model
