"""Follows the contributor page to add a variance estimator, and compares it with a dense twin."""

import re
from pathlib import Path

import numpy as np
import pytest
from scipy.linalg import block_diag

import bwsnooping as bws
from bwsnooping.kernels import KERNELS
from bwsnooping.local import Specification, variances

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
PAGE = Path(__file__).parents[2] / "docs" / "contributing.md"
RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, 300)
Y = X + (X >= 0) + (1 + X**2) * RNG.normal(size=300)
G, SECOND = RNG.integers(25, size=300), RNG.integers(20, size=300)


@pytest.fixture
def hc4(monkeypatch):
    code = re.search(r"(?s)```python\n(class HC4.*?)```", PAGE.read_text(encoding="utf-8"))[1]
    namespace = {**vars(variances), "np": np}
    exec(code, namespace)
    monkeypatch.setitem(variances.VARIANCES, "hc4", namespace["HC4"]())


def line(rows, h):
    """The intercept's weights, residuals, the hat matrix and the rows, by least squares."""
    rows = rows & (np.abs(X) < h)
    design, kernel = np.vander(X[rows], 2), 1 - np.abs(X[rows]) / h
    solve = np.linalg.solve(design.T * kernel @ design, design.T * kernel)
    return solve[1], Y[rows] - design @ solve @ Y[rows], design @ solve, np.flatnonzero(rows)


def hc4_variance(rows, h):
    weights, residuals, hat, _ = line(rows, h)
    leverage = hat.diagonal()
    return np.sum(
        (weights * residuals) ** 2 / (1 - leverage) ** np.minimum(4, leverage / leverage.mean())
    )


@pytest.mark.usefixtures("hc4")
def test_the_new_estimator_reaches_every_fit():
    expected = np.sqrt(hc4_variance(X < 0, 0.4) + hc4_variance(X >= 0, 0.4))
    band = bws.rd_band(Y, X, bandwidths=[0.2, 0.4], vce="hc4")
    assert band.table.se[1] == pytest.approx(expected, rel=1e-9)
    assert band.covariance[1, 1] == pytest.approx(expected**2, rel=1e-9)
    assert bws.rd_estimate(Y, X, bandwidth=0.4, vce="hc4").se == pytest.approx(expected, rel=1e-9)
    honest = bws.rd_honest(Y, X, bandwidth=0.4, smoothness=1, vce="hc4")
    assert honest.se == pytest.approx(expected, rel=1e-9)
    mean = bws.mean_band(Y, X, at=0.0, bandwidths=[0.4], vce="hc4")
    assert mean.table.se[0] ** 2 == pytest.approx(hc4_variance(np.isfinite(X), 0.4), rel=1e-9)
    chosen = {bws.select_bandwidth(Y, X, method="mserd", vce=vce).h for vce in ("hc0", "hc4")}
    assert len(chosen) == 2


def test_an_unknown_estimator_is_an_error_inside_too():
    with pytest.raises(bws.InputError, match="vce must be one of"):
        _ = Specification(KERNELS["uniform"], vce="hc4").variance


def both_sides(h):
    left, right = line(X < 0, h), line(X >= 0, h)
    weights, residuals = np.append(-left[0], right[0]), np.append(left[1], right[1])
    return weights, residuals, block_diag(left[2], right[2]), np.append(left[3], right[3])


@pytest.mark.parametrize(("vce", "power"), [("cr2", 0.5), ("cr3", 1.0)])
def test_rd_honest_corrects_clusters_for_leverage_over_both_sides(vce, power):
    (weights, residuals, hat, rows), variance = both_sides(0.6), 0.0
    for label in np.unique(G[rows]):
        own = np.flatnonzero(G[rows] == label)
        values, vectors = np.linalg.eig(np.eye(len(own)) - hat[np.ix_(own, own)])
        root = (vectors * values**-power @ np.linalg.inv(vectors)).real
        variance += (weights[own] @ root @ residuals[own]) ** 2
    fit = bws.rd_honest(Y, X, bandwidth=0.6, smoothness=1, cluster=G, vce=vce)
    assert fit.se == pytest.approx(np.sqrt(variance), rel=1e-8)


def test_rd_honest_takes_two_way_clusters_in_either_order():
    weights, residuals, _, rows = both_sides(0.6)
    first, second, overlap = (
        np.sum(np.bincount(codes[rows], weights * residuals) ** 2)
        for codes in (G, SECOND, 20 * G + SECOND)
    )
    fit = bws.rd_honest(Y, X, bandwidth=0.6, smoothness=1, cluster=[G, SECOND], threads=2)
    assert fit.se == pytest.approx(np.sqrt(first + second - overlap), rel=1e-9)
    one, other = (bws.rd_honest(Y, X, cluster=ways) for ways in ([G, SECOND], [SECOND, G]))
    assert (one.bandwidth, one.lower) == pytest.approx((other.bandwidth, other.lower), rel=1e-4)


@pytest.mark.parametrize("function", [bws.max_smoothness, bws.smoothness_bound])
def test_smoothness_tools_see_only_what_covariates_leave(function):
    z = np.cos(40 * X)
    own = {"bandwidth": 0.5} if function is bws.max_smoothness else {}
    plain, shifted = (function(Y + slope * z, X, covariates=z, **own) for slope in (0, 50))
    np.testing.assert_allclose(
        plain.table.select_dtypes("number"), shifted.table.select_dtypes("number"), rtol=1e-7
    )
