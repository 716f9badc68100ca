"""rd_estimate against rdrobust on PyPI, and against the band around it."""

import json
import math
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bwsnooping as bws
from bwsnooping import errors

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")


def sample(seed=0, n=1500):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, n), rng.normal(size=n)
    t = 1.0 * (rng.random(n) < 0.2 + 0.6 * (x >= 0))
    g, k = rng.integers(0, 40, n), rng.integers(0, 25, n)
    y = np.sin(3 * x) + t + 2 * (x >= 0) * x**2 + z / 2 + g / 40 + rng.normal(0, 0.3, n)
    return pd.DataFrame({"y": y, "x": x, "z": z, "t": t, "g": g, "k": k, "w": rng.uniform(1, 3, n)})


DATA = sample()
DESIGNS = {
    "sharp": {},
    "two bandwidths": {"method": "msetwo"},
    "fuzzy": {"treatment": "t", "covariates": ["z"], "weights": "w", "vce": "hc1"},
    "clusters": {"cluster": "g", "kernel": "uniform"},
    "two-way": {"cluster": ["g", "k"], "treated": "below"},
    "absorbed": {"absorb": "g", "donut": 0.01},
    "kink": {"deriv": 1, "bandwidth": (0.3, 0.4), "pilot": 0.45, "alternative": "greater"},
}
every_design = pytest.mark.parametrize("design", DESIGNS)


def fitted(**options):
    return bws.rd_estimate("y", "x", data=DATA, **options)


@pytest.mark.parametrize(
    ("ours", "theirs"),
    [
        ({"alpha": 0.1}, {"level": 90}),
        ({"bandwidth": (0.3, 0.5)}, {"h": [0.3, 0.5]}),
        ({"bandwidth": 0.3, "pilot": (0.4, 0.2)}, {"h": 0.3, "b": [0.4, 0.2]}),
        ({"rho": 0.8, "vce": "hc3"}, {"rho": 0.8, "vce": "hc3"}),
        ({"cluster": "g", "vce": "cr2"}, {"cluster": DATA.g, "vce": "cr2"}),
        ({"cluster": "g", "vce": "cr3"}, {"cluster": DATA.g, "vce": "cr3"}),
        ({"covariates": ["z"], "method": "certwo"}, {"covs": DATA[["z"]], "bwselect": "certwo"}),
    ],
)
def test_live_rdrobust(ours, theirs):
    peer = pytest.importorskip("rdrobust").rdrobust(DATA.y, DATA.x, **theirs)
    fit = fitted(**ours)
    assert_allclose([fit.h_left, fit.h_right], peer.bws.iloc[0], rtol=1e-6)
    assert_allclose([fit.estimate, fit.se], [peer.coef.iloc[0, 0], peer.se.iloc[0, 0]], rtol=1e-6)
    assert_allclose([fit.lower, fit.upper], peer.ci.iloc[2], rtol=1e-6)
    assert fit.p_value == pytest.approx(peer.pv.iloc[2, 0], rel=1e-4)


def test_the_stages_are_sharp_fits_at_the_same_bandwidths():
    fit = fitted(treatment="t", covariates=["z"])
    assert fit.estimate == pytest.approx(fit.reduced_form.estimate / fit.first_stage.estimate)
    same = {"bandwidth": fit.bandwidth, "pilot": fit.b_right, "covariates": ["z"]}
    for stage, column in ((fit.first_stage, "t"), (fit.reduced_form, "y")):
        sharp = bws.rd_estimate(column, "x", data=DATA, **same)
        for name, value in vars(stage).items():
            own = getattr(sharp, name)
            assert value == (pytest.approx(own, rel=1e-9) if isinstance(value, float) else own)


def test_the_means_are_each_sides_weighted_line_at_the_cutoff():
    fit = fitted(bandwidth=(0.3, 0.4), weights="w", covariates=["z"], treated="below")
    for mean, rows, h in ((fit.mean_left, DATA.x < 0, 0.3), (fit.mean_right, DATA.x >= 0, 0.4)):
        near = DATA[rows & (DATA.x.abs() < h)]
        root = np.sqrt(near.w * (1 - near.x.abs() / h))
        assert mean == pytest.approx(np.polyfit(near.x, near.y, 1, w=root)[1])
    assert fit.untreated_mean == fit.mean_right


@every_design
def test_the_band_passes_through_the_fit_and_equals_rd_bands(design):
    fit = fitted(**DESIGNS[design])
    band = fit.band(n_grid=5)
    row, small = band.table.iloc[2], fit.small_sample
    assert row.bandwidth == fit.bandwidth == band.reference.bandwidth
    assert_allclose(row[["estimate", "se"]], [fit.robust_estimate, fit.robust_se], rtol=1e-9)
    assert_allclose(row[["pointwise_lower", "pointwise_upper"]], [small.lower, small.upper], 1e-8)
    again = {name: value for name, value in band.settings.items() if name != "function"}
    pd.testing.assert_frame_equal(bws.rd_band(data=DATA, **again).table, band.table, rtol=1e-8)


@every_design
def test_settings_and_a_pickle_give_it_again(design):
    fit = fitted(**DESIGNS[design])
    again = json.loads(fit.to_json())["settings"]
    assert again.pop("function") == "rd_estimate"
    assert bws.rd_estimate(data=DATA, **again).summary() == fit.summary()
    assert pickle.loads(pickle.dumps(fit)).to_json() == fit.to_json()


def test_it_owns_only_the_rows_of_its_band():
    y, x = DATA.y.to_numpy(copy=True), DATA.x.to_numpy(copy=True)
    fit, expected = (bws.rd_estimate(y, x, bandwidth=0.1) for _ in range(2))
    expected = expected.band().table
    y[:] = x[:] = 0
    pd.testing.assert_frame_equal(fit.band().table, expected)
    assert max(side.distance[-1] for side in fit.rows.estimator.sides) <= 0.2
    with pytest.raises(bws.InputError, match=r"up to 0\.2.*rd_band.*rho=1"):
        fit.band(h_range=(0.1, 0.3))


def test_a_band_as_wide_as_the_breakdown_ratio_just_touches_zero():
    rng = np.random.default_rng(3)
    y = 0.45 * (DATA.x >= 0) + rng.normal(size=len(DATA))
    fit = bws.rd_estimate(y, DATA.x, bandwidth=0.9, pilot=1.2)
    assert 1 < fit.breakdown_ratio < 1000
    critical = bws.critical_value(fit.breakdown_ratio, rho=0.75)
    assert math.erfc(critical / 2**0.5) == pytest.approx(fit.small_sample.p_value, rel=1e-3)
    assert math.isnan(bws.rd_estimate(y - 0.45 * (DATA.x >= 0), DATA.x).breakdown_ratio)


def test_the_summary_says_when_the_intervals_disagree():
    options = {"data": DATA, "bandwidth": 0.3, "cluster": DATA.g % 6}
    first = bws.rd_estimate("z", "x", **options)
    shift = 2.0 * first.robust_se - first.robust_estimate
    fit = bws.rd_estimate(DATA.z + shift * (DATA.x >= 0), "x", **options)
    assert fit.p_value < 0.05 < fit.small_sample.p_value
    assert "The intervals disagree" in fit.summary()
    assert "disagree" not in fitted().summary()
    assert "mall-sample" not in fitted(small_sample=False).summary()


@given(st.integers(3, 14), st.integers(3, 14), st.integers(4, 14), st.sampled_from([0, 1]))
def test_rows_at_a_given_edge_count_as_the_kernel_says(left, right, pilot, closed):
    x = np.repeat(np.arange(-15.0, 15), 3)
    y = np.random.default_rng(0).normal(size=len(x))
    options = {"bandwidth": (left, right), "kernel": "uniform" if closed else "triangular"}
    fit = bws.rd_estimate(y, x, pilot=pilot, **options)
    assert (fit.n_left, fit.n_right) == (3 * (left - 1 + closed), 3 * (right + closed))
    nudged = bws.rd_estimate(y, x, pilot=pilot + (1e-9 if closed else -1e-9), **options)
    assert_allclose([fit.lower, fit.se], [nudged.lower, nudged.se], rtol=1e-6)


def test_a_rule_for_plain_designs_says_what_it_passed_over():
    with pytest.warns(errors.SelectorWarning, match="without regard to covariates"):
        fit = fitted(method="ik", covariates=["z"])
    assert fit.bandwidth == pytest.approx(bws.select_bandwidth("y", "x", data=DATA).h)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"bandwidth": 0.3, "method": "cerrd"}, "Give them or bandwidth"),
        ({"pilot": 0.3, "rho": 1}, "not both"),
        ({"bandwidth": [0.1, 0.2, 0.3]}, "use rd_band"),
        ({"bandwidth": -1}, "bandwidth must be positive"),
        ({"bandwidth": 1e-4}, "no estimate at bandwidth 0.0001.*smallest usable"),
        ({"bandwidth": 1, "pilot": 0.001}, "bandwidth / pilot must be from"),
        ({"method": "ik", "scaleregul": 0}, "cannot honour scaleregul"),
        ({"h": 0.3}, "no argument 'h'"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bws.InputError, match=message):
        fitted(**options)


def test_absorbed_effects_and_two_way_clusters_are_one_regressions():
    sm = pytest.importorskip("statsmodels.api")
    fit = fitted(bandwidth=0.5, kernel="uniform", absorb="g", covariates=["z"])
    near = DATA[DATA.x.abs() <= 0.5]
    right = 1.0 * (near.x >= 0)
    lines = np.column_stack([right, near.x, right * near.x])
    design = np.column_stack([lines, near.z, pd.get_dummies(near.g, dtype=float)])
    assert fit.estimate == pytest.approx(sm.OLS(near.y, design).fit().params.iloc[0], rel=1e-9)
    fit = fitted(bandwidth=0.5, kernel="uniform", cluster=["g", "k"])
    ways = {"groups": near[["g", "k"]].to_numpy()}
    peer = sm.OLS(near.y, sm.add_constant(lines)).fit(cov_type="cluster", cov_kwds=ways)
    assert fit.se == pytest.approx(peer.bse.iloc[1], rel=1e-9)


def test_a_given_bandwidth_reads_a_lazy_table_only_near_the_cutoff(recwarn):
    lazy = pytest.importorskip("polars").from_pandas(DATA).lazy()
    fit = bws.rd_estimate("y", "x", data=lazy, bandwidth=0.1, pilot=0.2)
    assert not [one for one in recwarn if one.category is errors.AllRowsWarning]
    expected = fitted(bandwidth=0.1, pilot=0.2)
    pd.testing.assert_frame_equal(fit.table, expected.table)
    pd.testing.assert_frame_equal(fit.band().table, expected.band().table)


SHAPES = [
    *[lambda v: v] * 4,
    np.ones_like,
    np.sign,
    lambda v: np.round(4 * v),
    lambda v: v * (np.abs(v) > 0.5),
    lambda v: v * 1e90,
    lambda v: v * 1e-90,
    lambda v: np.minimum(v, 0),
]


@settings(max_examples=100)
@given(st.integers(0, 9999))
def test_awkward_columns_give_a_whole_result_or_our_error(seed):
    rng = np.random.default_rng(seed)
    n, names = rng.choice([3, 20, 200, 200]), ["treatment", "covariates", "cluster", "absorb"]
    chosen = ["y", "x", *(name for name in names if rng.random() < 0.25)]
    columns = {name: rng.choice(SHAPES)(rng.normal(size=n)) for name in chosen}
    rule = rng.choice([{}, {"method": "certwo"}, {"method": "ik"}, {"bandwidth": 1.5}])
    try:
        fit = bws.rd_estimate(**columns, **rule)
    except bws.InputError:
        return
    assert fit.lower <= fit.robust_estimate <= fit.upper
    assert json.loads(fit.to_json())["estimate"] == fit.estimate
    assert "Conventional" in fit.summary()
    assert "Estimate" in bws.results_table([fit]).to_latex()


def test_the_bands_of_two_fits_join_as_rd_bands_do():
    given = {"x": "x", "data": DATA, "cluster": ["g", "k"]}
    own = {y: bws.rd_estimate(y, **given, bandwidth=0.4).band(n_grid=3) for y in ("y", "z")}
    direct = {y: bws.rd_band(y, **given, bandwidths=[0.2, 0.4, 0.8], rho=1) for y in ("y", "z")}
    assert bws.joint_band(own).critical_value == pytest.approx(
        bws.joint_band(direct).critical_value
    )
