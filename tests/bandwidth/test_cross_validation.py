import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from selector_twins import curved_sample, cv_twin

import bwsnooping as bws
from bwsnooping._core import held_out
from bwsnooping.errors import SelectorWarning
from bwsnooping.kernels import KERNELS

ignore_limits = pytest.mark.filterwarnings("ignore::bwsnooping.errors.SelectorWarning")


def errors(y, x, bandwidths, **options):
    choice = bws.select_bandwidth(y, x, method="cv", bandwidths=bandwidths, **options)
    return choice.criterion["mean_squared_error"].to_numpy()


@ignore_limits
@settings(max_examples=25)
@given(
    st.integers(0, 999),
    st.sampled_from([name for name, kernel in KERNELS.items() if kernel.coefficients]),
    st.integers(0, 3),
    st.sampled_from([None, 32]),
    st.sampled_from([0.2, 0.5]),
    st.booleans(),
)
def test_agrees_with_a_regression_for_each_row(seed, kernel, order, steps, share, weighted):
    y, x = curved_sample(seed, n=200, steps=steps)
    weights = np.random.default_rng(seed).uniform(0.1, 3, 200) if weighted else None
    options = {"order": order, "weights": weights, "share": share}
    # With steps of 1/32, these fall exactly on distances between rows.
    grid = [1 / 16, 1 / 8, 1 / 4, 3]
    expected = [cv_twin(y, x, h, KERNELS[kernel], **options) for h in grid]
    np.testing.assert_allclose(errors(y, x, grid, kernel=kernel, **options), expected, rtol=1e-6)


@ignore_limits
@pytest.mark.parametrize("case", ["clumps", "uneven weights", "steep"])
def test_agrees_where_sliding_sums_cancel(case):
    rng = np.random.default_rng(1)
    y, x = curved_sample(1, steps=10 if case == "clumps" else None)
    weights = 10.0 ** rng.uniform(-4, 4, len(x)) if case == "uneven weights" else None
    if case == "clumps":
        x = x + rng.uniform(0, 1e-4, len(x))
    elif case == "steep":
        y = y + 1e5 * x
    expected = [cv_twin(y, x, h, weights=weights) for h in (0.25, 0.6)]
    np.testing.assert_allclose(errors(y, x, [0.25, 0.6], weights=weights), expected, rtol=1e-6)


def test_default_search_finds_the_least_error_and_every_bandwidth_is_usable():
    choice = bws.select_bandwidth(*curved_sample(0), method="cv")
    criterion = choice.criterion.set_index("bandwidth")["mean_squared_error"]
    assert criterion.notna().sum() == 100
    assert choice.h == choice.b == criterion.idxmin()


def test_says_when_bandwidths_are_skipped_or_the_minimum_is_at_an_end():
    with pytest.warns(SelectorWarning) as caught:
        bws.select_bandwidth(*curved_sample(0), method="cv", bandwidths=[1e-5, 0.05, 0.15])
    assert "skipped 1 of 3" in str(caught[0].message)
    assert "largest bandwidth tried" in str(caught[1].message)


@pytest.mark.parametrize("jitter", [None, 1e-5])
def test_work_is_linear_in_the_rows(jitter):
    """The compiled loop reports after each fixed amount of work, and Ctrl-C acts there."""
    rng, n, reports = np.random.default_rng(0), 1_500_000, []
    distance = np.linspace(0, 1, n)
    if jitter:
        distance = np.round(distance, 1) + jitter * distance
    arguments = distance, rng.normal(size=n), None, n // 2, np.array([1.0, -1.0]), 2, 0.35
    assert np.isfinite(held_out.squared_error(*arguments, lambda: reports.append(1)))
    assert 1 <= len(reports) <= 5

    def interrupt():
        raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        held_out.squared_error(*arguments, interrupt)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"kernel": lambda u: np.cos(np.pi * u / 2)}, "polynomial kernel"),
        ({"share": 1}, "Lower share"),
        ({"share": 0}, "share must be positive"),
        ({"bandwidths": [0.3]}, "two or more"),
        ({"h_range": (1e-7, 1e-6)}, "At every bandwidth tried"),
        ({"y": np.ones(600)}, "without error"),
    ],
)
def test_refusals(options, message):
    y, x = curved_sample(0)
    with pytest.raises(bws.InputError, match=message):
        bws.select_bandwidth(**{"y": y, "x": x, "method": "cv"} | options)
