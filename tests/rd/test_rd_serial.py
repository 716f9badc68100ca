"""Rows that are not independent: `serial=`, and the warnings without it."""

import json
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy.signal import lfilter

import bwsnooping as bws
from bwsnooping import errors
from bwsnooping.cli import main
from bwsnooping.local.dependence import _mean_lag


def daily(seed=0, rho=0.6, n=1460):
    rng = np.random.default_rng(seed)
    x, noise = np.arange(n) - n / 2, lfilter([1], [1, -rho], rng.normal(size=(2, n)))
    return pd.DataFrame({"x": x, "y": (x >= 0) + noise[0], "z": noise[1], "g": np.arange(n) % 2})


DATA = daily()


def kinds(call):
    with warnings.catch_warnings(record=True, action="always") as seen:
        call()
    return {one.category for one in seen}


@pytest.mark.parametrize("rho", [0.3, 0.8])
def test_the_mean_lag_is_that_of_the_autoregression(rho):
    noise = lfilter([1], [1, -rho], np.random.default_rng(0).normal(size=400_000))
    assert _mean_lag([noise]) == pytest.approx(2 * rho / (1 - rho**2), rel=0.06)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.SmallSampleWarning")
def test_a_length_clusters_on_blocks_that_run_outward_from_the_cutoff():
    blocks = np.where(DATA.x < 0, -1 - (-DATA.x // 30), DATA.x // 30)
    ours = bws.rd_estimate("y", "x", data=DATA, serial=30)
    by_hand = bws.rd_estimate("y", "x", data=DATA, cluster=blocks)
    assert ours.small_sample.lower == by_hand.small_sample.lower
    assert (ours.bandwidth, ours.robust_se) == (by_hand.bandwidth, by_hand.robust_se)
    assert "in blocks of 30 in x" in " ".join(ours.summary().split())
    formula = "2 * floor(abs(d$x - (0.0)) / 30.0 + 1e-09) + (d$x >= 0.0)"
    written = bws.validation.commands(ours)
    assert formula in written.r
    assert "cluster = d$cluster" in written.r
    assert formula.replace("d$x", "bws_x") in written.stata


def test_with_a_station_the_clusters_are_two_way():
    rows = pd.concat(
        [daily(seed, n=600).assign(station=seed) for seed in range(12)], ignore_index=True
    )
    rows["block"] = np.where(rows.x < 0, -1 - (-rows.x // 20), rows.x // 20)
    ours = bws.rd_effect("y", "x", data=rows, cluster="station", serial=20)
    assert ours.se == bws.rd_effect("y", "x", data=rows, cluster=["station", "block"]).se
    with pytest.raises(bws.InputError, match="two is the most"):
        bws.rd_effect("y", "x", data=rows, cluster=["station", "g"], serial=20)


@pytest.mark.parametrize(
    ("name", "own"),
    [
        ("rd_effect", {"covariates": ["z"]}),
        ("rd_estimate", {}),
        ("rd_band", {"h_range": (200, 600), "n_grid": 3}),
        ("rd_honest", {"smoothness": 1e-5}),
        ("select_bandwidth", {"method": "mserd"}),
        ("rd_placebos", {"cutoffs": [365], "n_grid": 3}),
        ("rd_subgroups", {"by": "g", "n_grid": 3}),
        ("rd_balance", {"n_grid": 3}),
    ],
)
@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
def test_the_length_that_was_used_reruns_it(name, own):
    found = getattr(bws, name)(
        ["y", "z"] if name == "rd_balance" else "y", "x", data=DATA, serial=True, **own
    )
    settings = json.loads(found.to_json())["settings"]
    assert 15 <= settings["serial"] <= 40
    again = getattr(bws, settings.pop("function"))(data=DATA, **settings)
    pd.testing.assert_frame_equal(again.table, found.table)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
def test_the_report_and_the_command_take_it(tmp_path):
    report = bws.rd_report("y", "x", data=DATA, serial=True, balance=["z"])
    assert "in blocks of" in dict(report.facts)["Serial"]
    assert "serial" in report.sections["balance"].numbers["settings"]
    DATA.to_csv(path := tmp_path / "a.csv")
    for flag, length in (
        ([], report.sections["effect"].numbers["settings"]["serial"]),
        (["25"], 25),
    ):
        words = ["effect", str(path), "--y", "y", "--x", "x", "--format", "json", "--serial", *flag]
        assert json.loads(CliRunner().invoke(main, words).stdout)["settings"]["serial"] == length


@pytest.mark.parametrize("serial", [0, -3, "yes", 1e-300, 1000, np.timedelta64(2, "W")])
def test_a_bad_length_is_refused(serial):
    with pytest.raises(bws.InputError, match="serial"):
        bws.rd_effect("y", "x", data=DATA, serial=serial)


@pytest.mark.parametrize("name", ["rd_effect", "rd_estimate", "rd_band", "rd_honest", "rd_report"])
@pytest.mark.usefixtures("blank_figures")
def test_correlated_noise_is_warned_of_unless_it_is_allowed_for(name):
    function = getattr(bws, name)
    assert errors.DependenceWarning in kinds(lambda: function("y", "x", data=DATA))
    assert errors.DependenceWarning not in kinds(
        lambda: function("y", "x", data=DATA, cluster=DATA.x // 30)
    )


@pytest.mark.parametrize("noise", [1, 1e-2, 1e-4, 1e-6, 0])
@pytest.mark.parametrize("n_values", [60, 3000, 100_000])
def test_a_curved_mean_is_not_taken_for_correlated_noise(noise, n_values):
    rng = np.random.default_rng(1)
    x = np.linspace(-1, 1, n_values).repeat(max(6000 // n_values, 1))
    y = np.tanh(4 * x) + noise * rng.normal(size=len(x))
    assert errors.DependenceWarning not in kinds(
        lambda: bws.rd_band(y, x, h_range=(0.3, 1), n_grid=3)
    )


def test_a_shock_that_many_neighbouring_rows_share_is_found_in_a_large_table():
    rng = np.random.default_rng(2)
    x = rng.uniform(-1, 1, 200_000)
    slow = lfilter([0.03], [1, -0.8], rng.normal(size=400))[((x + 1) * 200).astype(int)]
    with pytest.warns(errors.DependenceWarning, match="serial=True"):
        bws.rd_band(slow + rng.normal(size=len(x)), x, h_range=(0.3, 1), n_grid=3)


def test_a_shared_score_and_shock_ask_for_clusters():
    rng = np.random.default_rng(0)
    town = rng.integers(0, 400, 8000)
    x, y = rng.uniform(-50, 50, 400)[town], 0.5 * rng.normal(size=400)[town] + rng.normal(size=8000)
    with pytest.warns(errors.DependenceWarning, match="cluster= the unit that shares the score"):
        bws.rd_estimate(y, x)
    assert not kinds(lambda: bws.rd_estimate(y, x, cluster=town))


@pytest.mark.parametrize("small_sample", ["auto", False])
def test_small_fixed_effects_are_warned_of(small_sample):
    rng, family = np.random.default_rng(0), np.arange(2000) // 5
    x = rng.uniform(-1, 1, 2000)
    y = 3 * (x >= 0) + rng.normal(size=400)[family] + rng.normal(size=2000)
    with pytest.warns(errors.SmallSampleWarning, match="times too small here"):
        bws.rd_estimate(y, x, absorb=family, small_sample=small_sample)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
def test_it_covers_where_the_plain_interval_does_not():
    fits = [
        [bws.rd_effect("y", "x", data=daily(seed), serial=s) for s in (True, False)]
        for seed in range(80)
    ]
    serial, plain = np.mean([[fit.contains(1) for fit in pair] for pair in fits], axis=0)
    assert serial >= 0.9
    assert plain < 0.75


def test_a_curves_limits_warn_too():
    with pytest.warns(errors.DependenceWarning):
        bws.rd_plot("y", "x", data=DATA, limits=True, draw=False)
