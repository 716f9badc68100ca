"""No silent failure: the search's choice is usable, and a small sample is named."""

import warnings

import numpy as np
import pytest
from honest_problems import honest_problem
from hypothesis import given, settings
from hypothesis import strategies as st

import bwsnooping as bws
from bwsnooping import errors
from bwsnooping.honest import normality
from bwsnooping.honest.linear import local_linear
from bwsnooping.kernels import KERNELS

RNG = np.random.default_rng(9)
X, NOISE = RNG.uniform(-1, 1, 2000), RNG.normal(size=2000)


@settings(max_examples=60)
@given(
    st.sampled_from([X, X + np.sign(X), np.floor(8 * X), np.floor(8 * X) + 5 * np.sign(X)]),
    st.sampled_from(["nn", "hc0", "hc3", "on x", "along x", "covariates", "levels"]),
    st.sampled_from(["uniform", "triangular", "epanechnikov"]),
    st.sampled_from([10, 1e4, 1e9]),
)
def test_a_searched_bandwidth_has_a_real_standard_error(x, variance, kernel, bound):
    options = {
        "on x": {"cluster": x},
        "along x": {"cluster": np.floor(6 * X)},
        "covariates": {"covariates": np.sin(np.outer(np.arange(2000), np.arange(1, 9)))},
        "levels": {"absorb": np.arange(2000) % 100},
    }.get(variance, {"vce": variance})
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        fit = bws.rd_honest(NOISE, x, smoothness=bound, kernel=kernel, **options)
    # With noise of variance 1, no weighted mean of n rows has an error below 1 / sqrt(n).
    least = (1 / fit.n_left + 1 / fit.n_right) ** 0.5
    assert fit.se > least * (0.02 if caught else 0.9)


def test_the_search_passes_over_windows_without_an_event():
    y = (np.abs(X) > 0.3) & (NOISE > 0)
    with pytest.warns(errors.BwsnoopingWarning) as caught:
        fit = bws.rd_honest(y, X, smoothness=50)
    assert (caught[0].category, fit.se > 0) == (errors.SelectorWarning, True)
    assert 0.3 < fit.bandwidth < 0.4


@pytest.mark.parametrize(
    ("n_rows", "vce", "message"),
    [(2000, "nn", "is zero"), (2000, "hc0", "too small"), (120, "nn", "too small")],
)
@pytest.mark.filterwarnings("ignore::bwsnooping.errors.LeverageWarning")
def test_repeated_cell_means_are_explained_and_the_remedy_works(n_rows, vce, message):
    x = np.floor(20 * X[:n_rows])
    data, options = {"x": x, "y": NOISE[x.astype(int)]}, {"smoothness": 0.01, "bandwidth": 20}
    with pytest.warns(errors.BwsnoopingWarning) as caught:
        fit = bws.rd_honest("y", "x", data=data, vce=vce, **options)
    assert caught[0].category is errors.ZeroVarianceWarning
    assert all(part in fit.notes[-len(caught)] for part in (message, "within each", "cluster='x'"))
    with pytest.warns(errors.SmallSampleWarning, match="equal clusters"):
        assert bws.rd_honest("y", "x", data=data, cluster="x", **options).se > 1.5 * fit.se


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": np.exp(1.5 * NOISE)}, "too skewed or rare"),
        ({"y": NOISE > 2.4}, "too skewed or rare"),
        ({"cluster": np.floor(100 * X)}, r"worth \d+ equal clusters"),
        ({"absorb": np.arange(2000) % 200}, r"\d+ coefficients, and .* \d+% too small"),
    ],
)
def test_what_costs_coverage_is_named(changes, message):
    with pytest.warns(errors.SmallSampleWarning, match=message):
        bws.rd_honest(**{"y": NOISE, "x": X, "smoothness": 1, "bandwidth": 0.4} | changes)


@pytest.mark.parametrize(
    "options",
    [
        {"vce": "hc0"},
        {"vce": "cr0", "cluster": np.floor(5 * X[:60])},
        {"vce": "cr1", "cluster": np.floor(5 * X[:60]), "covariates": np.cos(9 * X[:60])},
    ],
)
def test_the_kept_variance_is_the_mean_of_the_squared_error_over_the_truth(options):
    """A quadratic form's mean under white noise is the sum of its values at the unit vectors."""
    total = 0
    for y in np.eye(60):
        study = honest_problem(y, X[:60], **options)
        estimator = local_linear(study, study.sides(), KERNELS["triangular"], 1.0)
        total += estimator.se(1.0) ** 2
    truth = estimator.weights @ estimator.weights
    assert normality.kept_variance(estimator) == pytest.approx(total / truth, rel=1e-9)
