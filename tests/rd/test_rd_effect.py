"""`rd_effect`, and the verdicts that rest on it."""

import json
import pickle

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize, stats

import bwsnooping as bws

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")


def rows(seed=0, n=3000, effect=0.5):
    rng = np.random.default_rng(seed)
    x, z, u = rng.uniform(-1, 1, n), rng.normal(size=n), rng.uniform(size=n)
    data = pd.DataFrame(
        {"x": x, "z": z, "w": rng.uniform(0.5, 2, n), "g": rng.integers(60, size=n)}
    )
    data["d"] = 1.0 * (u < 0.2 + 0.6 * (x >= 0))
    return data.assign(y=effect * (x >= 0) + np.sin(2 * x) + 0.3 * z + 0.4 * rng.normal(size=n))


DATA = rows()
OPTIONS = [
    {},
    {"treatment": "d"},
    {"deriv": 1},
    {"order": 2, "kernel": "uniform"},
    {"covariates": ["z"], "weights": "w", "cluster": "g"},
    {"absorb": "g", "treated": "below", "donut": 0.01},
    {"alternative": "greater"},
    {"smoothness": 3, "smoothness_class": "taylor"},
]


def said(result):
    return " ".join(result.summary().split())


def folded_quantile(shift, df, tail):
    def surplus(value):
        return stats.t.sf(value - shift, df) + stats.t.sf(value + shift, df) - tail

    return optimize.brentq(surplus, 0, shift + 1e3, xtol=1e-13)


@pytest.mark.parametrize("deriv", [0, 1])
def test_it_equals_plain_least_squares(deriv):
    effect = bws.rd_effect("y", "x", data=DATA, deriv=deriv, vce="hc2")
    h, estimate, variance, bias = effect.bandwidth, 0.0, 0.0, 0.0
    bounds = []
    for sign in (-1, 1):
        x, y = DATA.loc[sign * DATA.x > 0, ["x", "y"]].to_numpy().T
        for reach in (1, np.quantile(abs(x), 0.9, method="lower")):
            near = x[abs(x) <= reach]
            second = np.polyder(np.polyfit(near, y[abs(x) <= reach], 4), 2)
            bounds.append(abs(np.polyval(second, np.linspace(near.min(), near.max(), 9999))).max())
        design, kernel = np.c_[x * 0 + 1, x], (1 - abs(x) / h).clip(0)
        solve = np.linalg.solve(design.T * kernel @ design, design.T * kernel)
        residuals, leverage = y - design @ (solve @ y), np.einsum("ij,ji->i", design, solve)
        estimate += sign * solve[deriv] @ y
        variance += solve[deriv] ** 2 @ (residuals**2 / (1 - leverage))
        bias += abs(solve[deriv] @ x**2) / 2
    assert effect.smoothness == pytest.approx(max(bounds), rel=1e-6)
    found = effect.estimate, effect.se, effect.max_bias
    assert found == pytest.approx((estimate, variance**0.5, max(bounds) * bias), rel=1e-6)
    margin = effect.se * folded_quantile(effect.max_bias / effect.se, effect.df, 0.05)
    assert (effect.lower, effect.upper) == pytest.approx((estimate - margin, estimate + margin))


def test_the_bandwidth_and_the_uncorrected_interval_are_close_to_rdhonests():
    effect = bws.rd_effect("y", "x", data=DATA, smoothness=4, small_sample=False)
    assert effect.bandwidth == pytest.approx(
        bws.rd_honest("y", "x", data=DATA, smoothness=4).h, 0.06
    )
    honest = bws.rd_honest("y", "x", data=DATA, smoothness=4, bandwidth=effect.bandwidth)
    for name in ("estimate", "se", "max_bias", "lower", "upper"):
        assert getattr(effect, name) == pytest.approx(getattr(honest, name), rel=1e-8)


@pytest.mark.parametrize(
    "options", [{}, {"treatment": "d", "smoothness": (4, 1)}, {"cluster": "g"}]
)
def test_rd_honests_small_sample_interval_is_the_effects_at_its_bandwidth(options):
    options = {"smoothness": 4, **options}
    honest = bws.rd_honest("y", "x", data=DATA, **options)
    effect = bws.rd_effect("y", "x", data=DATA, h_range=(honest.h, honest.h), **options)
    for name in ("lower", "upper", "p_value", "df"):
        assert getattr(honest.small_sample, name) == pytest.approx(getattr(effect, name), rel=1e-7)
    assert bws.rd_honest("y", "x", data=DATA, small_sample=False, **options).small_sample is None


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_the_band_passes_through_the_interval_and_everything_reruns(options):
    effect = bws.rd_effect("y", "x", data=DATA, **options)
    band = effect.band()
    assert band.h_range == pytest.approx((effect.bandwidth / 2, 2 * effect.bandwidth))
    row = band.at(effect.bandwidth)
    assert (row.pointwise_lower, row.pointwise_upper) == pytest.approx((effect.lower, effect.upper))
    assert row.uniform_lower < effect.lower
    at_limit = band.p_values(effect.bandwidth, null=row.uniform_lower)
    assert at_limit.adjusted_p_value.item() == pytest.approx(0.05, abs=2e-4)
    assert band.effect().estimate == effect.estimate
    rerun = json.loads(effect.to_json())["settings"]
    assert said(getattr(bws, rerun.pop("function"))(data=DATA, **rerun)) == said(effect)
    assert said(pickle.loads(pickle.dumps(effect))) == said(effect)
    assert pickle.loads(pickle.dumps(band)).table.equals(band.table)
    assert len(effect.summary().splitlines()) <= 16


@pytest.mark.parametrize("options", OPTIONS, ids=str)
def test_a_bands_effect_is_that_of_its_range(options):
    given = {"data": DATA, "h_range": (0.05, 0.6), **options}
    ours, direct = bws.rd_band("y", "x", **given).effect(), bws.rd_effect("y", "x", **given)
    assert said(ours) == said(direct)
    assert direct.band().h_range == (0.05, 0.6)


def test_a_fuzzy_set_ends_where_the_sharp_test_just_rejects():
    effect = bws.rd_effect(
        "y", "x", data=DATA, treatment="d", smoothness=(4, 1), small_sample=False
    )
    h = effect.bandwidth
    for end in (effect.lower, effect.upper):
        own = {"smoothness": 4 + abs(end), "h_range": (h, h), "small_sample": False}
        assert bws.rd_effect(DATA.y - end * DATA.d, DATA.x, **own).p_value == pytest.approx(0.05)


@pytest.mark.parametrize("alternative", ["two-sided", "greater"])
def test_the_stated_curvature_just_overturns_it(alternative):
    given = {"data": DATA, "h_range": (0.2, 0.2), "alternative": alternative}
    effect = bws.rd_effect("y", "x", **given)
    bound = effect.breakdown_curvature * effect.smoothness
    assert bws.rd_effect("y", "x", smoothness=bound, **given).p_value == pytest.approx(0.05)
    assert f"{effect.breakdown_curvature:.2g} times the bound" in said(effect)


def test_no_finding_says_what_is_ruled_out():
    effect = bws.rd_effect("y", "x", data=rows(effect=0))
    assert f"rule out only effects below {effect.lower:.2f} or above {effect.upper:.2f}" in said(
        effect
    )
    assert np.isnan(effect.breakdown_curvature)
    margin = effect.upper - effect.estimate
    assert stats.t.sf((margin - effect.detectable) / effect.se, effect.df) == pytest.approx(0.8)


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(1e-3, 1e3), st.floats(1e-3, 1e3), st.integers(0, 99))
def test_units_and_row_order_change_nothing(x_unit, y_unit, seed):
    data = rows(seed, n=600)
    effect, data = bws.rd_effect("y", "x", data=data), data.sample(frac=1, random_state=seed)
    other = bws.rd_effect(y_unit * (data.y + 7), x_unit * data.x)
    assert (other.bandwidth / x_unit, other.lower / y_unit, other.p_value) == pytest.approx(
        (effect.bandwidth, effect.lower, effect.p_value), rel=1e-6, abs=1e-9
    )


@pytest.mark.filterwarnings("error::bwsnooping.errors.AllRowsWarning")
def test_a_bound_and_a_range_load_only_the_window(tmp_path):
    DATA.to_parquet(path := tmp_path / "rows.parquet")
    own = {"smoothness": 4, "h_range": (0.1, 0.4)}
    assert said(bws.rd_effect("y", "x", data=path, **own)) == said(
        bws.rd_effect("y", "x", data=DATA, **own)
    )
    band = bws.rd_band("y", "x", data=path, h_range=(0.1, 0.4))
    assert "Bias cannot be checked, since only the rows near" in said(band)
    assert "significant" not in said(band)


def test_bias_that_no_bound_limits_is_refused():
    with pytest.raises(bws.InputError, match="order 1 or higher"):
        bws.rd_effect("y", "x", data=DATA, order=0)
    assert "Bias cannot be checked" in said(bws.rd_band("y", "x", data=DATA, order=0))
    with pytest.raises(bws.InputError, match="for the bands of rd_band"):
        bws.density_band(DATA.x, at=0).effect()


def test_bias_is_not_called_an_effect():
    x, noise = np.random.default_rng(1).uniform(-1, 1, (2, 5000))
    band = bws.rd_band(3 * x * abs(x) + 0.3 * noise, x, h_range=(0.05, 1))
    assert band.tests().some_significant.rejected
    assert "Curvature could explain that" in said(band)
    fit = bws.rd_estimate(8 * x**3 * np.sign(x) ** 2 - 9 * x**5 + 0.3 * noise, x, bandwidth=1)
    assert fit.p_value < 1e-4
    assert "stays so" not in said(fit)


def test_a_strong_result_is_plainly_significant_and_leads_the_report():
    report = bws.rd_report("y", "x", data=rows(n=30_000), check_range=(0.1, 0.2))
    assert report.table.part[0] == "effect"
    assert set(report.table.finding[:4]) == {"significant"}
    page = report.to_html()
    assert page.index("<svg") < page.index('id="overview"')


@pytest.mark.usefixtures("blank_figures")
def test_cell_means_get_a_band_and_no_density_test():
    x = np.linspace(-1.96, 1.96, 48)
    y = 8 * (x >= 0) - x + np.random.default_rng(0).normal(0, 2.5, 48)
    findings = bws.rd_report(y, x).table.set_index("part").finding
    assert findings["band"] != "not run"
    assert findings["manipulation"] == findings["manipulation_band"] == "not run"
    assert "use larger bandwidths" not in said(bws.rd_estimate(y, x, bandwidth=2))


def test_a_range_past_the_data_is_noted():
    assert "hold every row" in said(bws.rd_band("y", "x", data=DATA, h_range=(0.2, 3)))
    assert "hold every row" not in said(bws.rd_band("y", "x", data=DATA, h_range=(0.2, 1)))


@pytest.mark.usefixtures("blank_figures")
def test_a_check_that_distrusts_itself_is_inconclusive():
    rng, grid = np.random.default_rng(0), np.arange(-200, 200) / 100 + 0.005
    weight = np.exp(-(grid**2) / 2) * rng.lognormal(0, 0.5, grid.size)
    x = rng.choice(grid, 40_000, p=weight / weight.sum())
    report = bws.rd_report(rng.normal(size=x.size), x)
    assert report.sections["manipulation_band"].finding == "inconclusive"
    assert "Inconclusive: " in report.verdict


def test_balance_shows_the_usual_test_and_says_when_its_range_was_cut():
    rng = np.random.default_rng(0)
    x = np.round(rng.uniform(-2, 2, 40_000), 2) + 0.005
    z = 0.6 * np.exp(-(((x + 0.3) / 0.08) ** 2)) + 0.3 * (x >= 0) + rng.normal(size=x.size)
    check, usual = bws.rd_balance({"z": z}, x), bws.rd_estimate(z, x, method="cerrd")
    assert check.table.usual_p_value.item() == pytest.approx(usual.p_value)
    assert "Curvature cut the range short for z" in said(check)
    assert check.rejected or "inconclusive" in check.verdict


def test_rd_honest_warns_where_its_rule_is_clearly_too_small():
    rng = np.random.default_rng(0)
    x = rng.standard_t(1.5, 4000)
    assert "clearly too small" in said(
        bws.rd_honest(np.arcsinh(2 * x) + rng.normal(0, 0.5, 4000), x)
    )
    assert "clearly too small" not in said(bws.rd_honest("y", "x", data=DATA))


def test_few_clusters_do_not_push_the_window_out():
    data = rows(effect=2)
    effect = bws.rd_effect("y", "x", data=data, cluster=np.arange(len(data)) % 4)
    assert effect.significant
    assert effect.bandwidth < 0.4


@pytest.mark.usefixtures("blank_figures")
def test_every_verdict_of_a_report_takes_the_given_bound():
    report = bws.rd_report("y", "x", data=DATA, smoothness=1e5, check_range=(0.1, 0.2))
    assert report.sections["effect"].finding == report.sections["band"].finding == "not significant"
    assert "stays so" not in report.sections["estimate"].verdict


def test_no_first_stage_detects_nothing():
    effect = bws.rd_effect("z", "x", data=DATA, treatment=DATA.g % 2)
    assert effect.detectable == np.inf
    assert "power" not in effect.verdict
