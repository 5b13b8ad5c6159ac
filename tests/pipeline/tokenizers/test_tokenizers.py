import re
from itertools import product

import pyarrow.parquet as pq
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tallygram
from pipeline.readers.formats.plain import streams_of_blocks
from pipeline.readers.reading import Reading
from pipeline.running import run
from pipeline.tokenizers import lexical
from pipeline.tokenizers.tokenizer import Tokenizer
from pipeline.tokens.shards import shards_of

from building import contents, use_sizing

WORDS, RULES = Tokenizer("words"), lexical.lexical_rules(True)
PROSE = """\
“Come, Darcy,” said Mr. Bingley, “I must
have you dance.” He didn’t. It cost
$3.50 in 1813!

A heading

Was it J. R. Smith's? No--it was the U.S.
Navy's well-known dog.
"""
SENTENCES = [
    "“ Come , Darcy , ” said Mr. Bingley , “ I must have you dance . ”",
    "He didn 't .",
    "It cost $ 3.50 in 1813 !",
    "A heading",
    "Was it J. R. Smith 's ?",
    "No -- it was the U.S. Navy 's well-known dog .",
]


@pytest.mark.parametrize(
    ("text", "tokens"),
    [
        ("“Why?” he asked. So do I. Then", "“ Why ? ” he asked . </s> So do I . </s> Then"),
        ("Cats, etc. The end, e.g. This", "Cats , etc. </s> The end , e.g. This"),
        ("all small. no capitals", "all small . </s> no capitals"),
        ("Well . . . yes... No", "Well . . . yes ... </s> No"),
        ("« Oui. » L’été vint", "« Oui . » </s> L 'été vint"),
        ("Это А. С. Пушкин. Да!", "Это А. С. Пушкин . </s> Да !"),
        ("यह किताब है। वह", "यह किताब है । </s> वह"),
        ("שָׁלוֹם, עולם", "שָׁלוֹם , עולם"),
        ("cafe\u0301\u00a0_so_ co\u00adop", "café _ so _ coop"),
        ("See https://a.org/b?c=1, or me@a.org.", "See https://a.org/b?c=1 , or me@a.org ."),
        ("Paid $5. $6 is more.\xa0Two.", "Paid $ 5 . </s> $ 6 is more . </s> Two ."),
        ("1,000.5 at 10:30 <unk>", "1,000.5 at 10:30 <unk>"),
        ("Ask the hon. Minister. Do.", "Ask the hon. Minister . </s> Do ."),
        ("THE RT. HON. MEMBER AND MR. X", "THE RT. HON. MEMBER AND MR. X"),
        ("See No. 5 and Art. 12. Then", "See No . 5 and Art . 12 . </s> Then"),
        ("No. He left. “No.” 5 stayed", "No . </s> He left . </s> “ No . ” </s> 5 stayed"),
        ("a <UNK>, b </S> c", "a <unk> , b </s> c"),
    ],
)
def test_prose_is_split_as_a_reader_would(text, tokens):
    assert WORDS.tokens(text) == tokens.split(" ")


def test_characters_and_folding():
    assert Tokenizer("chars").tokens(" <s> añ \t <unk> 猫 ") == [
        "<s>",
        "a",
        "ñ",
        "▁",
        "<unk>",
        "▁",
        "猫",
    ]
    folding = Tokenizer(lowercase=True, fold_numbers=True, normalize="nfkc")
    assert folding.tokens("ΟΔΟΣ ﬁve\u00a0-1,000.5 B2") == ["οδος", "five", "#", "b2"]


def test_numbers_of_every_common_shape_are_folded():
    folding = Tokenizer(fold_numbers=True)
    assert set(folding.tokens("29th 1ST 1973-74 1973–74 3/4 1970s 12.03.1999 2ème")) == {"#"}
    assert folding.tokens("B2 4x4 2-way th 5s") == ["B2", "4x4", "2-way", "th", "5s"]
    assert Tokenizer("words", fold_numbers=True).tokens("In 1973-74, the 29th.") == [
        *("In", "#", ",", "the", "#", ".")
    ]


@pytest.mark.parametrize("name", ["whitespace", "words", "chars"])
def test_markers_in_capitals_are_markers(tmp_path, name):
    lower = "<s> a <unk> b </s>\nb <unk> <unk> a\n"
    (tmp_path / "upper").write_text(re.sub("<.*?>", lambda found: found[0].upper(), lower))
    (tmp_path / "lower").write_text(lower)
    models = [tallygram.train(tmp_path / case, tokenizer=name) for case in ("upper", "lower")]
    assert contents(models[0].path) == contents(models[1].path)
    assert models[1].score("<S> a <UNK> </S>") == models[1].score("<s> a <unk> </s>")


def test_a_turkish_capital_is_folded_to_one_letter():
    assert set(Tokenizer(lowercase=True).tokens("İzmir izmir I\u0307zmir")) == {"izmir"}


def test_a_record_without_rules_keeps_the_first_ones():
    record = {"name": "words", "lowercase": True, "fold_numbers": True}
    first = Tokenizer.recorded(record, "a model")
    assert first.record == record
    assert " ".join(first.tokens("The hon. İzmir No. 5 29th <S>")) == (
        "the hon . </s> i\u0307zmir no . </s> # 29th < s >"
    )
    assert Tokenizer.recorded({"name": "whitespace"}, "a model").tokens("<UNK>") == ["<UNK>"]


def test_a_line_can_be_one_sentence_of_prose(tmp_path):
    (text := tmp_path / "t").write_text("One. Two!\nthree, four\n")
    model = tallygram.train(text, tokenizer="words", sentence_per_line=True)
    expected = tallygram.train(sentences=["One . Two !", "three , four"])
    assert model.evaluate(text).sentences == 2
    assert tallygram.load(model.path).score("One. Two!") == expected.score("One . Two !")


def plain_prose(line):
    """The rules of `prose`, a chunk at a time."""
    sentences, ending, small = [[]], None, None
    for chunk in re.findall("[^ \t\r\0]+", line):
        tokens = RULES.find_tokens(chunk)
        kinds = [RULES.kind(token) % lexical.MAY_END for token in tokens]
        kind = next((k for k in kinds if k not in (lexical.OPENING, lexical.CLOSING)), None)
        opens = kind == lexical.CAPITAL or (kind == lexical.LOWER and small)
        opens = opens or (kind is None and kinds[:1] == [lexical.OPENING])
        if (ending and kind == lexical.STARTER) or (ending == "surely" and opens):
            tokens, kinds = ["</s>", *tokens], [None, *kinds]
        for token, kind in zip(tokens, kinds, strict=True):
            if token in ("<s>", "</s>"):
                sentences, ending, small = [*sentences, []], None, None
                continue
            sentences[-1].append(token)
            if small is None and kind <= lexical.STARTER:
                small = kind == lexical.LOWER
            if kind not in (lexical.OPENING, lexical.CLOSING):
                may_end = RULES.kind(token) & lexical.MAY_END
                ending = "surely" if kind == lexical.TERMINAL else may_end
    return sentences


def test_the_shortcut_divides_a_chunk_as_the_pattern_does():
    for chunk in map("".join, product(["", *"aB.-,_“‘’'])", "Mr", "www"], repeat=4)):
        assert RULES.divided(chunk) == " ".join(RULES.find_tokens(chunk))


def plain_characters(line):
    parts = (re.findall("[^ \t\r\0]+", part) for part in re.split("</?s>", line))
    return [re.findall("<unk>|.", "▁".join(words)) for words in parts]


PARTS = [*"aB.?”“ é1'\t\r\n\n\x0c", "  ", "The ", "etc. ", "Mr.", "<s>", "</s>", "<unk>"]


@pytest.mark.fuzz
@settings(max_examples=250)
@given(
    st.lists(st.sampled_from([*map(str.encode, PARTS), b"\xc3"]), max_size=40).map(b"".join),
    st.sampled_from(["words", "chars"]),
    st.integers(1, 50),
)
def test_the_kernels_agree_with_plain_python_in_blocks_of_any_size(data, name, size):
    data += b"\n"
    blocks = (data[at : at + size] for at in range(0, len(data), size))
    shards = shards_of(streams_of_blocks(blocks, "t", Reading(tokenizer=Tokenizer(name))), False)
    try:
        text = data.decode()
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        with pytest.raises(tallygram.Error, match=f"line {line}: byte"):
            list(shards)
        return
    if name == "words":
        lines = (part.replace("\n", " ") for part in re.split("\n[ \t\r]*(?=\n)", text))
        sentences = [sentence for line in lines for sentence in plain_prose(line)]
    else:
        sentences = [sentence for line in text.split("\n") for sentence in plain_characters(line)]
    expected = [token for sentence in sentences if sentence for token in (*sentence, "</s>")]
    assert [shard.words.word(i) for shard in shards for i in shard.tokens] == expected


@pytest.mark.parametrize("size", [1, 60, 1 << 20])
@pytest.mark.parametrize("way", ["lf", "crlf", "cr", "no blank lines"])
def test_prose_gives_its_sentences_however_it_is_cut(tmp_path, monkeypatch, way, size):
    text = PROSE.replace("\n\nA heading\n", "") if way == "no blank lines" else PROSE
    text = (text * 3).replace("\n", {"crlf": "\r\n", "cr": "\r"}.get(way, "\n"))
    (tmp_path / "prose").write_bytes(text.encode())
    use_sizing(monkeypatch, run.Sizing(size))
    corpus = tallygram.ingest(tmp_path / "prose", output=tmp_path / "c", tokenizer="words")
    expected = [s.split(" ") for s in SENTENCES * 3 if way != "no blank lines" or s != "A heading"]
    assert pq.read_table(corpus)["tokens"].to_pylist() == expected
    assert (tallygram.info(corpus)["shards"] > 3) == (size < 100)


def test_a_model_remembers_its_tokenizer_through_every_store(tmp_path):
    (prose := tmp_path / "prose").write_text(PROSE, "utf-8")
    options = {"tokenizer": "words", "lowercase": True, "fold_numbers": True}
    corpus = tallygram.ingest(prose, output=tmp_path / "corpus", **options)
    tallygram.count(corpus).fit(output=tmp_path / "m.arpa")
    direct, loaded = tallygram.train(prose, **options), tallygram.load(tmp_path / "m.arpa")
    assert contents(tallygram.train(corpus).path) == contents(direct.path)
    line = "He didn't. It cost $4 in 1900!"
    expected = direct.score(["he", "didn", "'t", "."]) + direct.score(
        ["it", "cost", "$", "#", "in", "#", "!"]
    )
    for model in (direct, loaded):
        assert [model.score(line), *model.score_many([line])] == pytest.approx([expected] * 2)
        assert model.evaluate(prose).sentences == len(SENTENCES)
        assert model.evaluate(prose).oov == 0
        assert "DARCY" in model
    with pytest.raises(tallygram.Error, match="made with --tokenizer words --lowercase"):
        tallygram.train(corpus, tokenizer="chars")


def test_the_wrong_tokenizer_draws_a_hint(tmp_path, recwarn):
    tallygram.train(sentences=SENTENCES * 9)
    assert not [warning for warning in recwarn if "prose" in str(warning.message)]
    with pytest.warns(tallygram.DataWarning, match="raw prose.*--tokenizer words"):
        tallygram.train(sentences=PROSE.split("\n"))
    (tmp_path / "t").write_text("no marks here\n" * 500)
    with pytest.warns(tallygram.DataWarning, match="few sentence ends"):
        tallygram.train(tmp_path / "t", tokenizer="words")


@pytest.mark.parametrize(
    ("trained", "tested", "hint"),
    [
        ("one two three", "One Two THREE", "--lowercase"),
        ("ONE TWO THREE", "one two three", "in capitals"),
        ("é à ü", "e\u0301 a\u0300 u\u0308", "--normalize nfc"),
        ("one two three", "one, two; three.", "--tokenizer words"),
    ],
)
def test_unknown_words_of_a_visible_cause_draw_a_hint(trained, tested, hint):
    model = tallygram.train(sentences=[trained])
    with pytest.warns(tallygram.DataWarning, match=f"unknown to the model.*{hint}"):
        model.evaluate(sentences=[tested])
