"""A check's test of zero, in which the skewness of like parts cancels."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from scipy import optimize, stats

import bwsnooping as bws
from bwsnooping.results.at_zero import skewness_left
from bwsnooping.results.limits import confidence_limits, excesses
from bwsnooping.results.path import EstimatePath

SPAN = {"h_range": (0.1, 0.5), "n_grid": 5}
pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.SmallSampleWarning")


def earnings(seed, factor=1.0, n=2000):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return rng.lognormal(0, 1, n) * np.where(x >= 0, factor, 1), x


@pytest.mark.parametrize("sizes", [(40, 40), (10, 40), (5, 500)])
def test_the_skewness_left_is_that_of_a_difference_of_gamma_means(sizes):
    small, large = (stats.gamma(size, scale=1 / size) for size in sizes)
    thirds = [own.stats("s") * own.std() ** 3 for own in (small, large)]
    skewness = (thirds[0] - thirds[1]) / (small.var() + large.var()) ** 1.5
    found = skewness_left(np.array([1.0, -1.0]), np.array(sizes, dtype=float)[:, None])
    assert_allclose(found, (skewness / small.stats("s")) ** 2, atol=1e-12)


@settings(max_examples=200, derandomize=True, deadline=None)
@given(
    estimate=st.floats(-8, 8),
    null=st.just(0.0) | st.floats(-8, 8),
    lift=st.floats(1, 4),
    df=st.floats(2, 100),
    value=st.floats(1, 3.5),
)
def test_limits_and_statistics_agree(estimate, null, lift, df, value):
    one = np.ones(1)
    path = EstimatePath(
        one,
        estimate * one,
        one,
        {},
        None,
        lift * one,
        df * one,
        se_at_zero=one,
        df_at_zero=3 * df * one,
    )
    (lower,), (upper,), *_ = confidence_limits(path, value, "two-sided")
    above, below, _ = excesses(path, null)
    assert lower <= estimate <= upper
    if min(abs(above - value), abs(below - value)) > 1e-7:
        assert (lower > null, upper < null) == (above > value, below > value)


def test_zero_is_tested_without_the_floor_and_the_far_limit_keeps_it():
    y, x = earnings(2, factor=1.6)
    band = bws.rd_balance({"pay": y}, x, **SPAN).joint.bands["pay"]
    table, value = band.table, band.critical_value
    assert (table.corrected_se > 1.2 * table.unbiased_se).any()
    assert_allclose(table.se_at_zero, table.unbiased_se, rtol=0.02)
    far = table.estimate + stats.t.isf(stats.norm.sf(value), table.df) * table.corrected_se
    assert_allclose(table.uniform_upper, far)
    needed = stats.t.isf(stats.norm.sf(value), table.df_at_zero)
    assert ((table.uniform_lower > 0) == (table.estimate / table.se_at_zero > needed)).all()
    assert_allclose(band.at(table.bandwidth[2]), table.iloc[2])


def test_an_effect_is_never_tested_as_if_the_sides_were_alike():
    y, x = earnings(1, factor=2)
    groups = bws.rd_subgroups(y, x, by=np.arange(len(x)) % 2, **SPAN)
    assert "se_at_zero" in groups.differences.table
    assert "se_at_zero" not in groups.joint.table
    assert "se_at_zero" not in bws.rd_band(y, x).table


def test_a_skewed_covariate_rejects_about_as_often_as_it_should():
    draws = [earnings(seed, n=1000) for seed in range(200)]
    found = [bws.rd_balance({"pay": y}, x, h_range=(0.2, 0.4), n_grid=2).p_value for y, x in draws]
    # At a level of 20%, so that 200 draws tell a test that is far too cautious.
    assert 0.13 <= np.mean(np.array(found) < 0.2) <= 0.27


def test_two_ratios_are_compared_at_their_common_effect():
    rng = np.random.default_rng(0)
    x, (taste, noise), group = (
        rng.uniform(-1, 1, 4000),
        rng.normal(size=(2, 4000)),
        np.arange(4000) % 2,
    )
    dose = 1.5 * (x >= 0) + taste
    y = dose * (1 + 0.3 * group) + taste + 0.3 * noise
    check = bws.rd_subgroups(y, x, by=group, treatment=dose, bandwidths=[0.5])
    (row,) = check.differences.table.itertuples()

    def jumps(column):
        fits = [
            bws.rd_band(column[group == g], x[group == g], bandwidths=[0.5], rho=1) for g in (0, 1)
        ]
        return np.array([[fit.path.estimate.item(), fit.path.se.item()] for fit in fits]).T

    def moment(theta):
        jump, se = jumps(y - theta * dose)
        return (jumps(dose)[0] * jump / se**2).sum()

    # Hansen's statistic, at the point to which GMM iterates.
    jump, se = jumps(y - optimize.brentq(moment, 0, 2) * dose)
    assert_allclose((row.estimate / row.se_at_zero) ** 2, ((jump / se) ** 2).sum(), rtol=1e-3)
    assert row.se_at_zero < row.corrected_se
