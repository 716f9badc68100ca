"""What is built on the corrected variances: differences, one-sided bounds and breakdown ratios."""

import numpy as np
import pytest
from dense_corrections import dense_twin
from least_squares_twin import KERNELS, rd_twin
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bwsnooping as bws

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
RNG = np.random.default_rng(0)
X, (NOISE, TASTE) = RNG.uniform(-1, 1, 400), RNG.normal(size=(2, 400))
GROUP = 1 * (np.arange(400) % 3 == 0)


@pytest.mark.parametrize("kind", ["rows", "own clusters", "shared clusters"])
def test_a_difference_between_groups_has_welchs_degrees_of_freedom(kind):
    label = np.arange(400) % 10 + 10 * GROUP * (kind == "own clusters")
    y = NOISE * (1 + GROUP) + 1.5 * TASTE[label] * (X >= 0) * (kind != "rows")
    options = {"vce": "hc2"} if kind == "rows" else {"cluster": label}
    check = bws.rd_subgroups(y, X, by=GROUP, bandwidths=[0.8], rho=1, small_sample=True, **options)
    (row,) = check.differences.table.itertuples()
    twins, scores = [], []
    for rows in (GROUP == 0, GROUP == 1):
        own = None if kind == "rows" else label[rows]
        twins.append(dense_twin(y[rows], X[rows], 0.8, kernel="triangular", rho=1, cluster=own))
        by_side = rd_twin(y[rows], X[rows], 0.8, rho=1, vce="hc0", cluster=own).scores
        left, right = np.split(by_side, 2)
        scores.append((right - left) / np.linalg.norm(right - left))
    r = scores[0] @ scores[1] if kind == "shared clusters" else 0.0
    (a, m), (b, n) = ((twin.se**2, twin.df) for twin in twins)
    df = (a + b) ** 2 / (a**2 / m + b**2 / n + 2 * r**2 * a * b / np.sqrt(m * n))
    estimate, se = twins[1].estimate - twins[0].estimate, np.sqrt(a + b - 2 * r * np.sqrt(a * b))
    assert_allclose([row.estimate, row.corrected_se, row.df], [estimate, se, df], rtol=1e-8)
    assert_allclose([row.se_at_zero, row.df_at_zero], [se, df], rtol=1e-8)
    assert_allclose(row.pointwise_upper, estimate + stats.t.isf(0.025, df) * se, rtol=1e-8)


@pytest.mark.parametrize("small_sample", [True, False])
@pytest.mark.parametrize(("alternative", "sign"), [("two-sided", -1), ("greater", 1), ("less", -1)])
def test_at_the_breakdown_ratio_the_critical_value_is_the_statistic(
    alternative, sign, small_sample
):
    def twin(y):
        if small_sample:
            return dense_twin(y, X, 0.7, kernel="triangular", rho=0.8)
        return rd_twin(y, X, 0.7, rho=0.8, vce="hc2")

    plain, t = twin(NOISE), 2.5 if alternative == "two-sided" else 2.2
    y = NOISE + (sign * t * plain.se - plain.estimate) * (X >= 0)
    options = {"rho": 0.8, "alternative": alternative}
    fit = bws.rd_estimate(y, X, bandwidth=0.7, vce="hc2", small_sample=small_sample, **options)
    statistic = stats.norm.isf(stats.t.sf(t, plain.df)) if small_sample else t
    expected = optimize.brentq(lambda r: bws.critical_value(r, **options) - statistic, 1, 1000)
    assert fit.breakdown_ratio == pytest.approx(expected, rel=1e-4)


@pytest.mark.parametrize(("alternative", "end"), [("greater", "lower"), ("less", "upper")])
@pytest.mark.parametrize("beyond", [0.02, 0.98, 1.02])
def test_a_one_sided_bound_needs_a_first_stage_one_beyond_the_critical_value(
    beyond, alternative, end
):
    def twin(outcome):
        return dense_twin(outcome, X, 0.7, kernel="triangular")

    plain = twin(TASTE)
    strength = stats.t.isf(stats.norm.sf(stats.norm.isf(0.05) + beyond), plain.df)
    d = TASTE + (strength * plain.se - plain.estimate) * (X >= 0)
    y = 2 * d + NOISE
    band = bws.rd_band(y, X, treatment=d, bandwidths=[0.7], vce="hc2", alternative=alternative)
    found = band.table[f"pointwise_{end}"].item()
    assert np.isfinite(found) == (beyond > 1)
    if beyond > 1:
        at_end = twin(y - found * d)
        needed = stats.t.isf(0.05 if end == "lower" else 0.95, plain.df)
        assert at_end.estimate / at_end.se == pytest.approx(needed, rel=1e-8)


def simulated_critical_value(rho, ratio):
    """For one side of evenly spread rows with white noise, from the estimator's own weights."""
    t, rows = np.linspace(0, 1, 1001)[1:], []
    for h in min(rho, 1) * ratio ** np.linspace(-1, 0, 30):
        near, pilot = (KERNELS["triangular"](t / r) for r in (h, h / rho))
        plain, higher = (
            np.linalg.solve((powers.T * k) @ powers, powers.T * k)
            for k, powers in ((near, t[:, None] ** [0, 1]), (pilot, t[:, None] ** [0, 1, 2]))
        )
        w = plain[0] - (plain[0] @ t**2) * higher[2]
        rows.append(w / np.linalg.norm(w))
    root = np.linalg.qr(np.transpose(rows), mode="r")
    paths = np.random.default_rng(0).standard_normal((200_000, 30)) @ root
    return np.quantile(np.abs(paths).max(axis=1), 0.95)


def test_unequal_pilots_take_the_rougher_sides_critical_value():
    smooth, rough = (simulated_critical_value(rho, 4) for rho in (0.2, 1.5))
    assert rough - smooth > 0.05
    for rho in ((0.2, 1.5), (1.5, 0.2)):
        band = bws.rd_band(NOISE, X, h_range=(0.2, 0.8), n_grid=3, rho=rho)
        # The simulation's standard error is 0.004.
        assert band.critical_value == pytest.approx(rough, abs=0.015)
        assert band.critical_value == pytest.approx(bws.critical_value(4, rho=1.5), rel=1e-9)


def test_unequal_pilots_take_the_rougher_sides_breakdown_ratio():
    y = NOISE + (X >= 0)
    options = {"bandwidth": 0.6, "small_sample": False}
    for pilot in ((3.0, 0.4), (0.4, 3.0)):
        fit = bws.rd_estimate(y, X, pilot=pilot, **options)
        jump = 2.4 * fit.robust_se - fit.robust_estimate
        fit = bws.rd_estimate(y + jump * (X >= 0), X, pilot=pilot, **options)
        values = [bws.critical_value(fit.breakdown_ratio, rho=rho) for rho in (0.2, 1.5)]
        assert max(values) == pytest.approx(2.4, abs=1e-4)
