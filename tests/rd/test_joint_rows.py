"""Joint bands over different rows, against least squares on the whole table with zero weights."""

import json
import pickle
import tracemalloc

import numpy as np
import pandas as pd
import pytest
from hypothesis import Phase, given, settings
from hypothesis import strategies as st
from least_squares_twin import rd_twin
from matplotlib import pyplot
from numpy.testing import assert_allclose

import bwsnooping as bws
from bwsnooping.local import covariance, products
from bwsnooping.local.score_sums import ScorePolynomials

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
GRID = [0.35, 0.6]


def table(n=700, seed=0, tied=False):
    rng = np.random.default_rng(seed)
    x, z = rng.uniform(-1, 1, n), rng.normal(size=n)
    x = np.round(x * 20) / 16 + 1 / 64 if tied else x
    schools = [f"s{code}" for code in rng.integers(0, 40, n)]
    columns = {"x": x, "y": x + z + rng.normal(size=n), "z": z, "school": schools}
    return pd.DataFrame(columns, index=rng.permutation(n) + 5000)


def twin_scores(frame, rows, h, pooled=False, **options):
    """Each row's or cluster's score. `rows` is a mask."""
    twin = rd_twin(frame.y.values, frame.x.values, h, weights=1.0 * rows, **options)
    return np.diff(twin.scores.reshape(2, -1), axis=0)[0] if pooled else twin.scores


def assert_products(found, scores):
    scores = np.array(scores)
    scale = np.outer(*[np.linalg.norm(scores, axis=1)] * 2)
    assert_allclose(found / scale, scores @ scores.T / scale, atol=1e-8)


@settings(max_examples=12, phases=[Phase.generate])
@given(
    seed=st.integers(0, 1000),
    tied=st.booleans(),
    cutoff=st.sampled_from([0.0, 0.25, -0.3]),
    vce=st.sampled_from(["nn", "hc1", "hc3"]),
    rho=st.sampled_from([None, 0.7]),
)
def test_covariance_sums_over_the_shared_rows(seed, tied, cutoff, vce, rho):
    frame, rng = table(seed=seed, tied=tied), np.random.default_rng(seed)
    masks = [rng.random(700) < 0.8, rng.random(700) < 0.7, np.abs(frame.x.values) > 0.05]
    own = [{}, {"cutoff": cutoff, "vce": vce}, {"rho": rho}]
    bands = [
        bws.rd_band("y", "x", data=frame[rows], bandwidths=GRID, **options)
        for rows, options in zip(masks, own, strict=True)
    ]
    scores = [
        twin_scores(frame, rows, h, pooled=True, **options)
        for rows, options in zip(masks, own, strict=True)
        for h in GRID
    ]
    assert_products(bws.joint_band(bands).covariance, scores)


def test_gaps_covariates_and_donuts_join():
    frame = table()
    frame.loc[frame.index[::5], "z"] = np.nan
    call = {"data": frame, "bandwidths": [0.5], "small_sample": False}
    bands = [
        bws.rd_band("y", "x", **call, **own) for own in ({}, {"covariates": "z"}, {"donut": 0.1})
    ]
    scores = [
        twin_scores(frame, np.ones(700), 0.5),
        twin_scores(frame, frame.z.notna().values, 0.5, covariates=frame.z.fillna(0).values),
        twin_scores(frame, np.abs(frame.x.values) >= 0.1, 0.5),
    ]
    joint = bws.joint_band(bands)
    assert_products(joint.covariance, scores)
    assert joint.overview.n_obs.tolist() == [700, 560, (frame.x.abs() >= 0.1).sum()]


@pytest.mark.parametrize("corrected", [False, True])
def test_groups_without_a_shared_row_share_their_clusters(corrected):
    frame, first = table(), np.arange(700) % 2 == 0
    call = {"bandwidths": GRID, "cluster": "school", "small_sample": corrected, "vce": "cr0"}
    bands = [bws.rd_band("y", "x", data=frame[rows], **call) for rows in (first, ~first)]
    scores = [
        twin_scores(frame, rows, h, corrected, vce="hc0", cluster=frame.school.values)
        for rows in (first, ~first)
        for h in GRID
    ]
    assert_products(bws.joint_band(bands).covariance, scores)


def test_arrays_that_were_cut_are_matched_by_x():
    frame, rows = table(), np.arange(700) % 3 > 0
    weights = np.ones(700)
    bands = [
        bws.rd_band(
            frame.y.values[own], frame.x.values[own], weights=weights[own], bandwidths=[0.5]
        )
        for own in (rows, weights > 0)
    ]
    joint = bws.joint_band(bands)
    assert_products(joint.covariance, [twin_scores(frame, own, 0.5) for own in (rows, weights)])
    assert any("same x" in note for note in joint.notes)


def test_cut_arrays_with_ties_are_refused():
    frame = table(tied=True)
    bands = [
        bws.rd_band(own.y.values, own.x.values, bandwidths=[0.5]) for own in (frame, frame[99:])
    ]
    with pytest.raises(bws.InputError, match="one pandas DataFrame"):
        bws.joint_band(bands)


def test_other_clusters_are_refused():
    frame = table().assign(town=np.arange(700) % 30)
    bands = [
        bws.rd_band("y", "x", data=rows, cluster=name, bandwidths=[0.5])
        for rows, name in ((frame, "school"), (frame[50:], "town"))
    ]
    with pytest.raises(bws.InputError, match="same cluster"):
        bws.joint_band(bands)


def test_many_passes_give_the_same_in_bounded_memory(monkeypatch):
    frame = table(40_000)
    call = {"h_range": (0.9, 1), "n_grid": 40}
    bands = [bws.rd_band("y", "x", data=frame[start:], **call) for start in (0, 9000)]
    whole = bws.joint_band(bands).covariance
    monkeypatch.setattr(products, "_TOTALS_PER_PASS", 200_000)
    tracemalloc.start()
    found = bws.joint_band(bands).covariance
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert_allclose(found, whole, rtol=1e-10)
    assert peak < 0.5 * 8 * 40_000 * 80


@pytest.fixture(scope="module")
def twenty():
    frame = table().assign(y=lambda own: own.y + 1.5 * (own.x >= 0))
    call = {"data": frame, "h_range": (0.3, 1), "n_grid": 4}
    return bws.joint_band([bws.rd_band("y", "x", donut=0.005 * i, **call) for i in range(20)])


def test_the_summary_is_one_table_and_one_p_value(twenty):
    least = min(band.p_values().adjusted_p_value.min() for band in twenty.bands.values())
    assert twenty.p_value == least == json.loads(twenty.to_json())["p_value"]
    assert twenty.to_html().count("<table>") == 1
    found = twenty.overview
    assert ((found.lower > 0) == (found.adjusted_p_value < 0.05)).all()
    assert pickle.loads(pickle.dumps(twenty)).summary() == twenty.summary()


def test_twenty_specifications_fit_a_page(twenty):
    panels, curve = twenty.plot(), twenty.plot_curve()
    assert len(panels.axes) == 20
    for figure in (panels, curve):
        assert (figure.get_size_inches() <= (7.5, 10)).all()
    drawn = np.concatenate([line.get_ydata() for line in curve.axes[0].lines[1:]])
    assert_allclose(np.sort(drawn), np.sort(twenty.table.estimate))
    pyplot.close("all")


@pytest.mark.parametrize(
    "options",
    [
        {},
        {"rho": 0.6, "kernel": "epanechnikov", "weights": "w", "neighbors": 7},
        {"rho": 1.5, "vce": "hc1", "covariates": "z"},
        {"order": 3, "deriv": 1, "treatment": "d", "kernel": "uniform"},
        {"x": "tied", "order": 2, "kernel": "cosine"},
    ],
)
def test_power_sums_give_the_row_by_row_covariance(options, monkeypatch):
    frame = table(6000).assign(
        w=lambda own: np.exp(own.z),
        d=lambda own: own.x.clip(0) + 0.1 * own.z,
        tied=lambda own: own.x.round(2),
    )
    call = {
        "y": "y",
        "x": "x",
        "data": frame,
        "h_range": (0.1, 1),
        "n_grid": 40,
        "small_sample": False,
    }
    bands = [
        bws.rd_band(**call | options),
        bws.rd_band(**call | options | {"vce": "hc3", "n_grid": 2}),
    ]
    fits, found, stretches = [band.estimator.fit(band.path.bandwidth) for band in bands], [], []
    columns = ScorePolynomials.columns
    monkeypatch.setattr(ScorePolynomials, "columns", lambda *a: stretches.append(a) or columns(*a))
    for least in (np.inf, 1):
        assert not stretches
        monkeypatch.setattr(products, "_LEAST_SCORES_SAVED", least)
        found.append(covariance(fits))
    assert len(stretches) > 10
    scale = np.outer(*[np.concatenate([band.path.se for band in bands])] * 2)
    assert_allclose(found[1] / scale, found[0] / scale, atol=1e-9)
    assert_allclose(found[1].diagonal(), scale.diagonal(), rtol=1e-8)
    assert np.array_equal(covariance(fits, threads=2), found[1])


def test_two_way_clusters_add_both_ways_less_their_overlap():
    frame = table(3000).assign(year=np.arange(3000) % 50)
    frame["y"] += np.sin(frame.year) * (frame.x > 0) + frame.school.str.len() * (frame.x > 0)
    masks = np.ones(3000, bool), np.arange(3000) % 3 > 0
    call = {"bandwidths": [0.8], "cluster": ["school", "year"], "vce": "cr0"}
    joint = bws.joint_band([bws.rd_band("y", "x", data=frame[rows], **call) for rows in masks])
    expected = 0
    for sign, labels in (
        (1, frame.school),
        (1, frame.year),
        (-1, frame.school + "/" + frame.year.astype(str)),
    ):
        scores = np.array(
            [twin_scores(frame, m, 0.8, True, vce="hc0", cluster=labels.values) for m in masks]
        )
        expected += sign * scores @ scores.T
    assert_allclose(joint.covariance, expected, rtol=1e-8)


@pytest.mark.parametrize("n_ways", [0, 2])
def test_bands_on_other_rows_whose_windows_are_all_empty_test_nothing(n_ways):
    rng = np.random.default_rng(0)
    x, y = rng.uniform(0.2, 1, 900) * rng.choice([-1, 1], 900), rng.normal(size=900)
    data = pd.DataFrame({"x": x, "y": y, "a": np.arange(900) % 9, "b": np.arange(900) % 11})
    options = {"h_range": (0.05, 0.1), "cluster": ["a", "b"][:n_ways] or None}
    bands = [bws.rd_band("y", "x", data=rows, **options) for rows in (data, data[100:])]
    assert np.isnan(bws.joint_band(bands).p_value)
