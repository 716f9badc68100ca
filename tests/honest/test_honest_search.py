"""The optimal bandwidth against brute force, and the optimal weights against a general solver."""

import numpy as np
import pytest
from honest_problems import honest_problem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

from bwsnooping import rd_honest
from bwsnooping.honest import risk
from bwsnooping.honest.folded import Criterion
from bwsnooping.honest.optimal import optimal_estimator
from bwsnooping.honest.pilot import Noise, pilot_noise
from bwsnooping.honest.search import BandwidthSearch, narrowest_bandwidth
from bwsnooping.kernels import KERNELS

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.LeverageWarning")
seeds = st.integers(0, 2**32)
kernels = st.sampled_from(
    [KERNELS[name] for name in ("uniform", "triangular", "epanechnikov", "biweight")]
)
classes = st.sampled_from(["holder", "taylor"])
criteria = st.sampled_from([Criterion(name, 0.05, 0.8) for name in ("mse", "length", "one-sided")])
NOISE = Noise(1.0, (0.5, 2.0))


def random_study(seed, n, decimals=9, clusters=None):
    rng = np.random.default_rng(seed)
    x = np.append(rng.uniform(-1, 1, n - 4), [-0.9, -0.6, 0.6, 0.9]).round(decimals)
    cluster = clusters and rng.integers(0, clusters, n)
    return honest_problem(rng.normal(size=n), x, weights=rng.uniform(0.5, 2, n), cluster=cluster)


def sample(seed=1, n=2000):
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    return (x >= 0) + x * np.abs(x) + rng.normal(0, 0.5, n), x


@given(seeds, kernels, classes, st.sampled_from([1, 9]))
def test_running_sums_agree_with_explicit_weights(seed, kernel, kind, decimals):
    sides, bandwidths = random_study(seed, 300, decimals).sides(), np.geomspace(0.25, 2, 12)
    running = risk.RunningRisk(sides, kernel, kind, NOISE)(bandwidths)
    direct = risk.DirectRisk(sides, kernel, kind, NOISE)(bandwidths)
    np.testing.assert_allclose(running, direct, rtol=1e-8)


@settings(max_examples=15)
@given(seeds, kernels, classes, criteria, st.sampled_from([1, 9]), st.floats(0, 50))
def test_no_bandwidth_beats_the_one_found(seed, kernel, kind, criterion, decimals, bound):
    sides = random_study(seed, 120, decimals).sides()
    narrowest = narrowest_bandwidth(sides, 2)
    best = BandwidthSearch(sides, kernel, kind, NOISE, narrowest).best(bound, criterion)
    rivals = np.unique(np.concatenate([side.distance for side in sides]))
    rivals = np.concatenate([[best], rivals, rivals[1:] - np.diff(rivals) / 2])
    bias, variance = risk.DirectRisk(sides, kernel, kind, NOISE)(rivals[rivals >= narrowest])
    losses = criterion(bound * bias, np.sqrt(variance))
    assert losses[0] <= np.nanmin(losses) * (1 + 1e-6)


def test_thinned_sums_find_nearly_the_same_bandwidth(monkeypatch):
    y, x = sample(n=20_000)
    exact = rd_honest(y, x, smoothness=2).bandwidth
    monkeypatch.setattr(risk, "_EXACT_VALUES", 500)
    assert rd_honest(y, x, smoothness=2).bandwidth == pytest.approx(exact, rel=5e-3)


def test_a_kernel_function_finds_the_named_kernels_bandwidth():
    fits = [
        rd_honest(*sample(), smoothness=2, kernel=k) for k in ("triangular", lambda u: 1 - abs(u))
    ]
    assert fits[0].bandwidth == pytest.approx(fits[1].bandwidth, rel=1e-4)


def test_clustered_variance_is_the_quadratic_form():
    sides = random_study(4, 60, clusters=7).sides()
    signed, own = [], []
    for side, sign, variance in zip(sides, (-1, 1), NOISE.variances, strict=True):
        root = np.sqrt(side.weights)
        signed += list(sign * root * np.linalg.pinv(np.array([root, root * side.distance]).T)[0])
        own += list(variance / side.weights)
    codes = np.concatenate([side.cluster for side in sides])
    covariance = 0.3 * (codes == codes[:, None])
    np.fill_diagonal(covariance, own)
    noise = Noise(1.0, NOISE.variances, 0.3)
    _, found = risk.DirectRisk(sides, KERNELS["uniform"], "holder", noise)(np.ones(1))
    assert found[0] == pytest.approx(signed @ covariance @ signed, rel=1e-10)


def test_the_pilot_recovers_row_and_cluster_variances():
    rng = np.random.default_rng(2)
    x, cluster = rng.uniform(-1, 1, 40_000), rng.integers(0, 4000, 40_000)
    y = rng.normal(size=40_000) * np.where(x < 0, 1, 2) + rng.normal(size=4000)[cluster]
    study = honest_problem(y, x, cluster=cluster)
    noise = pilot_noise(study, study.sides(), np.ones(1))
    found = noise.scale**2 * np.array([*noise.variances, noise.shared])
    assert found == pytest.approx([2, 5, 1], rel=0.1)


def test_cell_means_with_counts_as_weights_stand_for_their_rows():
    y, x = sample(n=100_000)
    x = x.round(4)
    values, cell, counts = np.unique(x, return_inverse=True, return_counts=True)
    means = np.bincount(cell, y) / counts
    rows, cells = (
        rd_honest(y, x, smoothness=2),
        rd_honest(means, values, weights=counts, smoothness=2),
    )
    assert (cells.bandwidth, cells.se) == pytest.approx((rows.bandwidth, rows.se), rel=0.06)
    same = rd_honest(means, values, weights=counts, smoothness=2, bandwidth=rows.bandwidth)
    assert (same.estimate, same.max_bias) == pytest.approx((rows.estimate, rows.max_bias))


def test_a_fuzzy_bandwidth_is_the_sharp_one_for_the_guessed_effect():
    y, x = sample()
    treatment = (x >= 0) * 1.0
    fuzzy = rd_honest(y, x, treatment=treatment, smoothness=(1, 0.5), effect_guess=-2)
    assert fuzzy.bandwidth == pytest.approx(rd_honest(y, x, smoothness=2).bandwidth, rel=1e-5)


@settings(max_examples=12)
@given(seeds, criteria, st.sampled_from([1, 9]), st.sampled_from([0.0, 0.1, 5.0, 100.0, 1e4]))
def test_no_weights_beat_the_optimal_ones(seed, criterion, decimals, bound):
    study = random_study(seed, 20, decimals)
    sides = study.sides()
    terms = optimal_estimator(study, sides, NOISE, bound, criterion, 1.0).terms
    ours = np.concatenate(
        [
            sign * np.pad(term.weights, (0, len(side.distance) - len(term.weights)))
            for term, side, sign in zip(terms, sides, (-1, 1), strict=True)
        ]
    )
    distance = np.concatenate([side.distance for side in sides])
    variances = np.concatenate([v / s.weights for v, s in zip(NOISE.variances, sides, strict=True)])
    left = np.arange(20) < len(sides[0].distance)
    lines, wanted = np.array([left, ~left, left * distance, ~left * distance]), [1, 1, 0, 0]
    assert lines @ ours == pytest.approx(wanted, abs=1e-10)

    # Positive and negative parts make the problem smooth.
    def loss(parts):
        bias = bound / 2 * (parts[:20] + parts[20:]) @ distance**2
        return criterion(bias, np.sqrt((parts[:20] - parts[20:]) ** 2 @ variances))

    start = np.append(ours.clip(0), (-ours).clip(0))
    rival = optimize.minimize(
        lambda parts: loss(parts) / loss(start),
        start + 0.01,
        method="SLSQP",
        bounds=[(0, None)] * 40,
        constraints=optimize.LinearConstraint(np.hstack([lines, -lines]), wanted, wanted),
        options={"ftol": 1e-10, "maxiter": 40},
    )
    assert 1 - 1e-6 < rival.fun < 1.05


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
@pytest.mark.parametrize("kernel", ["uniform", "triangular", "optimal"])
@pytest.mark.parametrize("variance", ["nn", "hc0", "hc3", "cluster"])
def test_a_huge_bound_still_leaves_rows_for_a_variance(kernel, variance):
    y, x = sample(n=300)
    options = {"cluster": np.floor(x * 10)} if variance == "cluster" else {"vce": variance}
    fit = rd_honest(y, x, smoothness=1e9, smoothness_class="taylor", kernel=kernel, **options)
    assert fit.se > 0
    # Each cluster spans 0.1 of x, and a line all but passes through the means of two or three.
    assert fit.bandwidth < (0.5 if variance == "cluster" else 0.2)


@pytest.mark.parametrize("bound", [1e-6, 2, 1e3, 1e7])
@pytest.mark.parametrize("variances", [(1, 1), (1e-8, 1)])
@pytest.mark.parametrize(
    "shape",
    [
        lambda x: x,
        lambda x: np.floor(5 * x),
        lambda x: x + np.sign(x),
        lambda x: x + 30 * np.sign(x),
        lambda x: x**5,
    ],
)
def test_optimal_weights_beat_every_triangular_fit(shape, variances, bound):
    y, x = sample()
    study, noise = honest_problem(y, shape(x)), Noise(1.0, variances)
    sides, mse = study.sides(), Criterion("mse", 0.05, 0.8)
    search = BandwidthSearch(
        sides, KERNELS["triangular"], "taylor", noise, narrowest_bandwidth(sides, 2)
    )
    bandwidth = search.best(bound, mse)
    bias, variance = search.risk(np.array([bandwidth]))
    best = optimal_estimator(study, sides, noise, bound, mse, bandwidth)
    own = sum(v * (t.weights @ t.weights) for v, t in zip(variances, best.terms, strict=True))
    ratio = mse(bound * best.bias("taylor"), own**0.5) / mse(bound * bias[0], variance[0] ** 0.5)
    assert ratio <= 1 + 1e-6
