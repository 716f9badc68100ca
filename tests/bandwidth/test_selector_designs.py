"""Selectors with the column options, and on data with holes, ties and few clusters."""

import warnings
from unittest import mock

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from selector_twins import curved_sample

import bwsnooping as bws
from bwsnooping.bandwidth import METHODS, steps
from bwsnooping.bandwidth.select import select_on
from bwsnooping.columns import collect
from bwsnooping.errors import SelectorWarning
from bwsnooping.problem import FitOptions, Problem


def chosen(y, x, method="msetwo", **options):
    choice = bws.select_bandwidth(y, x, method=method, **options)
    return np.array([choice.h_left, choice.h_right, choice.b_left, choice.b_right])


def test_treated_and_donut_equal_editing_the_rows():
    y, x = curved_sample(0, n=2000, steps=50)
    below = np.where(x == 0, -1e-150, x)
    np.testing.assert_allclose(chosen(y, x, treated="at_or_below"), chosen(y, below), 1e-12)
    kept = np.abs(x) > 0.03
    np.testing.assert_allclose(chosen(y, x, donut=0.03), chosen(y[kept], x[kept]), 1e-12)


def test_a_few_absorbed_effects_equal_their_dummies():
    y, x = curved_sample(1, n=2000)
    region = np.arange(2000) % 6
    y, dummies = y + region**2, pd.get_dummies(region, drop_first=True, dtype=float)
    expected = chosen(y, x, covariates=dummies)
    np.testing.assert_allclose(chosen(y, x, absorb=region), expected, 1e-9)
    coded = {"covariates": pd.DataFrame({"region": region}), "categorical": ["region"]}
    np.testing.assert_allclose(chosen(y, x, **coded), expected, 1e-9)


def test_many_absorbed_effects_leave_about_the_bandwidth_of_data_without_them():
    y, x = curved_sample(2, n=20_000)
    rng = np.random.default_rng(0)
    school, year = rng.integers(0, 1000, len(x)), rng.integers(0, 10, len(x))
    shifted = y + rng.normal(0, 5, 1000)[school] + year
    effects = pd.DataFrame({"school": school, "year": year})
    choice = bws.select_bandwidth(shifted, x, method="mserd", absorb=effects)
    assert "school, year were estimated from all rows" in choice.notes[0]
    assert choice.h == pytest.approx(chosen(y, x, "mserd")[0], rel=0.1)


def test_a_second_clustering_nested_in_the_first_changes_nothing():
    y, x = curved_sample(3, n=2000)
    town = np.arange(2000) % 200
    both = pd.DataFrame({"state": town % 40, "town": town})
    expected = chosen(y, x, "certwo", cluster=town % 40)
    for order in (["state", "town"], ["town", "state"]):
        np.testing.assert_allclose(chosen(y, x, "certwo", cluster=both[order]), expected, 1e-9)


@pytest.mark.parametrize("method", ["ik", "cct", "cercomb2"])
@pytest.mark.parametrize("scale", [1.0, 1e9])
def test_known_sides_are_reused_and_left_as_they_are(method, scale):
    y, x = curved_sample(4)
    problem = Problem(collect(None, {"y": y, "x": x * scale}, cutoff=0.0), FitOptions.checked())
    sides = problem.sides()
    before = [side.distance.copy() for side in sides]
    found = select_on(problem, problem.specification(), method)
    assert found.h_left == pytest.approx(chosen(y, x * scale, method)[0], rel=1e-10)
    for side, distance in zip(sides, before, strict=True):
        np.testing.assert_array_equal(side.distance, distance)


@pytest.mark.parametrize("method", ["cct", "mserd", "certwo"])
def test_a_wide_donut_widens_the_windows_and_says_so(method):
    y, x = curved_sample(5, n=20_000)
    with pytest.warns(SelectorWarning, match="widened"):
        h_left, h_right, *_ = chosen(y, x, method, donut=0.25)
    assert min(h_left, h_right) > 0.25


def test_an_outcome_that_is_constant_within_each_value_is_explained():
    x = np.repeat(np.arange(-30.0, 30), 20)
    y = np.repeat(np.random.default_rng(0).normal(size=60), 20)
    with pytest.raises(bws.InputError, match="same in all rows that share a value of x"):
        chosen(y, x, "mserd")


@settings(max_examples=150)
@given(st.integers(0, 9999), st.sampled_from(METHODS), st.sampled_from(["hole", "integer", "few"]))
def test_a_selected_bandwidth_gives_an_estimate_and_an_error(seed, method, trouble):
    rng = np.random.default_rng(seed)
    x, options = rng.uniform(-1, 1, 1500), {}
    if trouble == "hole":
        x = x[(x > 0.3 * rng.random()) | (x < -0.3 * rng.random())]
    else:
        x = np.floor(x * rng.integers(6, 20))
    if trouble == "few" and method.startswith(("mse", "cer")):
        options["cluster"] = x // rng.integers(1, 3)
    t = x / x.max()
    y = np.sin(5 * t) + (x >= 0) * 6 * t**2 + rng.normal(0, 10 ** rng.uniform(-3, -1), len(x))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", bws.BwsnoopingWarning)
        try:
            choice = bws.select_bandwidth(y, x, method=method, **options)
        except bws.InputError:
            return
        band = bws.rd_band(y, x, bandwidths=[choice.h], left_ratio=choice.left_ratio, **options)
    assert band.table.se[0] > 1e-9


@given(
    st.integers(0, 999),
    st.sampled_from(["cct", "msecomb2"]),
    st.sampled_from(["uniform", "triangular", "triweight"]),
    st.sampled_from([(0, 0), (1, 0), (1, 1), (2, 1)]),
    st.sampled_from([0.0, 0.02, 0.1]),
)
def test_shared_sums_give_what_separate_fits_do(seed, method, kernel, fit, donut):
    y, x = curved_sample(seed, n=3000, steps=[None, 100][seed % 2])
    options = {"kernel": kernel, "order": fit[0], "deriv": fit[1], "donut": donut}
    if method != "cct" and seed % 3 == 0:
        options["weights"] = 1 + np.arange(len(x)) % 5
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", SelectorWarning)
        shared = chosen(y, x, method, **options)
        with mock.patch.object(steps, "shared_sums", return_value=None):
            np.testing.assert_allclose(shared, chosen(y, x, method, **options), rtol=1e-8)


def test_levels_that_leave_no_estimate_at_the_bandwidth_warn():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 2000)
    y = 4 * np.sin(6 * x) + rng.normal(size=2000)
    # Only far from the cutoff does a level have rows on both sides.
    level = np.where(abs(x) > 0.9, 0, 1 + rng.integers(20, size=2000) + 20 * (x >= 0))
    with pytest.warns(bws.errors.SelectorWarning, match="too few levels"):
        choice = bws.select_bandwidth(y, x, method="mserd", absorb=level)
    with pytest.raises(bws.InputError, match="absorb the jump"):
        bws.rd_band(y, x, bandwidths=[choice.h], absorb=level)
