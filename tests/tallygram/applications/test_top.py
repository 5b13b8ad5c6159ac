import json
from collections import Counter

import pytest

import tallygram
from pipeline.running.run import Sizing

import reference
from building import use_sizing


def plain_top(sentences, order, top):
    counts, rows = reference.ngrams(sentences, order), []
    markers = ["<s>", "</s>", "<unk>"]

    def rank(word):
        return (markers.index(word),) if word in markers else (3, -counts[word,], word.encode())

    for n in range(1, order + 1):
        own = {gram: count for gram, count in counts.items() if len(gram) == n}
        best = sorted(own, key=lambda gram: (-counts[gram], *map(rank, gram)))[:top]
        rows.append(
            {
                "order": n,
                "tokens": sum(own.values()),
                "types": len(own),
                "N_r": {str(r): size for r, size in Counter(own.values()).items()},
                "commonest": [{"tokens": list(gram), "count": own[gram]} for gram in best],
            }
        )
    return rows


@pytest.mark.parametrize("sizing", [Sizing(), Sizing(600, 50, 50)], ids=["whole", "trunks"])
@pytest.mark.parametrize(("order", "top"), [(1, 10_000), (4, 40)])
def test_it_equals_a_plain_tally_however_the_work_is_divided(
    lines, sizing, order, top, monkeypatch
):
    use_sizing(monkeypatch, sizing)
    sentences = [line.split(" ") for line in lines[:100]] + [["a", "a", "a", "b"]] * 30
    expected = plain_top(sentences, order, top)
    assert tallygram.top(sentences=sentences, order=order, top=top) == expected


def test_every_kind_of_source_gives_the_same(text, statistics, command, tmp_path):
    expected = tallygram.top(text, order=4)
    corpus = tallygram.ingest(text, output=tmp_path / "corpus")
    statistics.export(tmp_path / "counts.tsv")
    for source in statistics.path, f"{corpus} --order 4", f"{tmp_path}/counts.tsv --from-counts":
        assert json.loads(command(f"top {source} --json")) == expected
    assert tallygram.top(statistics, order=2) == expected[:2]


@pytest.mark.slow
def test_a_cluster_gives_the_same(text, statistics, client):
    expected = tallygram.top(statistics)
    assert tallygram.top(text, order=4, client=client) == expected
    assert tallygram.top(statistics, client=client) == expected


def test_what_it_prints(command, tmp_path):
    (tmp_path / "t").write_text("\x1b[2J\n\x1b[2J\nA\na\na\n")
    assert command(f"top {tmp_path}/t --lowercase --order 4 --top 3").splitlines() == [
        "Order  Tokens  Types  N_1  N_2  N_3  N_4  N_5",
        "    1      10      3    0    1    1    0    1",
        "    2      10      4    0    2    2    0    0",
        "    3       5      2    0    1    1    0    0",
        "    4       0      0    0    0    0    0    0",
        *["", "Count  1-gram", "    5  </s>", "    3  a", "    2  \\x1b[2j"],
        *["", "Count  2-gram", "    3  <s> a", "    3  a </s>", "    2  <s> \\x1b[2j"],
        *["", "Count  3-gram", "    3  <s> a </s>", "    2  <s> \\x1b[2j </s>"],
    ]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"top": 0}, "--top must be"),
        ({"order": 5}, "Count again with --order 5"),
        ({"lowercase": True}, "counted already"),
        ({"min_count": 2}, "counted already"),
        ({"keep_blank_lines": True}, "counted already"),
        ({"sentences": ["a"]}, "not both"),
    ],
)
def test_what_statistics_cannot_give_is_refused(statistics, options, message):
    with pytest.raises(tallygram.Error, match=message):
        tallygram.top(statistics, **options)
