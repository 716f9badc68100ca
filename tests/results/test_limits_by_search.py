"""Confidence sets and statistics, against a test of each value in turn and scipy's root finder."""

from dataclasses import dataclass, replace

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import optimize, stats

from bwsnooping.local.ratio import Ratio
from bwsnooping.results.limits import confidence_limits, excesses
from bwsnooping.results.path import EstimatePath

ALTERNATIVES = ["two-sided", "greater", "less"]
VALUE = 2.3
# Steps of 0.25%, from 1e-7 out to 1e9 on each hand.
THETAS = 1e-7 * np.sinh(np.linspace(-37.5, 37.5, 30_000))
INF, NAN = np.inf, np.nan


def quantile(value, df):
    return value if df is None else stats.t.isf(stats.norm.sf(value), df)


def on_normal_scale(t, df):
    return t if df is None else np.sign(t) * stats.norm.isf(stats.t.sf(np.abs(t), df))


def turning_points(function):
    positive = function(THETAS) > 0
    places = np.flatnonzero(positive[1:] != positive[:-1])
    return [optimize.brentq(function, *THETAS[i : i + 2], xtol=1e-14) for i in places]


@dataclass(frozen=True)
class Jumps:
    """The jumps in an outcome and a treatment, their standard errors and worst-case biases."""

    y: float
    d: float
    se_y: float = 1.0
    se_d: float = 1.0
    correlation: float = 0.0
    bias_y: float = 0.0
    bias_d: float = 0.0

    def statistic(self, theta, direction):
        """The evidence that the ratio is above theta, or with a direction of -1 below it."""
        alike = self.se_y - theta * self.correlation * self.se_d
        se = np.hypot(alike, theta * self.se_d * np.sqrt(1 - self.correlation**2))
        jump = direction * np.sign(self.d) * (self.y - theta * self.d)
        return (jump - self.bias_y - np.abs(theta) * self.bias_d) / se

    def either(self, theta):
        return np.maximum(self.statistic(theta, 1), self.statistic(theta, -1))

    @property
    def strength(self):
        return (abs(self.d) - self.bias_d) / self.se_d if self.se_d else INF

    def limits(self, value, df, alternative):
        t = quantile(value, df)
        if alternative == "two-sided":
            ends = turning_points(lambda theta: self.either(theta) - t) or [NAN, NAN]
            return [*ends, NAN, NAN] if self.either(THETAS[-1]) > t else [-INF, INF, *ends]
        if self.strength <= quantile(value + 1, df):
            return [-INF, INF, NAN, NAN]
        direction = 1 if alternative == "greater" else -1
        (end,) = turning_points(lambda theta: self.statistic(theta, direction) - t)
        return [end, INF, NAN, NAN] if direction == 1 else [-INF, end, NAN, NAN]


def as_path(cases, df=None, off_center=0.0):
    """A row for each case. With a bias correction, the center is not quite the ratio."""
    y, d, se_y, se_d, correlation, *biases = np.array([list(vars(c).values()) for c in cases]).T
    center = y / d + off_center
    shared = (correlation * se_y - center * se_d) * se_d
    own = (se_y - center * correlation * se_d) ** 2 + (center * se_d) ** 2 * (1 - correlation**2)
    ratio = Ratio(
        center=center,
        jump=y - center * d,
        first_stage=d,
        variance=np.array([[own, shared], [shared, se_d**2]]).transpose(2, 0, 1),
        bias=np.transpose(biases) if np.any(biases) else None,
    )
    return EstimatePath(
        bandwidth=1.0 + np.arange(len(d)),
        estimate=y / d,
        se=np.sqrt(own) / np.abs(d),
        df=None if df is None else np.full(len(d), df),
        ratio=ratio,
    )


def drawn(biased):
    """First stages of either sign and any strength; either bias may be absent."""
    rng = np.random.default_rng(0)
    return [
        Jumps(
            rng.normal(0, 5),
            rng.normal(0, 5),
            *rng.lognormal(0, 0.5, 2),
            rng.uniform(-0.98, 0.98),
            *(biased * rng.exponential(0.7, 2) * (rng.random(2) < 0.8)),
        )
        for _ in range(80)
    ]


def assert_searched(cases, alternative, df=None, off_center=0.0, rtol=1e-9):
    expected = np.array([case.limits(VALUE, df, alternative) for case in cases])
    found = confidence_limits(as_path(cases, df, off_center), VALUE, alternative)
    assert_allclose(np.transpose(found), expected, rtol=rtol, atol=1e-11)
    return expected


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize(("df", "off_center"), [(None, 0.0), (7.0, 0.4)])
@pytest.mark.parametrize("biased", [False, True])
def test_a_ratios_set_holds_the_values_that_are_not_rejected(biased, df, off_center, alternative):
    finite = np.isfinite(assert_searched(drawn(biased), alternative, df, off_center))
    bounded, gapped = finite[:, :2].any(axis=1), finite[:, 2]
    assert min(bounded.sum(), (~bounded & ~gapped).sum()) >= 5
    assert gapped.sum() >= 5 * (alternative == "two-sided")


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("df", [None, 7.0])
@pytest.mark.parametrize("null", [-3.0, 0.0, 0.7])
def test_a_ratios_statistics_are_those_of_the_jump_at_the_null(null, df, alternative):
    cases = drawn(biased=True)
    raw = [[c.statistic(null, 1), c.statistic(null, -1), c.strength] for c in cases]
    above, below, strength = on_normal_scale(np.transpose(raw), df)
    most = strength - (alternative != "two-sided")
    expected = np.minimum(above, most), np.minimum(below, most), np.maximum(above, below)
    found = excesses(as_path(cases, df, 0.4), null, alternative)
    assert_allclose([found.above, found.below, found.either], expected, rtol=1e-8)
    counted = expected[["greater", "less", "two-sided"].index(alternative)]
    assert_allclose(found.directed(alternative), counted, rtol=1e-8)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
@pytest.mark.parametrize("df", [None, 7.0])
def test_a_set_is_bounded_just_where_the_first_stage_is_strong_enough(df, alternative):
    needed = quantile(VALUE + (alternative != "two-sided"), df)
    cases = [
        Jumps(4.0, sign * (needed + step + bias), correlation=0.3, bias_d=bias)
        for step in (-1e-4, 1e-4)
        for sign in (1, -1)
        for bias in (0.0, 0.5)
    ]
    expected = assert_searched(cases, alternative, df, rtol=1e-8)
    assert np.isfinite(expected[:, :2]).any(axis=1).tolist() == [False] * 4 + [True] * 4


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_ends_at_and_beside_zero_where_the_bias_bound_has_a_corner(alternative):
    cases = [
        Jumps(sign * (VALUE + 0.5 + step), d, correlation=0.4, bias_y=0.5, bias_d=bias)
        for step in (-1e-3, -1e-6, 1e-6, 1e-3)
        for sign in (1, -1)
        for d in (8.0, -8.0, 1.0)
        for bias in (0.0, 0.3)
    ]
    cases += [replace(case, y=np.sign(case.y) * (VALUE + 0.5)) for case in cases if case.d != 1]
    assert_searched(cases, alternative)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_a_treatment_without_noise_or_with_the_outcomes_own(alternative):
    kinds = {"se_d": 0.0}, {"correlation": 1.0}, {"correlation": -1.0}, {"se_y": 0.01}
    cases = [
        Jumps(y, d, bias_y=bias, bias_d=bias / 2, **kind)
        for kind in kinds
        for y, d in ((3.0, 7.0), (3.0, -7.0), (-9.0, 1.5))
        for bias in (0.0, 0.4)
    ]
    assert_searched(cases, alternative, rtol=1e-7)


@pytest.mark.parametrize("y", [0.0, 3.0, -3.0])
def test_a_first_stage_exactly_at_the_critical_value(y):
    # The quadratic loses its square term, and the set is a half line or the whole line.
    case, thetas = Jumps(y, 2.0), THETAS[np.abs(THETAS) < 1e4]
    lower, upper, gap_lower, gap_upper = confidence_limits(as_path([case]), 2.0, "two-sided")
    held = (lower <= thetas) & (thetas <= upper) & ~((gap_lower < thetas) & (thetas < gap_upper))
    assert_array_equal(held, case.either(thetas) <= 2)


def test_a_bias_bound_far_larger_than_the_noise():
    cases = [Jumps(y, 2.0, 1e-3, 1e-3, 0.2, 1.0, bias) for y in (-3.0, 0.5) for bias in (0.0, 0.5)]
    assert_searched(cases, "two-sided")


@pytest.mark.parametrize("off_center", [0.0, 0.4])
def test_an_outcome_that_is_a_multiple_of_the_treatment_leaves_one_point(off_center):
    effects = np.linspace(0.1, 5, 50)
    cases = [Jumps(effect * 7, 7.0, effect * 0.9, 0.9, 1.0) for effect in effects]
    found = confidence_limits(as_path(cases, None, off_center), VALUE, "two-sided")
    # A double root is known to the square root of the rounding error.
    assert_allclose([found.lower, found.upper], [effects, effects], atol=1e-7)


def test_without_any_noise_a_ratios_set_is_what_the_bias_allows():
    cases = [Jumps(3.0, 2.0, 0.0, 0.0, 0.0, *bias) for bias in ((0, 0), (0.5, 0), (0.5, 0.25))]
    found = confidence_limits(as_path(cases), VALUE, "two-sided")
    assert_allclose(found.lower, [3 / 2, 2.5 / 2, 2.5 / 2.25])
    assert_allclose(found.upper, [3 / 2, 3.5 / 2, 3.5 / 1.75])


def test_a_huge_effect_costs_no_digits():
    cases = drawn(biased=False)
    path = as_path(cases)
    moved = replace(path.ratio, center=path.ratio.center + 1e8)
    far = replace(path, estimate=path.estimate + 1e8, ratio=moved)
    expected = [case.limits(VALUE, None, "two-sided") for case in cases]
    found = np.transpose(confidence_limits(far, VALUE, "two-sided")) - 1e8
    assert_allclose(found, expected, atol=1e-7)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_a_ratio_with_no_estimate_has_no_set_and_with_endless_noise_the_whole_line(alternative):
    path = as_path([Jumps(NAN, 8.0), Jumps(1.0, 8.0, NAN, NAN), Jumps(1.0, 8.0)])
    path.ratio.variance[2], path.se[2] = INF, INF
    expected = [[NAN] * 4, [NAN] * 4, [-INF, INF, NAN, NAN]]
    assert_array_equal(np.transpose(confidence_limits(path, VALUE, alternative)), expected)
    assert np.isnan(excesses(path, 0.0, alternative)).all()


def plain_path(estimate, se, **others):
    arrays = np.array(np.broadcast_arrays(estimate, se, *others.values()), dtype=float)
    fields = dict(zip(["estimate", "se", *others], arrays, strict=True))
    return EstimatePath(bandwidth=1.0 + np.arange(arrays.shape[1]), **fields)


@pytest.mark.parametrize("alternative", ALTERNATIVES)
def test_a_jumps_limits_add_the_bias_to_students_margin(alternative):
    estimate, df = np.array([-2.0, 0.3, 5.0, NAN]), np.array([3.0, 11.5, 400, 5])
    path = plain_path(estimate, 9.0, corrected_se=0.7, df=df, max_bias=0.2)
    margin = 0.7 * quantile(VALUE, df) + 0.2
    lower = estimate - (INF if alternative == "less" else margin)
    upper = estimate + (INF if alternative == "greater" else margin)
    gap = [NAN] * 4
    assert_allclose(confidence_limits(path, VALUE, alternative), [lower, upper, gap, gap])
    above, below = (on_normal_scale((sign * (estimate - 1) - 0.2) / 0.7, df) for sign in (1, -1))
    assert_allclose(excesses(path, 1.0, alternative), [above, below, np.maximum(above, below)])


def test_what_is_zero_or_endless_gives_no_statistic():
    path = plain_path(
        [1, INF, 1, 1, 1],
        [1, 1, INF, 1, 1],
        corrected_se=[1, 1, 1, 0, 1],
        max_bias=[0, 0, 0, 0, INF],
    )
    assert_array_equal(excesses(path, 0.0).either, [1, NAN, NAN, NAN, NAN])


def evidence_above(theta, estimate, se, df, se_at_zero, df_at_zero):
    """The usual test; or that of zero, which reaches past zero and fades on the near side of it."""
    usual = (estimate - theta) / se
    of_zero = estimate / se_at_zero - np.maximum(theta, 0) * se / se_at_zero**2
    return np.maximum(on_normal_scale(usual, df), on_normal_scale(of_zero, df_at_zero))


@pytest.mark.parametrize("se", [1.05, 2.5])
def test_a_check_leaves_out_what_either_of_its_tests_rejects(se):
    estimates, noise = np.linspace(-12, 12, 12), (se, 6.0, 0.9, 20.0)
    path = plain_path(estimates, 0.8, corrected_se=se, df=6, se_at_zero=0.9, df_at_zero=20)

    def lowest(estimate):
        return optimize.brentq(lambda at: evidence_above(at, estimate, *noise) - VALUE, -40, 40)

    found = confidence_limits(path, VALUE, "two-sided")
    assert_allclose(found.lower, [lowest(own) for own in estimates], rtol=1e-9)
    assert_allclose(found.upper, [-lowest(-own) for own in estimates], rtol=1e-9)
    for null in (-1.5, 0.0, 0.4):
        above, below = (evidence_above(sign * null, sign * estimates, *noise) for sign in (1, -1))
        assert_allclose(excesses(path, null), [above, below, np.maximum(above, below)], rtol=1e-8)


@pytest.mark.parametrize("se_at_zero", [0.0, NAN])
def test_a_check_with_no_error_at_zero_keeps_the_usual_test(se_at_zero):
    estimates = np.array([-1.0, 1.0])
    path = plain_path(estimates, 1.0, df=6, se_at_zero=se_at_zero, df_at_zero=20)
    found, margin = confidence_limits(path, VALUE, "two-sided"), quantile(VALUE, 6)
    assert_allclose([found.lower, found.upper], [estimates - margin, estimates + margin])
    assert_allclose(excesses(path, 0.0).above, on_normal_scale(estimates, 6))
