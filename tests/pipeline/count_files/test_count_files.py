from collections import Counter

import pyarrow.parquet as pq
import pytest

import tallygram
from pipeline.running import run
from smoothing.registry import METHODS

import arpa_reference
from building import contents, use_sizing


def counted(lines, orders, pads=1):
    sentences = [["<s>"] * pads + line.split(" ") + ["</s>"] * pads for line in lines]
    spans = ((s, i, n) for s in sentences for n in orders for i in range(len(s) - n + 1))
    return Counter(" ".join(s[i : i + n]) for s, i, n in spans)


def written(path, counts):
    path.write_text("".join(f"{ngram}\t{count}\n" for ngram, count in counts.items()), "utf-8")
    return path


@pytest.mark.parametrize("sizing", [run.Sizing(), run.Sizing(40_000, 700, 700)])
def test_export_and_reading_back(statistics, lines, tmp_path, monkeypatch, sizing):
    use_sizing(monkeypatch, sizing)
    for name in ("c.parquet", "c.tsv", "c.tsv.gz"):
        statistics.export(tmp_path / name)
        statistics.export(tmp_path / name, force=True)
    again = tallygram.count(tmp_path / "c.parquet", from_counts=True)
    assert contents(again.fit().path) == contents(statistics.fit().path)
    again.export(tmp_path / "again.tsv")
    assert (tmp_path / "again.tsv").read_bytes() == (tmp_path / "c.tsv").read_bytes()
    expected = counted(lines, range(1, 5))
    rows = pq.read_table(tmp_path / "c.parquet").to_pylist()
    assert {" ".join(row["tokens"]): row["count"] for row in rows} == expected
    assert (tmp_path / "c.tsv").read_text("utf-8").split("\n")[:-1] == [
        f"{' '.join(row['tokens'])}\t{row['count']}" for row in rows
    ]
    assert tallygram.info(again.path, verify=True)


@pytest.mark.parametrize(
    ("orders", "pads", "order"),
    [([1, 2, 3], 1, 3), ([3], 1, 3), ([3], 2, 3), ([1, 2, 3], 2, 3), ([3], 1, 2), ([1], 1, 1)],
)
def test_counts_give_the_model_of_their_text(lines, tmp_path, recwarn, orders, pads, order):
    """In two files, so that an n-gram may stand twice."""
    files = [written(tmp_path / str(k), counted(lines[k::2], orders, pads)) for k in range(2)]
    model = tallygram.train(files, from_counts=True, order=order, min_count=5)
    assert not [warning for warning in recwarn if "whole sentences" in str(warning.message)]
    assert contents(model.path) == contents(
        tallygram.train(sentences=lines, order=order, min_count=5).path
    )


def test_methods_that_need_blocks_say_so(statistics, lines, text, tmp_path):
    listed = tallygram.count(written(tmp_path / "c", counted(lines, [2])), from_counts=True)
    for name, make in METHODS.items():
        options = {"order": 2, "tune": text} if make().needs_tags else {"order": 2}
        if make().needs_tags:
            with pytest.raises(tallygram.Error, match=f"{name} needs the deleted blocks"):
                listed.fit(name)
        if not (make.needs_repeats or name == "enhanced-deleted"):
            ours, theirs = (
                s.fit(name, **options).score_many(lines[:50]) for s in (listed, statistics)
            )
            assert ours == pytest.approx(theirs)


def test_counts_that_were_cut_off_give_a_whole_model_and_a_warning(lines, tmp_path):
    counts = {g: c << 32 for g, c in counted(lines, [1, 2, 3], pads=0).items() if c > 1}
    with pytest.warns(tallygram.DataWarning, match="not the counts of whole sentences"):
        statistics = tallygram.count(written(tmp_path / "c", counts), from_counts=True)
    assert tallygram.info(statistics.path, verify=True)["tokens"] > 1 << 40
    statistics.fit(output=tmp_path / "m.arpa")
    entries = arpa_reference.read_arpa(tmp_path / "m.arpa")
    assert all(ngram[:-1] in entries for ngram in entries if len(ngram) > 1)
    arpa_reference.assert_normalized(
        model := tallygram.load(tmp_path / "m.arpa"), model.vocabulary[2:7]
    )


def test_words_that_no_longer_ngram_has_are_reported(tmp_path):
    path = written(tmp_path / "c", counted(["a b"], [1, 2]) + Counter({"zebra": 900, "a": 1}))
    with pytest.warns(
        tallygram.DataWarning, match="1 words and 901 listed tokens are in no 2-gram"
    ):
        tallygram.count(path, from_counts=True)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        ("a b\t1\n\nngram\tcount\n", "line 3: expected an n-gram"),
        ("a b\t0.5\n", "line 1"),
        ("a b\t1\n7\n", "line 2"),
        ("a " * 21 + "1", "up to 20 words"),
        ("a\t1\n", "no n-grams above order 1"),
        ("\n", "is empty"),
        ("<s> <s>\t4\n", "at least 1"),
    ],
)
def test_bad_counts_are_refused(tmp_path, content, message):
    (tmp_path / "c").write_text(content)
    with pytest.raises(tallygram.Error, match=message):
        tallygram.count(tmp_path / "c", from_counts=True, order=2)


def test_a_zero_width_no_break_space_is_not_taken_for_a_byte_order_mark(tmp_path):
    """WikiText-2 has U+FEFF as a word of its own."""
    statistics = tallygram.count(sentences=["a \ufeff b", "a \ufeffb c", "b c a"])
    statistics.export(tmp_path / "ours.tsv")
    again = tallygram.count(tmp_path / "ours.tsv", from_counts=True)
    assert contents(again.fit().path) == contents(statistics.fit().path)

    # In another tool's file, only a mark that is joined to a word is dropped.
    (tmp_path / "theirs").write_text("a\t3\n\ufeff\t2\n\ufeffb\t1\n", "utf-8")
    model = tallygram.train(tmp_path / "theirs", from_counts=True, order=1, method="mle")
    assert list(model.vocabulary)[2:] == ["a", "\ufeff", "b"]
