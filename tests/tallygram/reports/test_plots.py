import html
import re
from itertools import combinations
from xml.etree import ElementTree

import numpy as np
import pytest

import tallygram
from smoothing.estimators.charts import Chart, Grid, Series
from tallygram.reports import plots
from tallygram.reports.blocks import Note, Panels, Report, Section
from tallygram.reports.few_points import plot_or_table
from tallygram.reports.labels import tick_labels
from tallygram.reports.page import write_report

from building import zipfian_lines

SIZES = np.array([1800, 5000, 12_000, 40_000, 260_000])


def chart(*series, **options):
    return Chart("Title", "Lower is better. Each dot is a fit.", "x", "y", series, **options)


def curves(count, name="method"):
    lines = (Series(f"{name}-{i}", SIZES, (900 + 40 * i) / np.log(SIZES)) for i in range(count))
    return chart(*lines, log_x=True, log_y=True)


def crowd(spread):
    x, y = np.random.default_rng(0).normal(0, spread, (2, 12))
    names = [f"word{i}" for i in range(12)]
    return chart(Series("", [-5, 5], [-5, 5], "cloud"), Series("", x, y, "points", names=names))


def assert_text_is_clear(drawn, is_panel):
    """No two pieces of text overlap, all lie in the figure, and the legend is off the axes."""
    with plots.laid_out(drawn, is_panel) as figure:
        [axes] = figure.axes
        texts = [*axes.texts, axes.xaxis.label, axes.yaxis.label, axes._left_title]
        texts += [text for axis in (axes.xaxis, axes.yaxis) for text in tick_labels(axis).values()]
        texts += [text for legend in figure.legends for text in legend.texts]
        figure.draw_without_rendering()
        boxes = [(text.get_text(), text.get_window_extent()) for text in texts if text.get_text()]
        assert [(a, b) for (a, x), (b, y) in combinations(boxes, 2) if x.overlaps(y)] == []
        page = figure.bbox.padded(1)
        assert [text for text, box in boxes if page.count_contains(box.corners()) < 4] == []
        assert not any(legend.get_window_extent().overlaps(axes.bbox) for legend in figure.legends)
        assert axes.bbox.height / figure.dpi > 1.7
        return [text for text, _ in boxes]


AWKWARD = {
    "many lines": curves(22),
    "long labels": curves(3, "deleted-interpolation:buckets=150,and=" + "another/" * 9),
    "wide ticks": chart(Series("", np.arange(5) * 1_000_000 + 1_000_000, np.arange(5))),
    "close ticks": chart(Series("", [100_000, 100_010, 100_030], [1, 2, 3]), log_x=True),
    "long titles": Chart("a title " * 8, "", "across " * 15, "upward " * 9, curves(1).series),
    "more names than there is room for": crowd(0.1),
}


@pytest.mark.parametrize("is_panel", [False, True])
@pytest.mark.parametrize("name", AWKWARD)
def test_no_text_overlaps_or_is_cut_off(name, is_panel):
    assert len(assert_text_is_clear(AWKWARD[name], is_panel)) > 5


def test_crowded_names_are_all_written_and_cover_no_marker():
    drawn = crowd(0.5)
    with plots.laid_out(drawn) as figure:
        [axes] = figure.axes
        assert {text.get_text() for text in axes.texts} == {*drawn.series[1].names}
        points = axes.transData.transform(np.column_stack(drawn.series[1][1:3]))
        assert not any(t.get_window_extent().padded(2).count_contains(points) for t in axes.texts)


@pytest.mark.slow
def test_no_text_overlaps_in_the_real_reports(tmp_path, monkeypatch):
    drawn, lines = [], zipfian_lines(6000, vocabulary=3000)
    monkeypatch.setattr(plots, "draw", lambda *a, is_panel: drawn.append((*a, is_panel)) or b"")
    tallygram.study_church_gale(sentences=lines, output=tmp_path / "church-gale")
    tallygram.study_peto(sentences=lines, output=tmp_path / "peto")
    assert len(drawn) > 25
    for real, is_panel in drawn:
        assert_text_is_clear(real, is_panel)


def test_any_two_of_many_lines_differ_in_more_than_their_colour():
    with plots.laid_out(curves(22)) as figure:
        lines = figure.axes[0].lines
        looks = [(x.get_color(), x.get_marker(), x._unscaled_dash_pattern) for x in lines]
    assert len(looks) == 22
    assert all(a[1:] != b[1:] for a, b in combinations(looks, 2))
    assert len({colour for colour, *_ in looks[:7]}) == 7


def test_a_label_stays_text():
    svg = plots.draw(chart(Series("_mine\x1b<b>", [1, 2, 3], [1, 2, 3])))
    texts = [element.text.strip() for element in ElementTree.fromstring(svg).findall(".//{*}text")]
    assert "_mine\\x1b<b>" in texts


def test_two_points_become_a_table_without_the_words_about_the_plot():
    first, second = Series("a", [1, 2000], [0.5, 0.25]), Series("b", [1, 2000], [np.inf, 3])
    guide = Series("c", [1, 2, 3], [1, 1, 1], "guide")
    rows = [["a", "0.5000", "0.2500"], ["b", "–", "3"]]
    assert plot_or_table(chart(first, second, guide)) == [
        Grid("Lower is better. The table gives y by x.", ["x", "1", "2,000"], rows, "Title")
    ]


def test_points_at_many_places_get_a_row_each():
    [table] = plot_or_table(chart(*(Series(str(i), [i, i + 10], [1, 2]) for i in range(3))))
    assert (table.columns, len(table.rows), table.rows[1]) == (["", "x", "y"], 6, ["0", "10", "2"])


def test_only_points_that_the_axes_can_show_count():
    line = Series("", [1, 2, 3], [0, 1, 2])
    dots = chart(*(Series(str(i), [i], [i], "points") for i in range(3)))
    assert [*plot_or_table(chart(line)), *plot_or_table(dots)] == [chart(line), dots]
    panels, table = plot_or_table(Panels("All", "", [chart(line), chart(line, log_y=True)]))
    assert (panels.charts, table.title) == ([chart(line)], "All: Title")
    assert plot_or_table(chart()) == [Note("Title. There are no values to show.")]


def test_the_contents_lead_to_every_section_and_lists_of_words_wrap(tmp_path):
    words = Grid("", ["Type", "Words", "α"], [["1", "Monday Tuesday Wednesday Thursday", "2.5"]])
    headings = ["Same", "Same", '"><b>猫']
    sections = [Section(h, [chart(Series("", [1, 2], [3, 4])), words]) for h in headings]
    write_report(Report("Report", "", sections), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    links = re.findall('<a href="#([^"]+)">([^<]+)</a>', page)
    assert links == re.findall(r'<section id="([^"]+)">\s*<h2>([^<]+)</h2>', page)
    assert [html.unescape(heading) for heading in dict(links).values()] == headings
    assert "<img" not in page
    assert '<td>1</td><td class="text">Monday Tuesday Wednesday Thursday</td><td>2.5</td>' in page


@pytest.mark.parametrize(("columns", "is_wide"), [(3, False), (7, True)])
def test_a_wide_table_gets_smaller_type(tmp_path, columns, is_wide):
    grid = Grid("", ["Method", *["46,079,241"] * columns], [["a\x1b[0m", *["1.0"] * columns]])
    write_report(Report("Report", "", [Section("Only", [grid])]), tmp_path)
    page = (tmp_path / "report.html").read_text("utf-8")
    assert ('<table class="wide">' in page) == is_wide
    assert "<td>a\\x1b[0m</td>" in page


def test_figure_4_shows_every_estimate_in_full(lines, tmp_path, monkeypatch):
    drawn = {}
    monkeypatch.setattr(plots, "draw", lambda real, **_: drawn.update({real.title: real}) or b"")
    study = tallygram.study_church_gale(sentences=lines, output=tmp_path / "out")
    cells = [c for c in study.tables["cells"].to_pylist() if c["r"] == 1 and c["N_jr"] >= 10]
    with plots.laid_out(drawn["Figure 4. Bigrams seen once"]) as figure:
        low, high = figure.axes[0].get_ylim()
        heights = np.concatenate([line.get_ydata() for line in figure.axes[0].lines])
    assert low < np.nanmin(heights) <= min(cell["ede"] for cell in cells)
    assert high > np.nanmax(heights)
    assert high < 100  # jii does not set the scale
