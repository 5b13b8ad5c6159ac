"""The subword tokenizers give the pieces that their libraries give."""

import json
import os
import sys

import fsspec
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import tokenizers

import tallygram
from pipeline.running.run import Sizing
from pipeline.tokenizers import hugging_face, subwords

from building import contents, use_sizing
from subword_files import (
    bpe_description,
    ccnet_by_character,
    huggingface_splitter,
    sentencepiece_file,
    sentencepiece_splitter,
)

ODD_LINES = ["  w1  日本語 w2\tЖ ", "<S> <unk> w1 </s>", "Ж", "w1\x0bw2\u2028w3 Ж w3 語"]


@pytest.fixture(scope="module")
def files(lines, tmp_path_factory):
    """{name: (the value of --tokenizer, the library's own function)}"""
    folder = tmp_path_factory.mktemp("tokenizers")
    (folder / "sp.model").write_bytes(model := sentencepiece_file(lines))
    (folder / "bytes.model").write_bytes(
        of_bytes := sentencepiece_file(lines, model_type="bpe", byte_fallback=True, vocab_size=350)
    )
    (folder / "bpe.json").write_text(json.dumps(bpe := bpe_description(lines)))
    return {
        "unigram": (f"sentencepiece:{folder}/sp.model", sentencepiece_splitter(model)),
        "bytes": (f"sentencepiece:{folder}/bytes.model", sentencepiece_splitter(of_bytes)),
        "bpe": (f"huggingface:{folder}/bpe.json", huggingface_splitter(bpe)),
    }


@pytest.fixture(params=["unigram", "bytes", "bpe"])
def each(files, request):
    return files[request.param]


def ingested(tmp_path, content, **options):
    (tmp_path / "input").write_bytes(content.encode())
    corpus = tallygram.ingest(tmp_path / "input", output=tmp_path / "corpus", force=True, **options)
    return pq.read_table(corpus)["tokens"].to_pylist()


def test_a_file_has_the_librarys_pieces(each, lines, tmp_path, monkeypatch):
    (flag, split), lines = each, [*lines[:200], *ODD_LINES, *lines[200:400], *ODD_LINES]
    use_sizing(monkeypatch, Sizing(4000))
    monkeypatch.setattr(subwords, "_BATCH_CHARACTERS", 500)
    content = "\ufeff" + "\r\n \r\n\ufeff".join(lines)
    assert ingested(tmp_path, content, tokenizer=flag) == list(map(split, lines))


def test_an_unknown_piece_keeps_its_spelling(files, tmp_path):
    assert ingested(tmp_path, "Ж 語", tokenizer=files["unigram"][0]) == [["▁", "Ж", "▁", "語"]]


def test_a_model_splits_strings_and_takes_lists_as_pieces(each, lines, text):
    flag, split = each
    model = tallygram.train(text, tokenizer=flag)
    plain = tallygram.train(sentences=map(split, lines))
    tests = [*lines[:20], *ODD_LINES]
    assert list(map(model.tokenize, tests)) == list(map(split, tests))
    tests.remove(ODD_LINES[1])
    expected = pytest.approx([plain.score(split(line)) for line in tests])
    assert list(map(model.score, tests)) == expected
    assert model.score_many(tests) == expected
    assert model.score_many([*map(split, tests[:5]), *tests[5:]]) == expected
    assert model.score(" ") == plain.score("")
    first, second = split(lines[0])[:2]
    assert model.probability(first, "<s>") == plain.probability(first, ["<s>"])
    assert model.probability(second, "<s> w1") == plain.probability(second, ["<s>", *split("w1")])


def test_the_line_is_folded_and_the_pieces_are_not(each, tmp_path):
    (flag, split), line = each, "W1 Ж 3,000 1st w2 ﬁ"
    for options, expected in [
        ({"lowercase": True}, line.lower()),
        ({"fold_numbers": True}, "W1 Ж # # w2 ﬁ"),
        ({"normalize": "nfkc"}, "W1 Ж 3,000 1st w2 fi"),
        ({"normalize": "ccnet"}, ccnet_by_character(line)),
    ]:
        assert ingested(tmp_path, line, tokenizer=flag, **options) == [split(expected)]
        model = tallygram.train(tmp_path / "corpus", method="witten-bell")
        assert model.tokenize(line) == split(expected)
        assert not any(oov for *_, oov in model.full_scores(line))
        assert not model._store.tokenizer.folds_words


@pytest.mark.parametrize(("place", "line"), [("first", "id7 w1 w2"), ("last", "w1 w2 (id7)")])
def test_a_line_id_leaves_no_piece(each, tmp_path, place, line):
    flag, split = each
    assert ingested(tmp_path, line, tokenizer=flag, line_ids=place) == [split("w1 w2")]


def test_a_long_line_is_split_whole(files, lines, tmp_path, monkeypatch):
    (flag, split), line = files["unigram"], " ".join(lines * 30)
    use_sizing(monkeypatch, Sizing(20_000))
    assert len(line) > 1 << 20
    assert ingested(tmp_path, line, tokenizer=flag) == [split(line)]


def test_a_row_gets_one_score_for_all_its_lines(each, text, tmp_path, command):
    model = tallygram.train(text, tokenizer=each[0])
    pq.write_table(pa.table({"text": ["w1 w2\n\n w3", "", "w4"]}), tmp_path / "rows.parquet")
    expected = [model.score("w1 w2") + model.score(" w3"), model.score(""), model.score("w4")]
    printed = command(f"score {model.path} {tmp_path}/rows.parquet").split()
    assert list(map(float, printed)) == pytest.approx(expected)


def test_generated_pieces_are_joined_into_text(each):
    model = tallygram.train(sentences=["w12 naïve w7"], tokenizer=each[0], method="mle", order=5)
    assert tallygram.generate(model)[0] == "w12 naïve w7"


def test_eisners_programs_end_sentences_at_markers_alone(files, tmp_path):
    flag, split = files["unigram"]
    (raw := tmp_path / "raw").write_text("w1 w2\nw3 </s> w2 w1\n")
    (pieces := tmp_path / "pieces").write_text(
        " ".join([*split("w1 w2 w3"), "</s>", *split("w2 w1")])
    )
    [ours], [expected] = (
        tallygram.fileprob("add1", raw, raw, tokenizer=flag),
        tallygram.fileprob("add1", pieces, pieces),
    )
    assert ours["log2_probability"] == expected["log2_probability"]


def test_a_piece_that_is_a_marker_ends_the_sentence(files, tmp_path):
    flag, split = files["bpe"]
    assert ingested(tmp_path, "w1<s>w2", tokenizer=flag) == [split("w1"), split("w2")]


def test_markers_that_will_be_split_draw_a_warning(files, tmp_path):
    with pytest.warns(tallygram.DataWarning, match="has markers such as <s>"):
        ingested(tmp_path, "<s> w1 w2 </s>\n" * 20, tokenizer=files["unigram"][0])


def test_a_piece_with_white_space_is_kept_but_not_written_as_arpa(tmp_path):
    vocab = {"a": 0, " ": 1, "a ": 2}
    (path := tmp_path / "t.json").write_text(
        json.dumps(
            {"version": "1.0", "model": {"type": "BPE", "vocab": vocab, "merges": [["a", " "]]}}
        )
    )
    model = tallygram.train(sentences=["a a"], tokenizer=f"huggingface:{path}", method="uniform")
    assert sorted(model.vocabulary[2:]) == ["a", "a "]
    with pytest.raises(tallygram.Error, match="cannot express the token 'a '"):
        model.save(tmp_path / "m.arpa")


def test_padding_truncation_dropout_and_added_markers_are_ignored(files, lines, tmp_path):
    description = bpe_description(lines)
    description["model"]["dropout"] = 0.9
    pad = {"pad_id": 0, "pad_type_id": 0, "pad_token": "<s>", "pad_to_multiple_of": None}
    description |= {
        "padding": {"strategy": {"Fixed": 50}, "direction": "Right", **pad, "pad_id": 5},
        "truncation": {"max_length": 3, "strategy": "LongestFirst", "stride": 0},
        "post_processor": {"type": "BertProcessing", "sep": ["#", 3], "cls": ["$", 4]},
    }
    (path := tmp_path / "t.json").write_text(json.dumps(description))
    expected = list(map(files["bpe"][1], lines[:50]))
    assert ingested(tmp_path, "\n".join(lines[:50]), tokenizer=f"huggingface:{path}") == expected


def test_hugging_faces_threads_are_off_only_while_we_call_it():
    def setting():
        if hasattr(tokenizers, "get_max_threads"):
            return tokenizers.get_max_threads()
        return os.environ.get("TOKENIZERS_PARALLELISM")

    before = setting()
    with hugging_face._one_thread:
        with hugging_face._one_thread:
            pass
        assert setting() in (1, "false")
    assert setting() == before


def test_a_cluster_gives_the_same_model_from_a_url(each, text, client, tmp_path):
    name, _, path = each[0].partition(":")
    with fsspec.open(url := f"memory://{tmp_path.name}/file", "wb") as file, open(path, "rb") as f:
        file.write(f.read())
    there = tallygram.train(text, tokenizer=f"{name}:{url}", client=client, output=tmp_path / "m")
    here = tallygram.train(text, tokenizer=each[0])
    assert contents(there.path) == contents(here.path)
    assert there.evaluate(text, client=client).perplexity == pytest.approx(
        here.evaluate(text).perplexity
    )


@pytest.mark.parametrize(
    ("flag", "message"),
    [
        ("sentencepiece", "needs its file"),
        ("huggingface:", "needs its file"),
        ("words:sp.model", "takes no file"),
        ("sp.model", "Write sentencepiece:sp.model"),
        ("sentencepeice:sp.model", "Did you mean 'sentencepiece'"),
        ("sentencepiece:absent", "absent: [Nn]o such file"),
        ("sentencepiece:.", "is a folder"),
        ("sentencepiece:empty", "is empty"),
        ("sentencepiece:pointer", "Git LFS pointer"),
        ("sentencepiece:text.txt", "not a sentencepiece model"),
        ("sentencepiece:half.model", "not a sentencepiece model, or is damaged"),
        ("sentencepiece:pieces.model", "is cut off"),
        ("sentencepiece:bpe.json", "give --tokenizer huggingface:bpe.json"),
        ("huggingface:sp.model", "give --tokenizer sentencepiece:sp.model"),
        ("huggingface:config.json", "describes no model"),
        ("huggingface:odd.json", "cannot load odd.json"),
    ],
)
def test_a_wrong_file_is_refused(files, text, tmp_path, monkeypatch, flag, message):
    monkeypatch.chdir(tmp_path)
    with open(files["unigram"][0].partition(":")[2], "rb") as file:
        model = file.read()
    end = 0
    while model[end] == 0x0A:  # a piece, whose length takes one byte
        end += 2 + model[end + 1]
    for name, content in {
        "empty": b"",
        "pointer": b"version https://git-lfs.github.com/spec/v1\n",
        "sp.model": model,
        "half.model": model[: len(model) // 2],
        "pieces.model": model[:end],
        "bpe.json": b'{"model": {}}',
        "config.json": b'{"model_max_length": 512}',
        "odd.json": b'{"model": {"type": "Odd"}}',
    }.items():
        (tmp_path / name).write_bytes(content)
    with pytest.raises(tallygram.Error, match=message):
        tallygram.count(text, tokenizer=flag)


def test_only_splitting_needs_the_library(files, text, monkeypatch):
    flag, split = files["unigram"]
    path = (trained := tallygram.train(text, tokenizer=flag)).path
    expected = trained.score("w1")
    subwords._loaded.cache_clear()
    monkeypatch.setitem(sys.modules, "sentencepiece", None)
    assert tallygram.load(path).score(split("w1")) == expected
    with pytest.raises(tallygram.Error, match="subwords extra"):
        tallygram.load(path).score("w1")


@pytest.mark.parametrize(
    ("line", "message"),
    [(b"\xc3\xa9\xff", "byte 0xFF"), ("Ж".encode() * (1 << 20), "a token is longer")],
    ids=["not UTF-8", "too long"],
)
def test_bad_text_is_reported_with_its_line(files, tmp_path, line, message):
    (path := tmp_path / "bad.txt").write_bytes("é w1\n\ufeffw2\n".encode() + line + b"\nw3\n")
    with pytest.raises(tallygram.Error, match=f"line 3: {message}"):
        tallygram.count(path, tokenizer=files["unigram"][0], encoding="utf-8")


def test_a_model_of_pieces_that_gets_words_says_so(files, lines, text):
    words = [line.replace("w", "word") for line in lines]
    plain = tallygram.train(sentences=[["▁" + word for word in line.split()] for line in words])
    with pytest.warns(tallygram.DataWarning, match="Give --tokenizer sentencepiece:FILE"):
        plain.evaluate(sentences=words)
    with pytest.warns(tallygram.DataWarning, match="Token lists and corpora are not split"):
        plain.evaluate(sentences=map(str.split, words), tokenizer=files["unigram"][0])
