"""Routes that large inputs take, against the plain ones that small inputs take."""

import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from rd_samples import designs, sample

import bwsnooping as bws
from bwsnooping._core import ordering, paths, regression
from bwsnooping.columns import collect
from bwsnooping.columns.dummies import WithDummies
from bwsnooping.local import jump
from bwsnooping.local.neighbors import neighbor_residuals
from bwsnooping.numbering import factorized

SPAN = {"h_range": (0.5, 1), "n_grid": 4}
ROUGH_KERNELS = [
    lambda u: np.clip(2 * (1 - abs(u)), 0, 1),
    lambda u: 1e120 * np.sqrt(np.clip(1 - u**2, 0, 1)),
    lambda u: 1.0 * (abs(u) <= 0.3) + 0.5 * ((abs(u) >= 0.5) & (abs(u) <= 0.9)),
]


def quietly(y, x, **options):
    """All columns but those that hold a simulated critical value."""
    with warnings.catch_warnings(action="ignore", category=bws.BwsnoopingWarning):
        table = bws.rd_band(y, x, **SPAN | options).table
    return table.loc[:, ~table.columns.str.startswith("uniform")]


@given(designs(max_order=2), st.sampled_from(ROUGH_KERNELS), st.sampled_from([None, 1.0]))
def test_reweighted_rows_give_what_direct_fits_do(design, kernel, rho):
    y, x, options = design
    options |= {"kernel": kernel, "rho": rho, "critical": "design"}
    direct = quietly(y, x, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jump, "_ROWS_TO_REWEIGHT", 0)
        assert_allclose(quietly(y, x, **options), direct, rtol=1e-7)


@given(designs(max_order=2), st.sampled_from([1.0, 1e5]), st.sampled_from([20, 500_000]))
def test_effects_for_a_whole_grid_equal_the_dummy_regression(design, size, per_pass):
    y, x, options = design
    level = np.arange(len(x)) % 7
    options = {name: own for name, own in options.items() if name not in ("cluster", "covariates")}
    options |= {"vce": "nn", "critical": "design"}
    dummies = quietly(y, x, covariates=level, categorical=True, **options)
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(jump, "_EFFECTS_PER_PASS", per_pass)
        absorbed = quietly(y + size * level, x, absorb=level, **options)
    assert_allclose(absorbed, dummies, rtol=1e-6, atol=1e-7)


@pytest.fixture(scope="module")
def regions():
    columns, rng = sample(n=60_000), np.random.default_rng(1)
    dummies = np.eye(21)[rng.integers(21, size=60_000), 1:]
    return columns["y"] + dummies @ rng.normal(size=20), columns["x"], dummies


def with_last(values, last):
    return np.append(values[:-1], last)


VARIANTS = {
    "a matrix": (lambda z: z, 0),
    "by column, of small integers": (lambda z: np.asfortranarray(z, dtype=np.int16), 0),
    "single precision": (lambda z: z.astype(np.float32), 0),
    "nullable": (lambda z: pd.DataFrame(z).astype("boolean"), 0),
    "after a binary column": (lambda z: np.c_[np.arange(len(z)) % 2, z], 1),
    "beside a column of zeros": (lambda z: np.c_[z, 0 * z[:, 0]], 1),
    "one is 2 in the last row": (lambda z: np.c_[with_last(z[:, 0], 2), z[:, 1:]], 1),
    "one has a gap": (lambda z: np.c_[with_last(z[:, 0], np.nan), z[:, 1:]], 1),
    "all have a gap": (lambda z: np.vstack([z[:-1], z[-1] * np.nan]), 0),
}


@pytest.mark.parametrize("variant", VARIANTS)
def test_dummy_columns_are_found_and_give_the_same_fit(regions, variant):
    y, x, dummies = regions
    change, n_others = VARIANTS[variant]
    given = change(dummies)
    floats = np.asarray(given, dtype=np.float64)
    with warnings.catch_warnings(action="ignore", category=bws.errors.MissingValuesWarning):
        found = collect(None, {"x": x}, covariates=given)
    covariates, complete = found.numeric_covariates, ~np.isnan(floats).any(axis=1)
    assert isinstance(covariates, WithDummies)
    assert len(covariates.others) == n_others
    assert_array_equal(np.column_stack(list(covariates.values())), floats[complete])
    half = found.subset(found["x"] > 0).numeric_covariates
    assert_array_equal(np.column_stack(list(half.values())), floats[complete & (x > 0)])
    near = {"h_range": (0.1, 0.3)}
    expected = quietly(y, x, covariates=2 * floats, **near)
    assert_allclose(quietly(y, x, covariates=given, **near), expected, rtol=1e-7)


def test_columns_that_overlap_in_one_row_are_not_taken_for_one_factor(regions):
    _, x, dummies = regions
    dummies = np.vstack([dummies[:-1], np.arange(20) < 2])
    covariates = collect(None, {"x": x}, covariates=dummies).numeric_covariates
    assert_array_equal(np.column_stack(list(covariates.values())), dummies)


@given(
    st.lists(st.integers(-6, 6), min_size=1, max_size=40),
    st.sampled_from([0, 2**63 - 7, -(2**63) + 6]),
    st.booleans(),
)
def test_labels_are_numbered_as_pandas_numbers_them(labels, shift, sort):
    labels = np.array(labels) + shift
    for ours, theirs in zip(factorized(labels, sort), pd.factorize(labels, sort=sort), strict=True):
        assert_array_equal(ours, theirs, strict=True)


@pytest.mark.parametrize("unit", [1e-99, 1.0, 1e99])
def test_the_residuals_skewness_is_numpys_in_any_unit(unit):
    rng = np.random.default_rng(0)
    x, y = np.sort(rng.uniform(size=1500).round(3)), rng.exponential(size=1500)
    residuals = neighbor_residuals(x, y, 3)
    skewness, tied = paths.residual_shape(x, y * unit, 3)
    assert skewness == pytest.approx(np.mean(residuals**3) / np.mean(residuals**2) ** 1.5)
    assert tied == np.count_nonzero(x[4:] == x[:-4])


CODES, BYTES, SUMS = np.arange(3), np.ones((3, 1), np.uint8), np.ones((3, 5))


@pytest.mark.parametrize(
    "call",
    [
        lambda: ordering.number_labels(CODES, 1, 0 * CODES, 0 * CODES, 0 * CODES),
        lambda: ordering.number_labels(CODES, 0, 0 * CODES, 0 * CODES, 0 * CODES[:2]),
        lambda: ordering.mark_dummies([BYTES], [BYTES[0]], 0, 4, 0 * CODES),
        lambda: ordering.mark_dummies([BYTES[:2]], [BYTES[0]], 0, 3, 0 * CODES),
        lambda: paths.residual_shape(np.ones(3), np.ones(3), 3),
        lambda: regression.between_levels(SUMS, 1, 0),
        lambda: regression.level_means(SUMS, 1, 2, np.ones((1, 4))),
        lambda: regression.add_level_products(
            np.ones((3, 2, 3)), np.ones(2), 2, 1, np.eye(5), SUMS
        ),
    ],
)
def test_the_core_refuses_arrays_that_do_not_match(call):
    with pytest.raises(ValueError, match=r"out of range|do not match"):
        call()


@pytest.mark.parametrize("option", ["cluster", "treatment", "covariates"])
def test_reweighting_leaves_empty_windows_without_an_estimate(option, monkeypatch):
    columns = sample(n=8000, decimals=2)
    options = {"kernel": ROUGH_KERNELS[0], option: columns[option], "donut": 0.005}
    options |= {"h_range": (0.001, 1), "n_grid": 7, "critical": "design"}
    quick = quietly(columns["y"], columns["x"], **options)
    assert quick.estimate.isna().tolist() == [True] * 3 + [False] * 4
    monkeypatch.setattr(jump, "_ROWS_TO_REWEIGHT", 10**9)
    assert_allclose(quick, quietly(columns["y"], columns["x"], **options), rtol=1e-7)


def test_many_columns_of_zeros_are_dropped_by_name(regions):
    y, x, dummies = regions
    with pytest.warns(bws.errors.CollinearityWarning, match=r"covariates\[19\]"):
        found = bws.rd_band(y, x, covariates=0 * dummies, **SPAN)
    assert_allclose(found.table.estimate, bws.rd_band(y, x, **SPAN).table.estimate)
