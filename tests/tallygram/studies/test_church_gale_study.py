import csv
import json
import shutil
from collections import Counter
from itertools import pairwise

import numpy as np
import pytest
import zarr

import tallygram
from pipeline.analyses.church_gale import read_split
from pipeline.stores.arrays import write_group
from smoothing.estimators.church_gale.cells import BINS_PER_DECADE, MOST_BINS_PER_DECADE
from smoothing.statistics.tables import tabulate
from smoothing.studies.church_gale import basic
from smoothing.studies.church_gale.drift import distance
from smoothing.studies.church_gale.experiment import Experiment

import reference
from building import zipfian_lines


def cell_counts(study):
    return {(c["j"], c["r"]): (c["N_jr"], c["C_jr"]) for c in study.tables["cells"].to_pylist()}


def bigram_tokens(lines):
    marked = [["<s>", *line.split(" "), "</s>"] for line in lines]
    return [pair for tokens in marked for pair in pairwise(tokens)]


def plain_cells(training, test, per_decade=3):
    """{(j, r): the test count of each of its pairs}"""
    first, second = Counter(x for x, _ in training), Counter(y for _, y in training)
    seen, later, cells = Counter(training), Counter(test), {}
    bins = {
        (a, b): reference.jii_bin(a, b, len(training), per_decade)
        for a in {*first.values()}
        for b in {*second.values()}
    }
    for x in first:
        for y in second:
            cells.setdefault((bins[first[x], second[y]], seen[x, y]), []).append(later[x, y])
    return cells


@pytest.mark.parametrize("bins", [3, 7])
def test_the_temporal_split_equals_a_plain_tally(lines, bins):
    tokens = bigram_tokens(lines[:300])
    middle = -(-len(tokens) // 2)
    expected = plain_cells(tokens[:middle], tokens[middle:], bins)
    study = tallygram.study_church_gale(sentences=lines[:300], split="temporal", bins=bins)
    assert study.summary["bins"] == bins
    assert cell_counts(study) == {cell: (len(c), sum(c)) for cell, c in expected.items()}
    for cell in study.tables["cells"].to_pylist():
        counts = expected[cell["j"], cell["r"]]
        assert cell["ue"] == pytest.approx(10 ** ((cell["j"] + 0.5) / bins))
        assert cell["observed_variance"] == pytest.approx(np.var(counts), abs=1e-9)
        error = (cell["ede"] - np.mean(counts)) / np.sqrt(cell["predicted_variance"] / len(counts))
        assert cell["t_ede"] == (pytest.approx(error) if len(counts) >= 10 else None)


def test_the_bins_change_no_basic_estimate_and_have_the_limits_of_the_methods(lines):
    usual, wide = (tallygram.study_church_gale(sentences=lines[:300], bins=b) for b in (3, 1))
    assert wide.summary["basic"] == usual.summary["basic"]
    assert tallygram.study_church_gale(sentences=["a b"] * 9).summary["bins"] == BINS_PER_DECADE
    with pytest.raises(tallygram.UsageError, match=f"--bins .* 1 to {MOST_BINS_PER_DECADE},"):
        tallygram.study_church_gale(sentences=lines, bins=0)


def test_no_estimate_sees_the_test_text_and_its_size_is_allowed_for(tmp_path):
    lines = zipfian_lines(50_000, vocabulary=3000)

    def study(test_lines):
        (tmp_path / "test").write_text("\n".join(test_lines), "utf-8")
        return tallygram.study_church_gale(sentences=lines[:20_000], test=tmp_path / "test")

    equal, smaller = study(lines[20_000:40_000]), study([*lines[40_000:], "words never seen"])
    for column in ("j", "r", "N_jr", "egt", "ede", "bgt", "bde", "egt_loo"):
        ours, theirs = (result.tables["cells"][column].to_numpy() for result in (equal, smaller))
        np.testing.assert_allclose(ours, theirs, rtol=1e-9, err_msg=column)
    assert smaller.summary["scale"] == pytest.approx(2, rel=0.1)
    assert smaller.summary["basic"][1]["bho"] == pytest.approx(
        equal.summary["basic"][1]["bho"] / 2, rel=0.2
    )
    cells, scale = smaller.tables["cells"].to_pylist(), smaller.summary["scale"]
    assert [c["std_scaled"] for c in cells] == pytest.approx([scale * c["std"] for c in cells])
    singletons = [cell for cell in cells if cell["r"] == 1]
    predicted, observed = (
        sum(cell["N_jr"] * cell[f"{kind}_variance"] for cell in singletons)
        for kind in ("predicted", "observed")
    )
    assert predicted == pytest.approx(observed, rel=0.1)


def test_the_seed_sets_the_halves_and_the_scheduler_does_not(text, client):
    cells = cell_counts(study := tallygram.study_church_gale(text))
    assert study.summary["training_tokens"] == pytest.approx(study.summary["test_tokens"], rel=0.06)
    assert cell_counts(tallygram.study_church_gale(text, client=client)) == cells
    assert cell_counts(tallygram.study_church_gale(text, seed=1)) != cells


@pytest.mark.slow
def test_wikitext_cells_are_exact_and_the_analysis_needs_only_the_stored_tables(data, tmp_path):
    train, out = data("wikitext-2", "train"), tmp_path / "out"
    tallygram.study_church_gale(train, test=data("wikitext-2", "test"), output=out)
    rows = list(csv.reader((out / "cells.csv").read_text().splitlines()))
    assert rows[0][:7] == ["j", "r", "N_jr", "C_jr", "std", "egt", "ede"]
    summary = json.loads((out / "summary.json").read_text())
    again = Experiment(read_split(out / "tables.zarr", "given"), summary["scale"])
    assert again.efficiency(0.05) == summary["efficiency"]["0.05"]
    sizes = zarr.open_group(out / "tables.zarr", mode="r")["given/sizes/values"][:]
    assert sizes.tolist() == [[2_075_677, 244_102]]
    expected = train[0].parents[2] / "expected" / "wikitext-2-jii.csv"
    if not expected.exists():
        pytest.skip(f"no independent table at {expected}")
    assert [row[:4] for row in rows] == list(csv.reader(expected.read_text().splitlines()))


# Church and Gale (1991), Tables I to III, for r = 0 to 9.
N = [74_671_100_000, 2_018_046, 449_721, 188_933, 105_668, 68_379, 48_190, 35_709, 27_710, 22_280]
C = [2_019_187, 903_206, 564_153, 424_015, 341_099, 287_776, 251_951, 221_693, 199_779, 183_971]
N0 = [35_821_500_000, 1_342_199, 266_824, 110_187, 61_065, 39_173, 27_823, 20_666, 16_131, 13_002]
C01 = [1_366_260, 540_946, 336_463, 249_294, 199_868, 167_895, 146_663, 130_046, 117_573, 108_043]
N1 = [36_413_100_000, 1_356_307, 268_783, 111_849, 62_243, 39_933, 28_275, 20_946, 16_135, 12_767]
C10 = [1_336_639, 528_932, 328_675, 244_943, 197_510, 165_639, 144_787, 128_537, 113_962, 102_656]


@pytest.mark.parametrize(
    ("estimator", "counts", "printed"),
    [
        # Table I has 4.22 at r = 5, which its own counts make 4.228; Table V has 4.23.
        (basic.turing, [N], [2.70e-5, 0.446, 1.26, 2.24, 3.24, 4.23, 5.19, 6.21, 7.24]),
        (basic.held_out, [N, C], [2.70e-5, 0.448, 1.25, 2.24, 3.23, 4.21, 5.23, 6.21, 7.21, 8.26]),
        (
            basic.deleted,
            [N0, C01, N1, C10],
            [3.74e-5, 0.396, 1.24, 2.23, 3.22, 4.22, 5.20, 6.21, 7.18, 8.18],
        ),
    ],
)
def test_the_papers_tables_follow_from_its_counts(estimator, counts, printed):
    assert [float(f"{x:.3g}") for x in estimator(*np.array(counts, float))] == printed


@pytest.mark.slow
def test_the_books(data):
    summary = tallygram.study_church_gale(data("books", "train")).summary
    for name, expected in {
        "bgt": [0.396, 1.30, 2.30],
        "bho": [0.395, 1.31, 2.29],
        "bde": [0.373, 1.29, 2.28],
    }.items():
        assert [row[name] for row in summary["basic"][1:4]] == pytest.approx(expected, rel=0.02)
    temporal = summary["basic_by_split"]["temporal"][2]
    assert [temporal["bgt"], temporal["bho"]] == pytest.approx([1.30, 1.26], rel=0.02)
    assert np.sqrt(np.mean(np.square(summary["rms_t"]["egt"][10:50]))) <= 1.1
    assert summary["efficiency"]["0.05"] >= 3.5
    assert 0 < summary["relative_entropy"]["egt"] < summary["relative_entropy"]["ede"] / 4
    assert summary["distinct_probabilities"][0] == pytest.approx(1205, rel=0.05)
    assert abs(summary["basic"][0]["t_bgt"]) < 3
    assert summary["rms_t"]["egt_loo"][0] < summary["rms_t"]["egt"][0] / 3


def test_a_test_text_and_a_split_exclude_each_other(text):
    with pytest.raises(tallygram.UsageError, match="not both"):
        tallygram.study_church_gale(text, test=text, split="temporal")


def test_findings_need_more_than_a_few_cells(lines, text):
    findings = tallygram.study_church_gale(sentences=lines[:40]).findings
    assert ["too small" in finding for finding in findings[:2] + findings[4:]] == [True] * 3
    with pytest.warns(tallygram.DataWarning, match="also training text"):
        tallygram.study_church_gale(text, test=text)


def test_both_sides_count_the_pairs_with_a_new_word_at_r_0():
    lines = zipfian_lines(3000, vocabulary=20_000)
    tokens = bigram_tokens(lines)
    middle = -(-len(tokens) // 2)
    seen = {*tokens[:middle]}
    unseen = Counter(pair for pair in tokens[middle:] if pair not in seen)
    rows = tallygram.study_church_gale(sentences=lines, split="temporal").summary["basic"]
    assert rows[0]["C_r"] == unseen.total()
    error = np.sqrt(sum(count**2 for count in unseen.values()))
    assert rows[0]["t_bgt"] == pytest.approx((rows[1]["N_r"] - unseen.total()) / error, rel=0.01)
    assert abs(rows[0]["t_bgt"]) < 4


@pytest.mark.parametrize(
    ("counts", "expected"), [([0, 1, 1, 2], 0), ([0, 0, 2, 2], 1), ([1, 1, 1, 1], -1)]
)
def test_the_distance_of_random_disjoint_and_equal_halves(counts, expected):
    """400 pairs occur twice in all, and so many times in training."""
    r = np.repeat(counts, 100)
    assert distance(tabulate(0, 2, 1, r, r**2)) == pytest.approx((expected, 1 / 20))


def test_the_distance_has_its_standard_error_for_halves_of_unequal_size():
    rng, n = np.random.default_rng(0), 3000 // np.arange(1, 3000)
    draws = (rng.binomial(n, 0.2) for _ in range(400))
    values, errors = np.transpose([distance(tabulate(0, n, 1, r, r**2)) for r in draws])
    assert abs(values.mean()) < errors[0] / 5
    assert values.std() == pytest.approx(errors[0], rel=0.15)


def test_the_tables_of_the_first_release_are_still_read(text, tmp_path):
    summary = tallygram.study_church_gale(text, output=tmp_path / "out").summary
    for name in ("unseen", "shares"):
        shutil.rmtree(tmp_path / "out" / "tables.zarr" / "random" / name)
    write_group(tmp_path / "out" / "tables.zarr", {"study": "church-gale"})
    again = Experiment(read_split(tmp_path / "out" / "tables.zarr", "random"))
    assert again.basic.bho[1] == summary["basic"][1]["bho"]
    assert not again.drift.differs
