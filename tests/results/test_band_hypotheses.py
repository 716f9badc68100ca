import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from toy_band import given_band, sidak_tail

from bwsnooping.errors import InputError


@st.composite
def bands(draw, alternatives=("two-sided", "greater", "less")):
    rng = np.random.default_rng(draw(st.integers(0, 10**6)))
    count = draw(st.integers(1, 12))
    estimate = rng.normal(draw(st.floats(-6, 6)), draw(st.floats(0.1, 4)), count)
    estimate[1:][rng.random(count - 1) < 0.2] = np.nan
    bias = rng.random(count) if draw(st.booleans()) else None
    alternative = draw(st.sampled_from(alternatives))
    return given_band(estimate, rng.uniform(0.3, 2, count), bias, alternative=alternative)


def test_p_values_against_their_formulas():
    found = given_band([0.5, -3, np.nan], se=0.5).p_values(null=1)
    assert_allclose(found.pointwise_p_value, 2 * stats.norm.sf([1, 8, np.nan]))
    assert_allclose(found.adjusted_p_value[0], sidak_tail(1, 2, 4))
    assert np.isnan(found.adjusted_p_value[2])
    less = given_band([0.5, -1], alternative="less").p_values()
    assert_allclose(less.pointwise_p_value, stats.norm.cdf([0.5, -1]))


@given(bands(), st.floats(-2, 2))
def test_p_values_are_small_exactly_where_the_bands_exclude_the_null(band, null):
    table, found = band.table, band.p_values(null=null)
    for kind, p in (("uniform", found.adjusted_p_value), ("pointwise", found.pointwise_p_value)):
        excluded = (table[f"{kind}_lower"] > null) | (table[f"{kind}_upper"] < null)
        assert_array_equal(p < band.alpha, excluded)
        assert_array_equal(p.isna(), table.estimate.isna())


@given(bands(), st.floats(-2, 2))
def test_findings_agree_with_the_table_and_their_own_p_values(band, null):
    table, tests = band.table.dropna(), band.tests(null=null)
    above, below = (table.uniform_lower > null).any(), (table.uniform_upper < null).any()
    everywhere = (table.pointwise_lower > null).all() or (table.pointwise_upper < null).all()
    assert tests.some_significant.rejected == (above or below)
    assert tests.all_significant.rejected == everywhere
    if band.alternative == "two-sided":
        assert tests.sign_change.rejected == (above and below)
        assert tests.not_constant.rejected == band.intersection().empty
    else:
        assert tests.sign_change is tests.not_constant is None
    for finding in tests:
        assert finding.rejected == (finding.p_value < band.alpha)


@given(bands(["two-sided"]))
def test_constancy_p_value_equals_a_search_over_all_pairs(band):
    table = band.table.dropna()
    estimate, se = table.estimate.to_numpy(), table.se.to_numpy()
    bias = np.asarray(table.get("max_bias", 0))
    gaps = np.subtract.outer(estimate - bias, estimate + bias) / np.add.outer(se, se)
    expected = sidak_tail(max(gaps.max(), 0), 2, 4)
    assert band.tests().not_constant.p_value == pytest.approx(expected, abs=1e-12)


def test_all_significant_needs_one_sign_but_no_adjustment():
    tests = given_band([2.1, 2.2]).tests()
    assert (tests.all_significant.rejected, tests.some_significant.rejected) == (True, False)
    tests = given_band([5, -5]).tests()
    assert (tests.all_significant.rejected, tests.sign_change.rejected) == (False, True)
    assert "above zero at one bandwidth and below it at another" in " ".join(str(tests).split())


def test_a_zero_standard_error_is_no_evidence():
    band = given_band([1, 0.5, 0.4], se=np.array([0, 1, 1]))
    assert np.isnan(band.p_values().adjusted_p_value[0])
    assert not band.tests().some_significant.rejected
    with pytest.raises(InputError, match="nothing to test"):
        given_band([1, np.nan], se=0.0).tests()


def test_intersection_names_its_bandwidths_and_may_be_empty():
    band = given_band([np.nan, 3, 1, 2], max_bias=0.5)
    found, reach = band.intersection(), band.critical_value + 0.5
    assert (found.lower, found.upper) == pytest.approx((3 - reach, 1 + reach))
    assert (found.lower_bandwidth, found.upper_bandwidth, found.empty) == (2, 3, False)
    assert given_band([0, 9], max_bias=0.5).intersection().empty


def test_adaptive_bound_is_the_tightest_limit():
    band = given_band([np.nan, 3, 4, 2], se=np.array([1, 0.1, 2, 1]), alternative="greater")
    found = band.adaptive_bound()
    assert (found.bound, found.bandwidth) == pytest.approx((3 - 0.1 * band.critical_value, 2))
    assert (found.lower, found.upper) == (found.bound, np.inf)
    found = given_band([3, 1, 2], alternative="less").adaptive_bound()
    assert (found.bound, found.bandwidth) == pytest.approx((1 + band.critical_value, 2))
    with pytest.raises(InputError, match="alternative='greater'"):
        given_band([1, 2]).adaptive_bound()
