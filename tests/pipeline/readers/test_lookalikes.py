"""Text that can be read, but that is probably not what its user takes it for."""

import unicodedata

import pytest

import tallygram

from samples import LINES, chunks_of, no_warning, sentences_of

KALDI = [f"spk{i % 3}-{i:04} {line}" for i, line in enumerate(LINES)]
SCORED = [f"{line} (an{i} -{900 + i})" for i, line in enumerate(LINES)]
SPHINX = [f"<s> {line} </s> (an{i}-b)" for i, line in enumerate(LINES)]


@pytest.mark.parametrize("size", [1, 1 << 20])
@pytest.mark.parametrize(("lines", "place"), [(KALDI, "first"), (SPHINX, "last"), (SCORED, "last")])
def test_ids_draw_a_warning_and_can_be_left_out(tmp_path, lines, place, size):
    (path := tmp_path / "text").write_text("\r\n".join([*lines, "", "silent_1"]), "utf-8")
    with pytest.warns(tallygram.DataWarning, match=f"an id on each line.*--line-ids {place}"):
        sentences_of(path)
    with no_warning(), chunks_of(size):
        assert sentences_of(path, line_ids=place) == LINES
        assert sentences_of(sentences=lines, line_ids=place) == LINES


@pytest.mark.parametrize(
    ("name", "expected"), [("words", ["a , b", "c"]), ("chars", ["a , ▁ b", "c"])]
)
def test_ids_go_before_any_tokenizer_sees_them(tmp_path, name, expected):
    (path := tmp_path / "text").write_text("u.1/a\ta, b\n u.2/b c\n")
    assert sentences_of(path, line_ids="first", tokenizer=name) == expected


def test_ids_are_seen_in_files_of_one_line(tmp_path):
    for i, line in enumerate(KALDI[:5]):
        (tmp_path / f"{i}.trans.txt").write_text(line, "utf-8")
    with pytest.warns(tallygram.DataWarning, match="like 4 more, .*--line-ids first"):
        sentences_of(tmp_path)


@pytest.mark.parametrize(("line", "place"), [("u{}\xa0a b", "first"), ("a b\u3000(u{})", "last")])
def test_words_that_a_wide_space_joins_to_an_id_draw_a_warning(tmp_path, line, place):
    (path := tmp_path / "text").write_text("\n".join(map(line.format, range(3))), "utf-8")
    with pytest.warns(tallygram.DataWarning, match="wide spaces join to words"):
        sentences_of(path, line_ids=place)


def test_words_that_are_dropped_as_ids_draw_a_warning(tmp_path):
    (path := tmp_path / "text").write_text("\n".join(LINES), "utf-8")
    with pytest.warns(tallygram.DataWarning, match="first token .* look like words"):
        sentences_of(path, line_ids="first")
    path.write_text("LJ1|a b\nLJ2|c d\nLJ3|e f\n")
    with pytest.warns(tallygram.DataWarning, match="takes a word with each id"):
        sentences_of(path, line_ids="first")


@pytest.mark.parametrize(
    ("line", "finding"),
    [
        ("a b\t{n}", "--from-counts"),
        ("  {m} a b", "--from-counts"),
        ("a b\tc d", "--column"),
        ("LJ{n}|A b.|a b", "--column"),
        ("1\tA\tDET\n2\tdoor\tNOUN\n3\tis\tAUX\n4\topen\tADJ\n", "CoNLL"),
        ("door", "one token a line"),
        ("我们今天一起去北京大学看书", "--tokenizer chars"),
        ('<seg id="{n}">a b</seg>', "XML"),
        ("{n}\n00:00:01,000 --> 00:00:02,000\nA b\n", "subtitles"),
        ("talk 1 speaker 1{n}.5 2{n}.0 <o,f0,male> a b", "STM"),
        ("talk A 1{n}.5 0.2 door ", "CTM"),
        ("talk 0.{n} door", "columns of numbers"),
        ("The/DT door/NN ./.", "tags on its words"),
        ("(S (NP (DT the) (NN door)))", "parse trees"),
        ("WARC/1.0\nContent-Length: 4\n\na b\n", "web archive"),
        ('File type = "ooTextFile"\n{n}', "TextGrid"),
        ("ANNE: a b\nBO: c", "labels such as 'ANNE:'"),
        ("__label__en a b", "fastText"),
        ("['a', 'b']", "brackets and quotes"),
    ],
)
def test_other_layouts_draw_a_warning_that_names_them(tmp_path, line, finding):
    text = "\n".join(line.format(n=n, m=50 - n) for n in range(30))
    (path := tmp_path / "text").write_text(text, "utf-8")
    with pytest.warns(tallygram.DataWarning, match=finding):
        sentences_of(path)


@pytest.mark.parametrize(
    "lines",
    [
        LINES,
        [f"<s> {line} <unk> </s>" for line in LINES],
        ["roses are red", "violets are blue", "sugar is sweet", "and so you", ""] * 3,
        ["hello, text, world", *LINES],
        [f"born in {year}." for year in (1914, 1940, 1980)],
        [f"\t{line}" for line in LINES],
        [f"{n} {n % 7} {n % 5}" for n in range(60)],
    ],
)
def test_ordinary_text_draws_none(tmp_path, lines):
    (path := tmp_path / "text").write_text("\n".join(lines), "utf-8")
    with no_warning():
        tallygram.train(path, method="witten-bell")


DECOMPOSED = [unicodedata.normalize("NFD", line) for line in LINES]


@pytest.mark.parametrize(
    ("lines", "finding", "remedy"),
    [
        ([*LINES * 50, "cafe\u0301"], r"mixes Unicode forms.*'cafe\\u0301' and 'caf\\xe9'", "nfc"),
        ([*LINES, "we\xa0open\xa0the\xa0door"], "no-break", "nfkc"),
        (DECOMPOSED, "accents apart", "nfc"),
        ([line.replace(" the", "\xa0the") for line in LINES], "no-break.*xa0the", "nfkc"),
    ],
)
def test_spellings_that_cannot_be_seen_draw_a_warning(tmp_path, lines, finding, remedy):
    (path := tmp_path / "text").write_text("\n".join(lines), "utf-8")
    with pytest.warns(tallygram.DataWarning, match=f"{finding}.*--normalize {remedy}"):
        tallygram.train(path, method="witten-bell")
    with no_warning():
        model = tallygram.train(path, method="witten-bell", normalize=remedy)
    assert set(model.vocabulary) == {"</s>", "<unk>", *" ".join(LINES).split()}


def test_sentences_in_the_place_of_tokens_draw_a_warning():
    with pytest.warns(tallygram.DataWarning, match="lists whose items hold spaces"):
        tallygram.train(sentences=[LINES])


@pytest.mark.parametrize(
    ("encoding", "words"),
    [
        ("cp949", "서울 대학교"),
        ("cp932", "これは 日本語 です"),
        ("gb18030", "我们 今天 去 北京 大学"),
        ("cp1251", "все счастливые семьи похожи"),
        ("cp1250", "zażółć gęślą jaźń"),
        ("cp1254", "bugün çok sıcak değil"),
        ("mac_roman", "don’t café"),
    ],
)
def test_a_code_page_is_suggested_by_the_few_words_that_show_it(tmp_path, encoding, words):
    lines = (
        f"the report on {word} was read by all\n" + "and so on\n" * 99 for word in words.split()
    )
    (path := tmp_path / "text").write_text("".join(lines), encoding)
    with pytest.raises(tallygram.Error, match=rf"perhaps --encoding {encoding}\)"):
        sentences_of(path)


@pytest.mark.parametrize(
    "content", ["the 서울 report".encode("cp949"), "naïve é é é ".encode() + b"\xe9"]
)
def test_no_code_page_is_suggested_without_evidence(tmp_path, content):
    (path := tmp_path / "text").write_bytes(content)
    with pytest.raises(tallygram.Error, match="name its encoding with --encoding,"):
        sentences_of(path)
