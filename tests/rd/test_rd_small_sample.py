"""The small-sample corrections, against dfadjust, rdrobust and dense matrices."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from dense_corrections import dense_twin
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import stats

import bwsnooping as bws
from bwsnooping import errors
from bwsnooping.honest import holder_bias
from bwsnooping.local import corrections

RNG = np.random.default_rng(3)
X, NOISE = RNG.uniform(-1, 1, 2000), RNG.normal(size=2000)
Y = X + (X >= 0) + NOISE
SPAN = {"h_range": (0.2, 1), "n_grid": 8}


@pytest.fixture(scope="module")
def headst(dataset):
    return dataset("headst").dropna(
        subset=["mortHS", "povrate", "urban", "black", "pop", "statefp"]
    )


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.SmallSampleWarning")
def test_errors_and_degrees_of_freedom_equal_dfadjusts(headst, reference):
    for case in reference("dfadjust_headst.csv").itertuples():
        options = {"cluster": "statefp"} if case.cluster else {"vce": "hc2"}
        options["covariates"] = ["urban", "black"] if case.covariates else None
        row = bws.rd_band(
            "mortHS",
            "povrate",
            data=headst,
            bandwidths=[case.h],
            kernel="uniform",
            small_sample=True,
            **options,
        ).table.iloc[0]
        expected = case.estimate, case.se_hc2, case.df_ik
        assert_allclose([row.estimate, row.unbiased_se, row.df], expected, rtol=1e-10)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.SmallSampleWarning")
def test_cr2_and_cr3_equal_rdrobusts(headst, reference):
    for case in reference("rdrobust_cr2_cr3.csv").itertuples():
        options = {"kernel": case.kernel, "vce": case.vce, "rho": case.rho, "cluster": "statefp"}
        band = bws.rd_band("mortHS", "povrate", data=headst, bandwidths=[case.h], **options)
        row = band.table.iloc[0]
        found = row.conventional_se, row.estimate, row.se, band.covariance[0, 0] ** 0.5
        assert_allclose(
            found, [case.se, case.estimate_bc, case.se_robust, case.se_robust], rtol=1e-10
        )


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
@given(
    st.integers(0, 10**6),
    st.sampled_from(["uniform", "triangular", "epanechnikov"]),
    st.sampled_from([(0, 0), (1, 0), (2, 0), (2, 1)]),
    st.sampled_from([None, 0.7, 1, 1.3]),
    st.sampled_from([0, 1, 4]),
    st.sampled_from([None, 6, 40]),
    st.booleans(),
)
def test_any_design_equals_the_dense_twin(seed, kernel, orders, rho, k, clusters, weighted):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, 240), rng.normal(size=(240, k))
    label = rng.integers(clusters or 1, size=240)
    y = x + z.sum(axis=1) + rng.normal(size=240) + rng.normal(size=40)[label]
    options = {"kernel": kernel, "order": orders[0], "deriv": orders[1], "rho": rho}
    options |= {"covariates": z + (x > 0)[:, None] if k else None, "cluster": clusters and label}
    options["weights"] = rng.lognormal(0, 0.5, 240) if weighted else None
    vce = None if clusters else "hc1"
    row = bws.rd_band(y, x, bandwidths=[0.6], small_sample=True, vce=vce, **options).table.iloc[0]
    twin = dense_twin(y, x, 0.6, **options)
    assert_allclose(
        [row.estimate, row.unbiased_se, row.df],
        [twin.estimate, twin.se, max(twin.df, 1)],
        rtol=1e-7,
    )


@pytest.mark.parametrize("options", [{"vce": "hc2"}, {"cluster": np.arange(2000) % 30}])
def test_a_mean_at_an_edge_is_corrected_as_one_side_is(options):
    # Mirrored rows in the same clusters, with the outcome negated, double the estimate's error.
    x = np.abs(X)
    mean = bws.mean_band(NOISE, x, at=0, support=(0, 1), small_sample=True, **SPAN, **options).table
    twice = {name: np.tile(own, 2) for name, own in options.items() if name == "cluster"} or options
    jump = bws.rd_band(np.r_[NOISE, -NOISE], np.r_[x, -x], small_sample=True, **SPAN, **twice).table
    factor = 2 if "cluster" in options else 2**0.5
    assert_allclose(jump.unbiased_se, factor * mean.unbiased_se, rtol=1e-9)
    assert_allclose(jump.df, mean.df * 4 / factor**2, rtol=1e-9 if "vce" in options else 0.05)


def test_limits_and_p_values_use_students_t():
    band = bws.rd_band(Y, X, cluster=np.arange(2000) % 12, **SPAN)
    table = band.table
    uniform = stats.t.isf(stats.norm.sf(band.critical_value), table.df)
    assert_allclose(table.uniform_upper, table.estimate + uniform * table.corrected_se)
    assert_allclose(
        table.pointwise_lower, table.estimate + stats.t.ppf(0.025, table.df) * table.corrected_se
    )
    p = band.p_values(null=0.8).pointwise_p_value
    assert_allclose(p, 2 * stats.t.sf(abs(table.estimate - 0.8) / table.corrected_se, table.df))
    assert band.p_values(null=table.uniform_lower[3]).adjusted_p_value[3] == pytest.approx(0.05)


@pytest.mark.parametrize(
    ("options", "corrects"),
    [
        (SPAN, False),
        (SPAN | {"rho": 1, "weights": 1 + X**2}, False),
        (SPAN | {"small_sample": True}, True),
        ({}, True),
        ({"small_sample": False}, False),
        (SPAN | {"covariates": X**3}, True),
        (SPAN | {"absorb": np.arange(2000) % 7}, True),
        (SPAN | {"cluster": np.arange(2000) % 70}, True),
        (SPAN | {"treatment": (X >= 0) + 0.1 * NOISE[::-1]}, True),
    ],
)
def test_auto_corrects_but_in_the_papers_setting(options, corrects):
    band = bws.rd_band(Y, X, **options)
    assert band.settings["small_sample"] is corrects
    assert ("df" in band.table) is corrects
    assert ("not corrected" in band.summary()) is not corrects
    plain = bws.rd_band(Y, X, **options | {"h_range": band.h_range, "small_sample": False})
    assert_allclose(band.table[["estimate", "se"]], plain.table[["estimate", "se"]], rtol=1e-10)
    half = plain.critical_value * plain.table.se
    assert_allclose(plain.table.uniform_upper - plain.table.estimate, half)


def test_small_sample_takes_three_values():
    with pytest.raises(bws.InputError, match="small_sample must be True, False or 'auto'"):
        bws.rd_band(Y, X, small_sample="no")


# Among so many outcomes, a few look dependent by chance.
@pytest.mark.filterwarnings("ignore::bwsnooping.errors.DependenceWarning")
def test_the_neighbours_degrees_of_freedom_match_their_variance():
    rng, x = np.random.default_rng(0), X[:400]
    outcomes = rng.normal(size=(400, 600))
    bands = bws.rd_bands(outcomes, x, bandwidths=[0.5], small_sample=True, reference=None, marks=[])
    se, df = np.array([(band.path.se[0], band.path.df[0]) for band in bands.values()]).T
    assert df.mean() == pytest.approx(2 * np.mean(se**2) ** 2 / np.var(se**2), rel=0.15)


@pytest.mark.parametrize("kind", ["cluster", "absorb", "covariates"])
def test_large_windows_interpolate_closely_and_refit_alike(kind, monkeypatch):
    rng = np.random.default_rng(1)
    x, label = (
        rng.uniform(-1, 1, 90_000),
        rng.integers(3000 if kind == "absorb" else 40, size=90_000),
    )
    y = rng.normal(size=90_000) + 0.1 * rng.normal(size=3000)[label]
    options = {kind: label, "h_range": (0.1, 1), "n_grid": 9}
    band = bws.rd_band(y, x, **options)
    assert_allclose(band.at(band.path.bandwidth[6]), band.table.iloc[6], rtol=1e-9)
    monkeypatch.setattr(corrections, "_EXACT_ROWS", 10**9)
    exact, found = bws.rd_band(y, x, **options).table, band.table
    assert not np.allclose(found.df, exact.df, rtol=1e-12)
    assert_allclose(
        found.uniform_upper - found.estimate, exact.uniform_upper - exact.estimate, rtol=0.01
    )


def test_a_lone_interval_is_exact_in_a_large_window(monkeypatch):
    def limits():
        study = bws.RdStudy(y + (x >= 0), x, cluster=np.arange(len(x)) % 40)
        return [study.estimate(bandwidth=0.4).small_sample.lower, study.effect().lower]

    x, y = np.random.default_rng(1).uniform(-1, 1, (2, 90_000))
    found = limits()
    monkeypatch.setattr(corrections, "_EXACT_ROWS", 10**9)
    assert found == limits()


def test_a_window_with_no_event_borrows_a_variance():
    y = 1.0 * (np.random.default_rng(0).uniform(size=2000) < 0.03)
    y[np.abs(X) < 0.06] = 0
    with pytest.warns(errors.ZeroVarianceWarning):
        band = bws.rd_band(y, X, h_range=(0.04, 1), small_sample=True)
    first = band.table.iloc[0]
    assert first.se == 0
    assert first.corrected_se == pytest.approx((0.03 * 0.97 * 9.6 / 40) ** 0.5, rel=0.35)
    assert "widened" in band.summary()


def test_given_bandwidths_too_small_for_the_outcome_name_a_safe_one():
    y = np.exp(0.8 * NOISE)
    with pytest.warns(errors.SmallSampleWarning, match="skewness") as caught:
        bws.rd_band(y, X, h_range=(0.04, 1))
    safe = float(str(caught[0].message).split("trusted from bandwidth ")[1].split()[0])
    assert not bws.rd_band(y, X, h_range=(safe * 1.01, 1)).notes


def test_growing_variance_raises_the_ratio_to_the_designs_value():
    y = NOISE * (0.05 + np.abs(X))
    band = bws.rd_band(y, X, h_range=(0.1, 1), small_sample=True)
    design = bws.rd_band(y, X, h_range=(0.1, 1), critical="design")
    assert band.ratio > 30
    assert band.critical_value == pytest.approx(design.critical_value, abs=0.04)


def test_a_default_start_moves_up_and_still_answers_below():
    label = np.arange(2000) % 200
    x = X[label]
    band = bws.rd_band(Y, x, cluster=label)
    with pytest.warns(errors.BwsnoopingWarning):
        former = bws.rd_band(Y, x, cluster=label, small_sample=False)
    assert band.h_range[0] > former.h_range[0]
    assert band.h_range[1] == former.h_range[1]
    assert "clusters on each side" in band.description.range_source
    with pytest.warns(errors.SmallSampleWarning, match="below the band's range"):
        assert band.at(former.h_range[0]).estimate == pytest.approx(former.table.estimate[0])
    assert bws.rd_band(Y, x, cluster=label, h_range=band.h_range).table.equals(band.table)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.MassPointsWarning")
@pytest.mark.parametrize("kind", ["ages", "donut"])
def test_the_default_range_does_not_need_the_ik_rule(kind):
    rng = np.random.default_rng(0)
    x = (
        rng.integers(-10, 10, 200_000)
        if kind == "ages"
        else rng.uniform(0.1, 1, 200_000) * rng.choice([-1, 1], 200_000)
    )
    band = bws.rd_band(0.2 * (x >= 0) + rng.normal(size=200_000), x, n_grid=5)
    assert band.reference is None
    assert band.table.estimate.iloc[-1] == pytest.approx(0.2, abs=0.1)
    assert band.h_range[0] <= band.marks[0].bandwidth <= band.h_range[1]


def test_clusters_on_both_sides_count_once():
    rng = np.random.default_rng(0)
    day, unit = np.tile(np.arange(-200.0, 200), 25), np.repeat(np.arange(25), 400)
    y = rng.normal(0, 3, 25)[unit] + 0.5 * (day >= 0) + rng.normal(size=10_000)
    band = bws.rd_band(y, day, cluster=unit, bandwidths=[50, 150])
    row = band.table.iloc[-1]
    assert (round(row.se, 2), round(row.corrected_se, 2), round(row.df)) == (0.73, 0.05, 24)
    assert "both sides" not in band.summary()
    assert (
        "both sides"
        in bws.rd_band(y, day, cluster=unit, bandwidths=[50, 150], small_sample=False).summary()
    )


def test_the_bias_bound_uses_the_weights_that_covariates_give(headst):
    z, x, y = (
        headst[["urban", "black"]].to_numpy(),
        headst.povrate.to_numpy(),
        headst.mortHS.to_numpy(),
    )
    with pytest.warns(errors.SmallSampleWarning):
        row = bws.rd_band(y, x, covariates=z, bandwidths=[9], smoothness=0.04).table.iloc[0]
    twin = dense_twin(y, x, 9, kernel="triangular", covariates=z)
    sides = (
        np.flatnonzero(side)[np.abs(twin.x[side]).argsort()] for side in (twin.x < 0, twin.x >= 0)
    )
    expected = sum(holder_bias(np.abs(twin.x[rows]), twin.weights[rows]) for rows in sides)
    assert row.max_bias == pytest.approx(0.04 * expected, rel=1e-9)


def test_a_summary_gives_one_verdict():
    rng = np.random.default_rng(272)
    x = rng.uniform(-1, 1, 2000)
    band = bws.rd_band(0.2 * (x >= 0) + rng.normal(size=2000), x, h_range=(0.7, 1))
    assert band.tests().all_significant.rejected
    assert not band.tests().some_significant.rejected
    said = " ".join(band.summary().split())
    assert "so no search could have changed that" in said
    assert "contains zero" not in said
    assert said.count("significant") == 1


def test_a_corrected_band_reruns_from_its_json():
    data = pd.DataFrame({"y": np.exp(NOISE), "x": X, "g": np.arange(2000) % 90})
    band = bws.rd_band("y", "x", data=data, cluster="g", treated="below", donut=0.01)
    settings = json.loads(band.to_json())["settings"]
    pd.testing.assert_frame_equal(
        getattr(bws, settings.pop("function"))(data=data, **settings).table, band.table
    )


@pytest.mark.parametrize(("quirk", "warns"), [(0.0, False), (0.8, True)])
def test_a_finding_that_rests_on_a_few_values_is_warned_of(quirk, warns):
    rng = np.random.default_rng(4)
    x = rng.integers(-60, 60, 12_000) + 0.5
    y = quirk * ((x == 0.5) * 1.0 - (x == 1.5)) + rng.normal(size=len(x))
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        band = bws.rd_band(y, x, h_range=(2, 40), n_grid=20)
    assert any("quirk" in note for note in band.notes)
    assert any("quirk" in str(one.message) for one in caught) == warns
