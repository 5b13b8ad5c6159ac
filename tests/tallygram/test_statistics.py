"""What `Statistics` shows of a store, against plain tallies of the text."""

import csv
import gc
import gzip
import io
import math
import tarfile
import uuid
import warnings
from collections import Counter, defaultdict
from fractions import Fraction
from itertools import product

import numpy as np
import pyarrow.parquet as pq
import pytest

import tallygram
from pipeline.running.run import Sizing

import reference
import releases
import subword_files
from building import stored_ngrams, use_sizing

pytestmark = pytest.mark.filterwarnings("ignore::tallygram.DataWarning")


@pytest.fixture(scope="module")
def sentences(lines):
    return [line.split(" ") for line in lines[:150]] + [["a", "a", "a", "b"]] * 30


@pytest.fixture(scope="module", params=[Sizing(), Sizing(600, 50, 50)], ids=["whole", "trunks"])
def counted(request, sentences):
    with pytest.MonkeyPatch.context() as patch:
        use_sizing(patch, request.param)
        statistics = tallygram.count(sentences=sentences, order=4, blocks=3)
    deepest = max(stored.first for stored in statistics._store.partitions)
    assert deepest == (2 if request.param == Sizing() else 4)
    return statistics


def with_start(sentences, order):
    return reference.ngrams(sentences, order) + Counter({("<s>",): len(sentences)})


def listed(statistics, column="count", **keywords):
    orders = range(1, statistics.order + 1)
    rows = [row for n in orders for row in statistics.ngrams(n, **keywords).read_all().to_pylist()]
    found = {tuple(row["tokens"]): row[column] for row in rows}
    assert len(found) == len(rows)
    return found


def test_count_finds_every_ngram_and_no_other(counted, sentences):
    expected = with_start(sentences, 4)
    common = [gram[0] for gram, _ in expected.most_common() if len(gram) == 1][:4]
    invented = [g for n in range(1, 5) for g in product({*common, "<s>", "</s>"}, repeat=n)]
    for gram in [*expected, *invented, *(gram[::-1] for gram in expected)]:
        assert counted.count(gram) == expected[gram], gram


def test_count_reads_a_string_as_the_text_was_read():
    text = ["The cat's 2 toys. The end!", "the <unk> sat"]
    words = tallygram.count(sentences=text, tokenizer="words", lowercase=True, fold_numbers=True)
    asked = ["THE", "<s> The", "cat's 17", "end! </s>", ["The", "END"], "the <UNK>"]
    assert [words.count(ngram) for ngram in asked] == [3, 3, 1, 1, 1, 1]
    assert words.count(". The") == words.count(["the cat"]) == words.count("the zzz") == 0
    assert tallygram.count(sentences=["ab ab"], tokenizer="chars").count("b a") == 1
    assert tallygram.count(sentences=[[7, 8, 7]], order=1).count([7]) == 2


def test_count_splits_a_string_into_pieces(lines, tmp_path):
    (tmp_path / "sp").write_bytes(content := subword_files.sentencepiece_file(lines))
    split = subword_files.sentencepiece_splitter(content)
    statistics = tallygram.count(
        sentences=["w17 w3", "w17"], order=9, tokenizer=f"sentencepiece:{tmp_path}/sp"
    )
    asked = ["w17", split("w17"), "<s> w17", "w17 </s>", "<s> w3", "</s>", "<s>"]
    assert [statistics.count(ngram) for ngram in asked] == [2, 2, 2, 1, 0, 2, 2]


def test_a_word_that_may_have_been_cut_draws_a_warning():
    whole, cut = (tallygram.count(sentences=["a a b <unk>"], min_count=k) for k in (1, 2))
    with pytest.warns(tallygram.DataWarning, match="'b' is outside the limited vocabulary"):
        assert cut.count("a b") == 0
    with warnings.catch_warnings(action="error"):
        assert (cut.count("<unk>"), whole.count("<unk>"), whole.count("zzz")) == (2, 1, 0)


@pytest.mark.parametrize(
    ("ask", "message"),
    [
        (lambda s: s.count("a b c d e"), r"(?s)order 4.*5 tokens, such as \['a', .*--order 5"),
        (lambda s: s.count(" "), "empty"),
        (lambda s: s.count(["a", None]), "list of strings"),
        (lambda s: s.count(3), "not int"),
        (lambda s: s.ngrams(5), "Count again with --order 5"),
        (lambda s: s.ngrams(0), "from 1"),
        (lambda s: s.table("jii_cell"), "Did you mean 'jii_cells'"),
        (lambda s: s.table("../unigrams"), "unknown table"),
    ],
)
def test_what_cannot_be_answered_is_refused(statistics, ask, message):
    with pytest.raises(tallygram.Error, match=message):
        ask(statistics)


def test_ngrams_lists_the_counts_in_each_block(counted, sentences, monkeypatch):
    monkeypatch.setattr("pipeline.stores.ngrams.BATCH_NGRAMS", 23)
    blocks = [with_start(sentences[b::3], 4) for b in range(3)]
    assert listed(counted) == (expected := with_start(sentences, 4))
    assert listed(counted, "by_block", by_block=True) == {
        gram: [block[gram] for block in blocks] for gram in expected
    }
    assert max(batch.num_rows for batch in counted.ngrams(3)) <= 23


def test_a_reader_keeps_its_temporary_store():
    reader = tallygram.count(sentences=["a b"]).ngrams(3)
    gc.collect()
    assert reader.read_all().num_rows == 2


def test_a_replaced_store_is_noticed(tmp_path):
    old = tallygram.count(sentences=["a b"], output=tmp_path / "s")
    assert old.count("a b") == 1
    reader = old.ngrams(2)
    tallygram.count(sentences=["c d e"], output=tmp_path / "s", force=True)
    for ask in reader.read_all, lambda: old.count("a b"), lambda: old.table("jii_cells"):
        with pytest.raises(tallygram.Error, match="overwritten"):
            ask()


@pytest.mark.parametrize("array", ["tags", "followers", "children"])
def test_damage_is_reported(array, tmp_path):
    statistics = tallygram.count(sentences=["a b"], output=tmp_path / "s")
    chunk = tmp_path / "s/partitions/0" / array / "c.0"
    chunk.write_bytes(b"\xff" * chunk.stat().st_size)
    with pytest.raises(tallygram.Error, match="damaged"):
        statistics.ngrams(2, by_block=True).read_all() if array == "tags" else statistics.count(
            "a b"
        )


def bins_of_pairs(bigrams):
    """The bin j of every pair of a word that is seen first and one that is seen second."""
    first, second = Counter(), Counter()
    for (x, y), count in bigrams.items():
        first[x] += count
        second[y] += count
    tokens, bins = first.total(), {}
    for size in {a * b for a in set(first.values()) for b in set(second.values())}:
        cube = Fraction(size, tokens) ** 3
        bins[size] = max(j for j in range(-20, 20) if Fraction(10) ** j <= cube)
    return {(x, y): bins[first[x] * second[y]] for x in first for y in second}


def cells_of(table, *columns):
    rows = [row for row in table.to_pylist() if row["N_jr"]]
    return {(row["j"], row["r"]): [row[column] for column in columns] for row in rows}


def test_the_cells_hold_every_pair_seen_or_not(counted, sentences):
    bigrams = Counter({g: c for g, c in reference.ngrams(sentences, 2).items() if len(g) == 2})
    bins = bins_of_pairs(bigrams)
    sizes = Counter((j, bigrams[pair]) for pair, j in bins.items())
    table = counted.table("jii_cells")
    assert cells_of(table, "N_jr") == {cell: [size] for cell, size in sizes.items()}
    unseen = [row for row in table.to_pylist() if row["r"] == 0]
    assert [row["j"] for row in unseen] == sorted(set(bins.values()))
    assert all(3 * math.log10(row["jii"]) == pytest.approx(row["j"] + 0.5) for row in unseen)

    tags, expected = stored_ngrams(counted._store), defaultdict(lambda: [0] * 6)
    for pair, j in bins.items():
        halves = Counter(tag >> 8 & 1 for tag in tags.get(pair, ()))
        for half, column in (0, 0), (1, 0), (0, 2), (1, 4):
            expected[j, halves[half]][column] += 1
            expected[j, halves[half]][column + 1] += halves[1 - half]
    table = counted.table("jii_deleted_cells")
    assert cells_of(table, "N_jr", "C_jr", "N0_jr", "C01_jr", "N1_jr", "C10_jr") == expected
    thick = [row for row in table.to_pylist() if min(row["N_jr"], row["C_jr"]) >= 10]
    assert {0, 1} <= {row["r"] for row in thick}
    assert [row["r_star"] for row in thick] == [row["C_jr"] / row["N_jr"] for row in thick]


@pytest.mark.parametrize(
    ("name", "method"),
    [("jii_cells", "enhanced-good-turing"), ("jii_deleted_cells", "enhanced-deleted")],
)
def test_r_star_is_what_the_model_uses(statistics, name, method):
    model, tokens = statistics.fit(method, order=2), statistics.info()["tokens"]
    rows = [row for row in statistics.table(name).to_pylist() if row["r"] == 0]
    curve = np.log([[row["jii"] for row in rows], [row["r_star"] for row in rows]])
    pairs = [
        pair for pair in product(model.vocabulary[30:36], repeat=2) if not statistics.count(pair)
    ]
    assert pairs
    for x, y in pairs:
        jii = statistics.count([x]) * statistics.count([y]) / tokens
        adjusted = np.exp(np.interp(np.log(jii), *curve))
        assert model.joint(x, y)[0] * tokens == pytest.approx(adjusted, rel=1e-5)


def test_counts_of_counts_begin_with_the_unseen(counted, sentences):
    counts, words = reference.ngrams(sentences, 4), counted.info()["vocabulary_size"]
    for n in range(1, 5):
        sizes = Counter(count for gram, count in counts.items() if len(gram) == n)
        table = counted.table(f"counts_of_counts_{n}").to_pydict()
        expected = [(0, words**n - sizes.total()), *sorted(sizes.items())]
        assert list(zip(table["r"], table["N_r"], strict=True)) == expected
        assert table["N_r"][0] * table["r_star"][0] == pytest.approx(sizes[1])
        tokens = sum(r * size for r, size in sizes.items())
        assert np.dot(table["N_r"], table["r_star"]) == pytest.approx(tokens)


def test_too_many_unseen_ngrams_are_null_and_a_fallback_is_told(sentences):
    statistics = tallygram.count(sentences=sentences[:20], order=13)
    with pytest.warns(tallygram.DataWarning, match="r_star is that of good-turing: .*no curve"):
        unseen = statistics.table("counts_of_counts_13").to_pylist()[0]
    assert (unseen["r"], unseen["N_r"]) == (0, None)
    assert unseen["r_star"] > 0


def test_the_other_tables_on_paper():
    statistics = tallygram.count(sentences=["a b", "a b", "b"], order=2, blocks=2)
    expected = {
        "predecessors": {"word": ["</s>", "b", "a"], "predecessors": [1, 2, 1]},
        "small_counts_2": {"r": [1, 2, 3, 4], "N_r": [1, 2, 1, 0]},
        "dirichlet_words": {
            "word": ["</s>", "b", "b", "a"],
            "count": [3, 1, 2, 2],
            "contexts": [1, 1, 1, 1],
        },
        "dirichlet_contexts_2": {"total": [2, 3], "contexts": [1, 2]},
    }
    assert {name: statistics.table(name).to_pydict() for name in expected} == expected
    assert sum(statistics.table("held_out_ratios_octaves")["tokens"].to_pylist()) == 8


def test_statistics_of_unigrams_and_of_count_files_say_what_they_lack(statistics, tmp_path):
    words = tallygram.count(sentences=["a a", "a"], order=1, blocks=2)
    assert words.tables == ["counts_of_counts_1"]
    assert listed(words, "by_block", by_block=True)["a",] == [2, 1]
    with pytest.raises(tallygram.Error, match="--order 2"):
        words.table("jii_cells")

    statistics.export(tmp_path / "counts.tsv")
    again = tallygram.count(tmp_path / "counts.tsv", from_counts=True, order=2)
    assert listed(again).items() <= listed(statistics).items()
    assert again.count("<s> w1") == statistics.count("<s> w1")
    assert again.table("jii_cells") == statistics.table("jii_cells")
    assert "jii_deleted_cells" not in again.tables
    for ask in lambda: again.ngrams(1, by_block=True), lambda: again.table("jii_deleted_cells"):
        with pytest.raises(tallygram.Error, match="made from files of counts"):
            ask()


def test_the_first_release_and_a_url_give_the_same(tmp_path, monkeypatch):
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path / "cache"))
    with tarfile.open(releases.ARCHIVES / "0.1.0.tar.xz") as tar:
        tar.extractall(tmp_path, filter="data")
    tallygram.count(tmp_path / "train.txt", output=(url := f"memory://{uuid.uuid4()}/s.zarr"))
    fresh = tallygram.Statistics(url)
    for old in (tallygram.Statistics(tmp_path / name) for name in ("statistics", "trunks")):
        assert listed(old, "by_block", by_block=True) == listed(fresh, "by_block", by_block=True)
        assert old.count("saw the boat") == fresh.count("saw the boat") > 0
        assert tallygram.top(old) == tallygram.top(url)
        assert {"jii_cells", "counts_of_counts_3"} < set(old.tables) <= set(fresh.tables)
        for name in old.tables:
            assert old.table(name).schema == fresh.table(name).schema
        assert old.table("jii_deleted_cells") == fresh.table("jii_deleted_cells")


def test_a_table_is_exported_in_each_format(statistics, command, tmp_path):
    table, export = statistics.table("jii_cells"), f"export {statistics.path} --table jii_cells -o"
    for name in "t.parquet", "t.tsv.gz":
        command(f"{export} {tmp_path / name}")
        command(f"{export} {tmp_path / name} --force")
    assert pq.read_table(tmp_path / "t.parquet") == table
    printed = command(f"{export} -")
    assert gzip.decompress((tmp_path / "t.tsv.gz").read_bytes()).decode() == printed
    rows = csv.DictReader(io.StringIO(printed), delimiter="\t")
    assert [{key: float(cell) for key, cell in row.items()} for row in rows] == table.to_pylist()


def test_an_export_spares_other_files_and_refuses_a_model(statistics, model, command, tmp_path):
    (mine := tmp_path / "mine.tsv").write_text("j\tr\tnotes\n")
    with pytest.raises(tallygram.Error, match=r"mine\.tsv"):
        statistics.export(mine, table="jii_cells", force=True)
    with pytest.raises(tallygram.UsageError, match="--table is for the statistics"):
        command(f"export {model.path} --table jii_cells -o {tmp_path}/t.tsv")
    assert [file.read_text() for file in tmp_path.iterdir()] == ["j\tr\tnotes\n"]


def test_words_in_a_tsv_table_stay_text(tmp_path):
    words = ["=1+1", "\x1b[2J", '"', "a\tb"]
    statistics = tallygram.count(sentences=[words], order=2)
    statistics.export(tmp_path / "t.tsv", table="predecessors")
    with open(tmp_path / "t.tsv", newline="") as file:
        written = {row["word"] for row in csv.DictReader(file, delimiter="\t")}
    assert written == {"</s>", "'=1+1", "\\x1b[2J", '"', "a\tb"}
    assert set(statistics.table("predecessors")["word"].to_pylist()) == {"</s>", *words}


@pytest.mark.slow
def test_the_cells_of_wikitext_are_those_of_a_brute_force_count(wikitext, data):
    path = data("wikitext-2", "train")[0].parents[2] / "expected" / "wikitext-2-jii.csv"
    if not path.exists():
        pytest.skip("there are no expected cells beside the data")
    rows = csv.DictReader(path.read_text().splitlines())
    expected = {(int(row["j"]), int(row["r"])): [int(row["N_jr"])] for row in rows}
    assert cells_of(wikitext.table("jii_cells"), "N_jr") == expected
