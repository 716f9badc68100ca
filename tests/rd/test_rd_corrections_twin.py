"""Corrected variances and degrees of freedom, against dense matrices and sums over rows."""

from functools import cache

import numpy as np
import pytest
from dense_corrections import (
    covariance_of,
    dense_twin,
    floor_twin,
    jackknife_se,
    larger,
    many_rows_twin,
)
from least_squares_twin import rd_twin
from numpy.testing import assert_allclose
from scipy import stats

import bwsnooping as bws

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
# So many rows share each value that the library's bins lose nothing, and sums agree to rounding.
TIED = np.repeat(np.r_[-20:0, 1:21] / 20, 20)
GRID = [0.17, 0.27, 0.42, 0.67, 1.02]


def table(y, x, bandwidths, **options):
    return bws.rd_band(y, x, bandwidths=bandwidths, small_sample=True, **options).table


def assert_ends_solve(row, jumps, covariance, df):
    """Fieller's quadratic, from the jumps in the outcome and the treatment."""
    form = np.outer(jumps, jumps) - stats.t.isf(0.025, df) ** 2 * covariance
    assert form[1, 1] > 0
    ends = np.sort(np.roots([form[1, 1], -2 * form[0, 1], form[0, 0]]))
    assert_allclose([row.pointwise_lower, row.pointwise_upper, row.df], [*ends, df], rtol=1e-6)


def crossed(seed, shocks):
    """Two clusterings and their overlap. Each has shocks of its own size to the jump."""
    rng = np.random.default_rng(seed)
    x, first, second = (
        rng.uniform(-1, 1, 240),
        rng.integers(14, size=240),
        rng.integers(9, size=240),
    )
    noise = rng.normal(size=(2, 240))
    for size, labels in zip(shocks, (first, second), strict=True):
        noise += size * rng.normal(size=(2, 14))[:, labels] * (x >= 0)
    return x, noise, (first, second, 9 * first + second)


def two_way_row(y, x, ways, **options):
    data = {"y": y, "x": x, "first": ways[0], "second": ways[1]}
    return table("y", "x", [0.8], data=data, cluster=["first", "second"], **options).iloc[0]


def test_two_ways_add_up_less_their_overlap_and_are_at_least_either_one():
    winners = set()
    for seed in range(8):
        for shocks in ((0, 0), (1, 1)):
            x, (y, _), ways = crossed(seed, shocks)
            twins = [dense_twin(y, x, 0.8, kernel="triangular", cluster=way) for way in ways]
            first, second, overlap = (twin.se**2 for twin in twins)
            candidates = [first + second - overlap, first, second]
            winners.add(np.argmax(candidates))
            expected = max(candidates) ** 0.5, min(twins[0].df, twins[1].df)
            for order in (ways[:2], ways[1::-1]):
                row = two_way_row(y, x, order)
                assert_allclose([row.unbiased_se, row.df], expected, rtol=1e-8)
    assert winners == {0, 1, 2}


@pytest.mark.parametrize("seed", range(4))
def test_two_ways_in_a_fuzzy_design_do_so_in_every_direction(seed):
    x, (e, v), ways = crossed(seed, (0.5, 0.5))
    d = 6 * (x >= 0) + v
    y = 2 * d + v + e

    def twin(outcome, way):
        return dense_twin(outcome, x, 0.8, kernel="triangular", cluster=way)

    first, second, overlap = (
        covariance_of(lambda outcome, way=way: twin(outcome, way).se, y, d) for way in ways
    )
    both = larger(
        first + larger(second, overlap) - overlap, second + larger(first, overlap) - overlap
    )
    jumps = [twin(outcome, None).estimate for outcome in (y, d)]
    df = min(twin(y - jumps[0] / jumps[1] * d, way).df for way in ways[:2])
    assert_ends_solve(two_way_row(y, x, ways, treatment=d), jumps, both, df)


def test_a_second_way_whose_clusters_are_the_two_sides_leaves_no_bound():
    x, (y, _), ways = crossed(0, (1, 1))
    sides = np.where(np.abs(x) < 0.9, x >= 0, 2 + (x >= 0))
    row = two_way_row(y, x, (ways[0], sides))
    assert [row.pointwise_lower, row.pointwise_upper, row.df] == [-np.inf, np.inf, 1]


@pytest.mark.parametrize("adjusted", [False, True])
@pytest.mark.parametrize(
    ("vce", "kernel"), [("cr3", "uniform"), ("hc3", "uniform"), ("hc3", "triangular")]
)
def test_hc3_and_cr3_are_the_jackknife_with_the_df_of_hc2_and_cr2(vce, kernel, adjusted):
    x, (y, z), ways = crossed(1, (1, 0))
    options = {"kernel": kernel, "cluster": ways[0] if vce == "cr3" else None}
    options["covariates"] = z[:, None] if adjusted else None
    row = table(y, x, [0.6], vce=vce, **options).iloc[0]
    expected = jackknife_se(y, x, 0.6, **options), dense_twin(y, x, 0.6, **options).df
    assert_allclose([row.unbiased_se, row.df], expected, rtol=1e-8)


def test_absorbed_effects_have_their_dummies_leverage():
    x, (y, _), (level, *_) = crossed(2, (1, 0))
    row = table(y, x, [0.8], absorb=level).iloc[0]
    twin = dense_twin(y, x, 0.8, kernel="triangular", covariates=np.eye(14)[level, 1:])
    assert_allclose([row.estimate, row.unbiased_se, row.df], [twin.estimate, twin.se, twin.df])


def test_three_clusters_can_give_under_two_degrees_of_freedom():
    x, (y, _), (label, *_) = crossed(3, (1, 0))
    label = label.clip(0, 2)
    twin = dense_twin(y, x, 0.8, kernel="triangular", cluster=label)
    assert 1 < twin.df < 2
    assert_allclose(table(y, x, [0.8], cluster=label).df, twin.df, rtol=1e-8)


def test_an_exact_fit_has_no_variance_left_by_rounding():
    x, (_, z), _ = crossed(0, (0, 0))
    y = 0.3 + 0.7 * x + (x >= 0) + 0.1 * z
    band = bws.rd_band(y, x, covariates=z, vce="hc1", bandwidths=[0.5, 0.8])
    assert band.table.unbiased_se.tolist() == [0, 0]


def skewed(seed, shape):
    """Gamma noise on the right, which grows with distance, and normal noise on the left."""
    rng = np.random.default_rng(seed)
    noise = np.where(TIED > 0, rng.gamma(shape, size=800) / shape**0.5, rng.normal(0, 0.6, 800))
    return noise * (1 + 0.5 * np.abs(TIED))


@pytest.mark.parametrize("options", [{}, {"rho": 0.7}, {"neighbors": 5}], ids=str)
def test_the_floor_and_welchs_df_equal_sums_over_rows(options):
    raised, spared = [], []
    for seed, shape in enumerate([0.15, 0.3, 0.5, 1, 50]):
        # One side has a quarter fewer rows, and so decides how far the floor applies.
        kept = (TIED > 0) | (np.arange(800) % 4 > 0)
        y, x = skewed(seed, shape)[kept], TIED[kept] * (-1) ** seed
        found = table(y, x, GRID, **options)
        twins = [floor_twin(y[:, None], x, h, GRID[-1], **options) for h in GRID]
        expected = [[t.unbiased.item() ** 0.5, t.corrected.item() ** 0.5, t.df] for t in twins]
        assert_allclose(found[["unbiased_se", "corrected_se", "df"]], expected, rtol=1e-8)
        for twin in twins:
            (raised if twin.floor > twin.unbiased else spared).append(twin.strength)
    assert {0, 1} < set(raised)
    assert max(spared) > 0


def test_a_small_window_of_mildly_skewed_noise_pools_thirty_rows():
    x = np.repeat(np.r_[-40:0, 1:41] / 40, 5)
    y = np.random.default_rng(0).normal(size=400) * (1 + (x > 0.12))
    twin = floor_twin(y[:, None], x, 0.11, 0.61)
    assert 25 * twin.skewness**2 < 20
    assert_allclose(table(y, x, [0.11, 0.61]).df[0], twin.df, rtol=1e-8)


@pytest.mark.parametrize("seed", range(3))
def test_a_fuzzy_floor_holds_in_every_direction(seed):
    v = np.random.default_rng(seed + 10).normal(size=800)
    d = 3 * (TIED > 0) + v
    y = 2 * d + 0.3 * v + skewed(seed, 0.3) + 6 * np.sign(TIED) * TIED**2
    noise = y - rd_twin(y, TIED, GRID[-1], treatment=d).estimate * d
    for row in table(y, TIED, GRID, treatment=d).itertuples():
        # The degrees of freedom are those at each bandwidth's own estimate.
        own = y - rd_twin(y, TIED, row.bandwidth, treatment=d).estimate * d
        twin, centered = (
            floor_twin(outcomes, TIED, row.bandwidth, GRID[-1], skewed=noise)
            for outcomes in (np.c_[y, d], own[:, None])
        )
        assert_ends_solve(row, twin.jumps, twin.corrected, centered.df)


@pytest.mark.parametrize("side", [1, -1])
def test_the_more_skewed_side_decides_whether_a_band_warns(side):
    y = skewed(0, 0.15)
    assert floor_twin(y[:, None], TIED, 0.17, 0.27).skewness > 2
    with pytest.warns(bws.errors.SmallSampleWarning):
        bws.rd_band(y, side * TIED, bandwidths=[0.17, 0.27], small_sample=True)


@pytest.mark.parametrize(("shape", "vce"), [(0.3, "nn"), (50, "nn"), (0.3, "hc2")])
def test_long_tails_raise_the_neighbours_df_in_a_check_of_like_sides(shape, vce):
    y = skewed(1, shape)
    check = bws.rd_balance({"y": y}, TIED, bandwidths=GRID, rho=1, vce=vce, small_sample=True)
    twins = [floor_twin(y[:, None], TIED, h, GRID[-1], rho=1) for h in GRID]
    expected = [twin.df * (1 + max(twin.skewness**2 - 2, 0) / 7) for twin in twins]
    if vce == "hc2":
        expected = [dense_twin(y, TIED, h, kernel="triangular", rho=1).df for h in GRID]
    assert_allclose(check.joint.bands["y"].table.df_at_zero, expected, rtol=1e-8)


def test_a_long_grid_is_corrected_all_along():
    y, grid, places = skewed(1, 0.3), np.linspace(0.171, 1.02, 2003), [0, 1999, 2000, 2002]
    twins = [floor_twin(y[:, None], TIED, grid[place], grid[-1]) for place in places]
    found = table(y, TIED, grid)[["corrected_se", "df"]].iloc[places]
    assert_allclose(found, [[t.corrected.item() ** 0.5, t.df] for t in twins], rtol=1e-8)


@pytest.mark.parametrize(("n_clusters", "spread"), [(8, 0), (12, 1), (7, 3), (5, 8)])
def test_large_windows_are_interpolated_in_one_over_h_between_anchors_that_agree(
    n_clusters, spread
):
    # With a spread, some clusters lie far from the cutoff, and the corrections change with h.
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 90_000)
    label = rng.integers(n_clusters + (spread * 2 * np.abs(x)).astype(int))
    y = rng.normal(size=len(x)) + 0.1 * rng.normal(size=40)[label] * (x >= 0)
    exact = cache(lambda h: many_rows_twin(y, x, h, label))

    def expected(h):
        for apart, agreement in ((2, 0.03), (1, 0.1), (0.5, 0.2)):
            if np.sum(np.abs(x) <= h) <= 20_000 or h == 1:
                break
            wide = 2 ** (apart * np.ceil(np.log2(h) / apart))
            ends = wide, wide / 2**apart
            factors = np.array([exact(end).se / exact(end).plain_se for end in ends])
            df = np.array([exact(end).df for end in ends])
            widths = factors * (1 + 2 / df)
            if abs(widths[0] / widths[1] - 1) < agreement:
                factor, inverse = (
                    np.interp(1 / h, 1 / np.array(ends), v) for v in (factors, 1 / df)
                )
                return factor * exact(h).plain_se, 1 / inverse
        return exact(h).se, exact(h).df

    grid = [0.2, 0.3, 0.6, 1.0]
    found = table(y, x, grid, cluster=label, kernel="uniform", vce="cr0")
    assert_allclose(found[["unbiased_se", "df"]], [expected(h) for h in grid], rtol=1e-7)
