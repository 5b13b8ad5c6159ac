import numpy as np

from smoothing.estimators.charts import Grid
from tallygram.reports.blocks import Note
from tallygram.reports.curves import learning_curves


def rows(factors, points=6):
    """Each method's curve is the same falling one, times its factor."""
    return [
        {
            "method": f"m{place}",
            "learning_curve": [
                {"training_tokens": 1000 << k, "perplexity_without_oov": factor and factor * 0.8**k}
                for k in range(points)
            ],
        }
        for place, factor in enumerate(factors, 1)
    ]


def test_a_plot_has_few_lines_and_every_method_is_in_a_panel_and_the_table():
    whole, panels, table = learning_curves(
        rows([500, 501, 505, 560, 562, 700, 701, 900, 990, None])
    )
    assert [line.label for line in whole.series] == ["m1", "m4", "m6", "m8"]
    assert [[line.label for line in chart.series] for chart in panels.charts] == [
        ["m2", "m3", "m4"],
        ["m5", "m6", "m7"],
        ["m8", "m9"],
    ]
    assert np.allclose(panels.charts[0].series[1].y, 1)
    assert (table.rows[0][:3], table.rows[-1][:2]) == (["m1", "500.0", "400.0"], ["m10", "inf"])


def test_a_distant_method_is_not_let_squeeze_the_others_together():
    whole, *_ = learning_curves(rows([500, 560, 50_000]))
    assert [line.label for line in whole.series] == ["m1", "m2"]


def test_two_points_make_a_table_and_no_plot():
    assert list(map(type, learning_curves(rows([500, 600], points=2)))) == [Note, Grid]
