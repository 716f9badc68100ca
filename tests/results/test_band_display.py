from dataclasses import replace
from functools import partial

import numpy as np
import pytest
from matplotlib import colors, pyplot
from matplotlib.figure import Figure
from numpy.testing import assert_array_equal
from toy_band import given_band, toy_band

from bwsnooping.errors import InputError
from bwsnooping.report import plotting
from bwsnooping.results.band import Reference
from bwsnooping.results.joint_plot import plot_bands

AWKWARD = {
    "gaps": lambda **fields: toy_band(smallest=3, **fields),
    "nothing": lambda **fields: toy_band(smallest=99, **fields),
    "one row": lambda **fields: given_band([2], **fields),
    "exact fit": lambda **fields: given_band([1, 1], se=0.0, **fields),
    "huge": lambda **fields: given_band([1e90, 3e90], se=1e89, max_bias=1e88, **fields),
    "tiny": lambda **fields: given_band([1e-90, 3e-90], se=1e-91, **fields),
}


def said(band):
    return " ".join(band.summary().split())


def drawn(band, **options):
    return band.plot(Figure().add_subplot(), **options)


@pytest.mark.parametrize(
    ("estimate", "sentence"),
    [
        ([3, 4, 5], "lies above zero at every bandwidth on the grid"),
        ([np.nan, -3, -4], "lies below zero at every bandwidth with an estimate"),
        ([0, 3, 3, 0, 3], "lies above zero at bandwidths 2 to 3 and 5."),
        ([3, 0, -3], "above zero at bandwidth 1 and below zero at bandwidth 3"),
        ([3, 0] * 6, "at 6 bandwidths, in 6 stretches between 1 and 11"),
        ([0, 1], "contains zero at every bandwidth"),
        ([0, 2.1], "Pointwise intervals exclude zero at bandwidth 2, but that does not survive"),
        ([np.nan, np.nan, 1], "no estimate with a positive standard error at bandwidths 1 to 2"),
    ],
)
def test_summary_says_where_the_band_leaves_out_zero(estimate, sentence):
    assert sentence in said(given_band(estimate))


def test_summary_gives_range_target_reference_and_notes():
    text = said(toy_band(n_dropped=3, notes=("Mind the gap.",)))
    assert "1 to 20, 30 values (as given)" in text
    assert "It covers theta(h). The range must hold every bandwidth that you looked at." in text
    assert "7 1.946 0.378 (1.205, 2.687) (1.004, 2.887) 70 84 ref." in text
    assert "3 dropped" in text
    assert "Note: Mind the gap." in text


def test_summary_shows_no_interval_that_the_critical_value_does_not_cover():
    outside = said(toy_band(find_reference=partial(Reference, "Rule", 50.0)))
    assert "50 (Rule, outside the range)" in outside
    assert "ref." not in outside
    assert "7.119 1.963 0.375 (1.228, 2.697) (1.029, 2.896) 71 85 near ref." in said(
        toy_band(grid_only=True)
    )


def test_summary_reports_the_intersection_of_a_bias_aware_band():
    assert "(-0.99, 3.99), is a 95% confidence interval" in said(given_band([1, 2], max_bias=0.5))
    assert "is empty" in said(given_band([1, 9], max_bias=0.5))


def test_a_level_is_not_compared_with_zero():
    band = given_band([50, 51])
    band = replace(band, description=replace(band.description, is_effect=False))
    assert "zero" not in said(band)
    assert drawn(band).get_ylim()[0] > 40


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
@pytest.mark.parametrize("case", AWKWARD)
def test_awkward_bands_work_in_every_form(case, alternative):
    band = AWKWARD[case](alternative=alternative)
    for text in (band.summary(), band._repr_html_(), band.to_latex(), band.to_csv()):
        assert "nan" not in text
    assert "NaN" not in band.to_json()
    assert np.isfinite(drawn(band).get_ylim()).all()


def test_names_stay_text_in_terminals_and_notebooks():
    band = toy_band(effect="<b>$a$ & \x1b[2J\n")
    assert r"<b>$a$ & \x1b[2J\n" in band.summary()
    assert "&lt;b&gt;<span>$</span>a<span>$</span> &amp;" in band._repr_html_()


def test_plot_is_grey_and_draws_the_table():
    band = toy_band()
    ax, table = drawn(band), band.table
    for line, name in zip(ax.lines, ["estimate", *table.columns[3:7]], strict=False):
        assert_array_equal(line.get_xydata(), table[["bandwidth", name]])
    assert list(ax.lines[5].get_ydata()) == [0, 0]
    assert list(ax.lines[6].get_xdata()) == [7, 7]
    assert all(len(set(colors.to_rgb(line.get_color()))) == 1 for line in ax.lines)
    assert len({ax.lines[place].get_linestyle() for place in (0, 1, 3, 6)}) == 4
    bottom, top = ax.get_ylim()
    assert bottom < table.uniform_lower.min() < table.uniform_upper.max() < top


def test_plot_is_not_flattened_by_one_wild_estimate():
    band = given_band([1e4] + [1] * 29, se=np.array([1e5] + [1] * 29))
    assert drawn(band).get_ylim()[1] < 50


def test_plot_marks_a_point_between_gaps():
    assert drawn(given_band([np.nan, 1, np.nan])).lines[0].get_marker() == "o"


def test_plot_scale_follows_the_ratio():
    assert drawn(toy_band()).get_xscale() == "linear"
    assert drawn(toy_band(), log=True).get_xscale() == "log"
    assert drawn(given_band(np.ones(60))).get_xscale() == "log"


def test_plot_keeps_dollar_signs_as_text():
    ax = drawn(toy_band(effect=r"Cost in $ per $\nonsense"))
    ax.figure.draw_without_rendering()
    assert ax.get_ylabel() == r"Cost in \$ per \$\nonsense"


def test_plot_refuses_what_is_no_axes():
    with pytest.raises(InputError, match="one matplotlib Axes"):
        toy_band().plot(Figure())


def test_figures_for_files_stay_out_of_pyplot():
    before = pyplot.get_fignums()
    with plotting.off_screen():
        figure = plot_bands({name: toy_band() for name in "abc"})
    assert [ax.get_title("left") for ax in figure.axes] == ["a", "b", "c"]
    assert pyplot.get_fignums() == before
