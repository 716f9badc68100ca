"""The treated side, donuts, fixed effects, two-way clusters and marks."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

import bwsnooping as bws
from bwsnooping import errors
from bwsnooping.columns import collect
from bwsnooping.problem import Controls

RNG = np.random.default_rng(0)
N = 3000
DATA = pd.DataFrame({"x": RNG.uniform(-1, 1, N), "z": RNG.normal(size=N)})
DATA = DATA.assign(state=RNG.integers(40, size=N), year=RNG.integers(25, size=N), right=DATA.x >= 0)
DATA["y"] = (
    DATA.x
    + DATA.right
    + DATA.z
    + RNG.normal(size=N)
    + RNG.normal(size=40)[DATA.state] * (1 + DATA.x)
)
DATA["d"] = 2 * DATA.right + RNG.normal(size=N)
SPAN = {"h_range": (0.4, 1), "n_grid": 5}


def table(**options):
    return bws.rd_band("y", "x", **{"data": DATA} | SPAN | options).table


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.MassPointsWarning")
@pytest.mark.parametrize("rule", ["at_or_above", "above", "at_or_below", "below"])
def test_the_estimate_is_treated_minus_untreated(rule):
    score = RNG.integers(55, 86, 6000)
    is_treated = {
        "at_or_above": score >= 70,
        "above": score > 70,
        "at_or_below": score <= 70,
        "below": score < 70,
    }[rule]
    y = 0.3 * score - 5 * is_treated + 0.01 * RNG.normal(size=6000)
    options = {"cutoff": 70, "treated": rule, "bandwidths": [5, 10]}
    band = bws.rd_band(y, score, **options)
    assert_allclose(band.table.estimate, -5, atol=0.01)
    assert "exactly at the cutoff" in band.summary()
    fuzzy = bws.rd_band(y, score, treatment=0.5 * is_treated, **options).table
    assert_allclose(
        fuzzy[["estimate", "first_stage", "uniform_lower"]].T,
        [[-10] * 2, [0.5] * 2, [-10] * 2],
        atol=0.03,
    )


def test_a_donut_equals_dropping_its_rows():
    pd.testing.assert_frame_equal(table(donut=0.1), table(data=DATA[DATA.x.abs() >= 0.1]))


@given(
    st.sampled_from(["nn", "hc1", "hc3"]),
    st.sampled_from(["triangular", "uniform", "cosine"]),
    st.sampled_from([None, 0.8, 1, 1.4]),
    st.sampled_from([(1, 0), (2, 1), (0, 0)]),
    st.lists(st.sampled_from(["treatment", "weights", "covariates", "left_ratio"]), unique=True),
)
def test_absorbing_equals_the_dummy_regression(vce, kernel, rho, orders, extras):
    every = {"treatment": "d", "weights": 1 + DATA.z**2, "covariates": ["z"], "left_ratio": 1.3}
    options = {"vce": vce, "kernel": kernel, "rho": rho, "order": orders[0], "deriv": orders[1]}
    options |= {name: every[name] for name in extras}
    with (
        pytest.MonkeyPatch.context() as patch,
        warnings.catch_warnings(action="ignore", category=errors.WeakFirstStageWarning),
    ):
        patch.setattr("bwsnooping.local.group_sums._FEWEST_ROWS", 0)
        absorbed, dummies = table(absorb="year", **options), table(categorical="year", **options)
    assert_allclose(absorbed, dummies, rtol=1e-7)


def test_absorbed_effects_equal_pyfixests():
    pyfixest = pytest.importorskip("pyfixest")
    data = DATA.assign(
        unit=RNG.integers(700, size=N), right=1.0 * DATA.right, k=1 - DATA.x.abs() / 0.8
    )
    inside = data[data.k > 0]
    theirs = pyfixest.feols(
        "y ~ right * x + z | unit + year", inside, weights="k", fixef_tol=1e-12
    ).coef()
    ours = bws.rd_band(
        "y", "x", data=data, covariates="z", absorb=["unit", "year"], bandwidths=[0.8]
    )
    assert ours.table.estimate[0] == pytest.approx(theirs["right"], rel=1e-7)


def test_effects_that_nest_in_clusters_give_the_dummies_corrections():
    options = {"cluster": "state", "kernel": "uniform"}
    absorbed, dummies = table(absorb="state", **options), table(categorical="state", **options)
    assert_allclose(
        absorbed[["estimate", "se", "unbiased_se"]],
        dummies[["estimate", "se", "unbiased_se"]],
        rtol=1e-7,
    )


def test_absorbed_covariances_have_the_tables_variances():
    band = bws.rd_band("y", "x", data=DATA, absorb="year", critical="design", **SPAN)
    dummies = bws.rd_band("y", "x", data=DATA, categorical="year", critical="design", **SPAN)
    assert_allclose(band.covariance.diagonal(), band.table.se**2)
    assert_allclose(band.covariance, dummies.covariance, rtol=0.03)


def test_many_dummies_are_absorbed_to_the_same_fit():
    x, label = RNG.uniform(-1, 1, 40_000), RNG.integers(40, size=40_000)
    y, dummies = RNG.normal(size=40_000) + label, pd.get_dummies(label, drop_first=True)
    assert Controls(collect(None, {"x": x}, covariates=dummies), "y").levels is not None
    found = [
        bws.rd_band(y, x, covariates=z, h_range=(0.1, 0.4), n_grid=5).table
        for z in (dummies, dummies * 2.0)
    ]
    assert_allclose(*found, rtol=1e-7)


@pytest.mark.parametrize("role", ["categorical", "absorb"])
def test_levels_that_absorb_the_jump_are_refused(role):
    district = DATA.year + 25 * DATA.right
    for labels in (district, -district):
        with pytest.raises(bws.InputError, match="not identified"):
            table(data=DATA.assign(district=labels), **{role: "district"})
    far = DATA.assign(district=np.where(DATA.x.abs() > 0.6, 0, DATA.right))
    with pytest.warns(errors.BwsnoopingWarning) as caught:
        found = table(data=far, **{role: "district"})
    assert errors.IdentificationWarning in [warning.category for warning in caught]
    assert found.estimate.isna().equals(found.bandwidth < 0.6)


def test_two_way_clusters_equal_statsmodels():
    api = pytest.importorskip("statsmodels.formula.api")
    inside = DATA[DATA.x.abs() < 0.7]
    fit = api.wls("y ~ right * x", inside, weights=1 - inside.x.abs() / 0.7)
    theirs = fit.fit(cov_type="cluster", cov_kwds={"groups": inside[["state", "year"]].to_numpy()})
    both, state, year = (
        table(cluster=way, h_range=(0.7, 0.7)).iloc[0]
        for way in (["state", "year"], "state", "year")
    )
    assert_allclose(
        [both.estimate, both.se], [theirs.params.iloc[1], theirs.bse.iloc[1]], rtol=1e-9
    )
    assert both.unbiased_se >= max(state.unbiased_se, year.unbiased_se) * (1 - 1e-9)
    assert both.df == pytest.approx(min(state.df, year.df))


@pytest.mark.parametrize(
    "options", [{}, {"rho": 0.7, "treatment": "d"}, {"rho": 1.4, "covariates": "z"}]
)
def test_cluster_totals_from_running_sums_equal_those_from_rows(options, monkeypatch):
    by_rows = table(cluster="state", weights=1 + DATA.z**2, **options)
    monkeypatch.setattr("bwsnooping.local.group_sums._FEWEST_ROWS", 0)
    assert_allclose(table(cluster="state", weights=1 + DATA.z**2, **options), by_rows, rtol=1e-9)


def test_each_side_may_have_its_own_pilot():
    peer = pytest.importorskip("rdrobust")
    theirs = peer.rdrobust(DATA.y, DATA.x, h=[0.3, 0.5], b=[0.6, 0.55])
    row = table(h_range=(0.5, 0.5), left_ratio=0.6, rho=(0.5, 0.5 / 0.55)).iloc[0]
    assert_allclose(
        [row.estimate, row.se], [theirs.coef.iloc[2, 0], theirs.se.iloc[2, 0]], rtol=1e-8
    )


def test_a_band_marks_selectors_and_takes_one_as_its_reference(dataset):
    lee = {"y": "voteshare", "x": "margin", "data": dataset("lee08")}
    h = {name: bws.select_bandwidth(**lee, method=name).h for name in ("ik", "mserd", "cerrd")}
    for span in ({}, {"h_range": (2, 40)}):
        band = bws.rd_band(**lee, **span)
        assert [band.reference.bandwidth, band.marks[0].bandwidth] == pytest.approx(
            [h["ik"], h["mserd"]]
        )
    band = bws.rd_band(**lee, h_range=(2, 40), reference="mserd", marks="cerrd")
    assert [band.reference.bandwidth, band.marks[0].bandwidth] == pytest.approx(
        [h["mserd"], h["cerrd"]]
    )
    assert "cerrd bandwidth" in band.plot().get_legend_handles_labels()[1]
    assert bws.rd_band(**lee, h_range=(2, 40), reference=None, marks=[]).reference is None


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.MassPointsWarning")
def test_an_outcome_that_is_constant_at_each_value_is_explained():
    x = RNG.integers(-20, 20, N)
    with pytest.warns(errors.ZeroVarianceWarning, match="constant within each value.*cluster="):
        bws.rd_band(RNG.normal(size=40)[x + 20], x, bandwidths=[8, 16])
