"""The filtering bucket sort against numpy's stable sort."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bwsnooping import InputError, limits, rd_band
from bwsnooping._core import ordering
from bwsnooping.local import arrange

SHAPES = {
    "uniform": lambda rng, n: rng.uniform(-1, 1, n),
    "heavy tails": lambda rng, n: rng.standard_cauchy(n) ** 5,
    "ties": lambda rng, n: rng.integers(-5, 6, n) / 4,
    "all tied": lambda rng, n: np.full(n, 0.5),
    "last bits": lambda rng, n: 0.5 + rng.integers(0, 3000, n) * 2.0**-53,
    "heap and spread": lambda rng, n: rng.normal(size=n) * rng.choice([0, 1e-300, 1e-9, 1], n),
    "sorted": lambda rng, n: np.linspace(-1, 1, n),
    "reversed": lambda rng, n: np.linspace(1, -1, n),
}


def assert_sorted_like_numpy(x, reach, n_columns, threads):
    rows = np.arange(len(x), dtype=float)
    sides = arrange(x, 0.0, reach, [rows] * n_columns, threads=threads)
    for side, on_side, limit in zip(sides, (x < 0, x >= 0), reach, strict=True):
        kept = np.flatnonzero(on_side & (np.abs(x) <= limit))
        expected = kept[np.abs(x[kept]).argsort(kind="stable")]
        assert_array_equal(side.columns[-1], expected)
        assert_array_equal(side.distance, np.abs(x[expected]))


@settings(max_examples=200)
@given(
    st.sampled_from(list(SHAPES)),
    st.one_of(st.integers(0, 70), st.integers(0, 40_000)),
    st.tuples(*[st.sampled_from([1e-9, 0.5, 2.0, np.inf])] * 2),
    st.integers(1, 2),
    st.integers(1, 3),
)
def test_rows_in_reach_come_out_in_stable_order(shape, n, reach, n_columns, threads):
    assert_sorted_like_numpy(SHAPES[shape](np.random.default_rng(n), n), reach, n_columns, threads)


@pytest.mark.parametrize("shape", SHAPES)
def test_many_rows(shape):
    assert_sorted_like_numpy(SHAPES[shape](np.random.default_rng(0), 400_000), (0.7, 9.0), 1, 2)


@pytest.mark.parametrize("length", [2, 4])
@pytest.mark.parametrize("n_columns", [1, 2])
def test_a_column_of_another_length_is_refused(length, n_columns):
    with pytest.raises(ValueError, match="differ in length"):
        arrange(np.array([-0.5, 0.5, 7.0]), 0.0, 1.0, [np.zeros(length)] * n_columns)


@pytest.mark.parametrize("order", [[0, 4], [-1, 0], [0, 1, 2]])
def test_a_column_cannot_follow_indices_out_of_range(order):
    with pytest.raises(ValueError, match="does not match"):
        ordering.gather(np.arange(4), np.array(order), np.empty(2, dtype=np.int64))


@pytest.mark.parametrize("row", [0, 1])
def test_a_sort_refuses_x_that_changes_under_it(row):
    x = np.array([0.5, 7.0])
    partition = ordering.Partition(x, None, 0.0, 1.0, 1.0, 1)
    counts = np.zeros((1, 2), dtype=np.int64)
    partition.count(0, 2, counts[0])
    (kept,) = ordering.lay_out(counts, np.empty(3, dtype=np.int64))
    x[row] = x[1 - row]
    outputs = np.empty(kept), np.empty(kept, np.int64)
    with pytest.raises(RuntimeError, match="x changed"):
        partition.scatter(0, 2, counts[0], kept, None, *outputs)


def test_too_many_rows_are_refused_before_any_is_read():
    column = np.broadcast_to(1.0, limits.MAX_ROWS + 1)
    with pytest.raises(InputError, match="number of rows"):
        rd_band(column, column)
