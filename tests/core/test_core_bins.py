"""The core's bins, differences and combinations of columns, against plain numpy."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose

from bwsnooping._core import paths
from bwsnooping.local.neighbors import neighbor_residuals

SEEDS = st.integers(0, 1000)


def coefficient_weights(t, weights, order, power):
    design = np.vander(t, order + 1, increasing=True)
    return np.linalg.solve(design.T * weights @ design, design.T * weights)[power]


@given(SEEDS, st.integers(0, 2), st.sampled_from([None, 0.6, 1.3]), st.booleans())
def test_a_bins_weight_is_that_of_least_squares(seed, order, rho, signed):
    rng = np.random.default_rng(seed)
    t = np.sort(rng.random(60)) * (rng.choice([-1, 1], 60) if signed else 1)
    mass, deriv = rng.uniform(1, 3, 60), int(rng.integers(order + 1))
    radii = np.array([[0.7]] if rho is None else [[0.7], [0.7 / rho]])
    kernels = (1 - np.abs(t) / radii[:, :, None]).clip(0)
    wanted = math.factorial(deriv) * coefficient_weights(t, kernels[0, 0] * mass, order, deriv)
    if rho is not None:
        pilot = coefficient_weights(t, kernels[1, 0] * mass, order + 1, order + 1)
        wanted -= wanted @ t ** (order + 1) * pilot
    paths.bin_weights(t, mass, kernels, radii, order, deriv)
    assert_allclose(kernels[0, 0] * mass, wanted, atol=1e-7 * np.abs(wanted).max())


@given(SEEDS, st.integers(1, 1500), st.sampled_from([1, 3, 12]))
def test_bins_split_no_value_and_sum_their_rows(seed, n, decimals):
    rng = np.random.default_rng(seed)
    t, weights = np.sort(rng.random(n).round(decimals)), rng.uniform(1, 2, n)
    starts, table = paths.design_bins(t, weights, np.array([0, 1, 2, 10, 11, 700, 2000]))
    assert starts[0] == 0
    assert (t[starts[1:]] > t[starts[1:] - 1]).all()
    assert_allclose(table[1:], [np.add.reduceat(weights**power, starts) for power in range(3)])
    outcomes = rng.normal(size=(2, n))
    scores = weights * (neighbor_residuals(t, outcomes, 3) if n > 1 else 0 * outcomes)
    wanted = [np.add.reduceat(a * b, starts) for a in scores for b in scores]
    assert_allclose(paths.bin_products(t, outcomes, weights, starts, 3), wanted, atol=1e-10)


@given(SEEDS, st.sampled_from([0, 1, 4]))
def test_a_squared_difference_is_what_a_parabola_leaves_of_four_groups(seed, size):
    rng = np.random.default_rng(seed)
    t, y, counts = np.cumsum(rng.uniform(1, 2, 30)), rng.normal(size=30), rng.uniform(1, 5, 30)
    found = paths.squared_differences(t, y, counts, size)
    if size:
        t, y = (own[: 30 // size * size].reshape(-1, size).mean(axis=1) for own in (t, y))
        counts = np.full(len(t), size)
    fours = [slice(first, first + 4) for first in range(len(t) - 3)]
    left = [np.polyfit(t[s], y[s], 2, w=counts[s] ** 0.5, full=True)[1][0] for s in fours]
    assert_allclose(found, left, rtol=1e-6, atol=1e-12)


def test_columns_combine_as_a_matrix_product_would():
    rng = np.random.default_rng(0)
    columns, weights, center = rng.normal(size=(3, 1500)), rng.normal(size=(2, 3)), rng.random(3)
    found = paths.combine_columns(columns[:, :1100], weights, center)
    assert_allclose(found, weights @ (columns[:, :1100] - center[:, None]), atol=1e-12)


ROWS, EDGES = np.arange(6.0), np.array([0, 3])


@pytest.mark.parametrize(
    ("function", "arguments"),
    [
        (paths.design_bins, (ROWS[:0], None, EDGES)),
        (paths.design_bins, (ROWS, ROWS[:5], EDGES)),
        (paths.bin_products, (ROWS, np.ones((3, 6)), None, EDGES, 3)),
        (paths.bin_products, (ROWS, np.ones((1, 6)), None, EDGES * 3, 3)),
        (paths.bin_weights, (ROWS, ROWS, np.ones((1, 1, 5)), np.ones((1, 1)), 1, 0)),
        (paths.bin_weights, (ROWS, ROWS, np.ones((1, 1, 6)), np.ones((1, 1)), 9, 0)),
        (paths.squared_differences, (ROWS, ROWS[:5], ROWS, 1)),
        (paths.combine_columns, (np.ones((6, 2)).T, np.ones((1, 2)), ROWS[:2])),
    ],
)
def test_arrays_that_do_not_match_are_refused(function, arguments):
    with pytest.raises(ValueError, match=r"range|match|length|ascend"):
        function(*arguments)
