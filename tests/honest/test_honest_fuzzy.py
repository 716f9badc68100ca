"""The fuzzy set against the sharp test that it inverts, and how each format shows its shape."""

import json
import math
import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

import bwsnooping as bws
from bwsnooping import errors
from bwsnooping.honest import inversion
from bwsnooping.local.ratio import Ratio
from bwsnooping.report import plotting

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.WeakFirstStageWarning")
RNG = np.random.default_rng(5)
X, NOISE, DOSE_NOISE = RNG.uniform(-1, 1, 1000), RNG.normal(size=1000), RNG.normal(size=1000)
CLUSTER = RNG.integers(0, 200, 1000)
SHAPES = {"interval": (1.5, 2.0), "rays": (0.1, 2.0), "line": (0.1, 0.0)}


def columns(shape):
    first_stage, reduced_form = SHAPES[shape]
    dose = first_stage * (X >= 0) + DOSE_NOISE
    return {"y": reduced_form * (X >= 0) + NOISE + DOSE_NOISE / 2, "x": X, "treatment": dose}


def two_jumps(jump, stage, biases=(0, 0), rho=0):
    variance = np.array([[[1.0, rho], [rho, 1.0]]])
    return Ratio(np.zeros(1), np.array([jump]), np.array([stage]), variance, np.array([biases]))


def fitted(shape, **options):
    return bws.rd_honest(**columns(shape), smoothness=(1, 0.5), bandwidth=0.8, **options)


@pytest.mark.parametrize("shape", SHAPES)
@pytest.mark.parametrize(
    "options", [{}, {"vce": "hc3"}, {"cluster": CLUSTER, "vce": "cr1"}, {"covariates": X**2}]
)
def test_the_set_holds_what_the_sharp_test_accepts(shape, options):
    fit, data = fitted(shape, **options), columns(shape)

    def sharp_p(effect):
        y, bound = data["y"] - effect * data["treatment"], 1 + 0.5 * abs(effect)
        return bws.rd_honest(y, X, smoothness=bound, bandwidth=0.8, **options).p_value

    edges = [fit.lower, fit.upper, fit.gap_lower, fit.gap_upper]
    finite = {"interval": [1, 1, 0, 0], "rays": [0, 0, 1, 1], "line": [0, 0, 0, 0]}
    assert np.isfinite(edges).tolist() == finite[shape]
    for edge in filter(math.isfinite, edges):
        assert sharp_p(edge) == pytest.approx(0.05, rel=1e-8)
    for effect in (-1e3, -3, 0, 1, 1.5, 10, 1e3):
        assert fit.contains(effect) == (sharp_p(effect) >= 0.05)
    assert fit.p_value == pytest.approx(sharp_p(0), rel=1e-9)


@given(
    st.floats(-6, 6),
    st.floats(0.01, 6) | st.floats(-6, -0.01),
    st.tuples(st.floats(0, 2), st.floats(0, 2)),
    st.floats(-0.999, 0.999),
    st.sampled_from(["two-sided", "greater", "less"]),
    st.sampled_from([0.001, 0.05, 0.5]),
)
def test_the_p_value_and_the_set_agree(jump, stage, biases, rho, alternative, alpha):
    ratio = two_jumps(jump, stage, biases, rho)
    found = inversion.confidence_set(ratio, alpha, alternative)
    p = inversion.p_value(ratio, alternative)
    excluded = not found.lower <= 0 <= found.upper or found.gap_lower < 0 < found.gap_upper
    assert excluded == (p < alpha) or p == pytest.approx(alpha)


@pytest.mark.parametrize("strength", [0, 0.3, 1, 8])
@pytest.mark.parametrize("rho", [-1, 0.7, 1])
def test_a_one_sided_test_keeps_its_level_however_weak_the_first_stage(strength, rho):
    points = stats.qmc.Sobol(2, seed=0).random(2048)
    jump, other = stats.norm.ppf(points).T
    stages = strength + rho * jump + math.sqrt(1 - rho * rho) * other
    p = [inversion.p_value(two_jumps(*pair), "greater") for pair in zip(jump, stages, strict=True)]
    rate = np.mean(np.array(p) < 0.05)
    assert (0.048 if strength == 8 else 0) <= rate <= 0.052


@pytest.mark.parametrize("alternative", ["two-sided", "greater", "less"])
def test_full_compliance_gives_the_sharp_interval(alternative):
    y, options = columns("interval")["y"], {"bandwidth": 0.8, "alternative": alternative}
    fuzzy = bws.rd_honest(y, X, treatment=X < 0, smoothness=(1, 0), **options)
    sharp = bws.rd_honest(-y, X, smoothness=1, **options)
    for name in ("lower", "upper", "p_value"):
        assert getattr(fuzzy, name) == pytest.approx(getattr(sharp, name), rel=1e-10)


def test_a_curved_first_stage_is_covered():
    """Both bounds hold and the effect is 2. A bias bound taken at the estimate covers 3 in 4."""
    covered = []
    for seed in range(150):
        rng = np.random.default_rng(seed)
        x = rng.uniform(-1, 1, 5000)
        chance = 0.35 + 0.3 * (x >= 0) - 0.35 * x * np.abs(x)
        d = rng.uniform(size=5000) < chance
        y = 2 * (d - chance) + 0.6 * (x >= 0) + 0.2 * rng.normal(size=5000)
        covered.append(bws.rd_honest(y, x, treatment=d, smoothness=(0, 0.7)).contains(2))
    assert 0.92 <= np.mean(covered) <= 0.99


def test_every_format_shows_two_rays():
    with pytest.warns(errors.WeakFirstStageWarning, match="unbounded: two rays"):
        fit = pickle.loads(pickle.dumps(fitted("rays")))
    assert (fit.lower, fit.upper, fit.p_value < 0.05) == (-math.inf, math.inf, True)
    assert fit.table.loc[0, "gap_upper"] == fit.gap_upper > 0
    shown = fit.summary().split("95% set")[1].splitlines()[0].strip()
    assert shown.startswith("(-inf, -")
    assert ", inf), p < " in shown
    stored = json.loads(fit.to_json())
    assert (stored["lower"], stored["gap_lower"]) == ("-Infinity", fit.gap_lower)
    assert "gap lower" in fit.to_latex()
    assert ", inf]" in bws.results_table({"rays": fit}).summary()
    assert json.loads(fitted("interval").to_json())["gap_lower"] is None


def test_a_fit_stored_with_delta_method_limits_keeps_them_and_says_so():
    state = fitted("interval")._state() | {"lower": 1.25, "upper": 1.5}
    for name in ("gap_lower", "gap_upper", "anderson_rubin"):
        del state[name]
    old = object.__new__(bws.honest.HonestInterval)
    old.__setstate__(state)
    assert old.table.loc[0, ["lower", "upper"]].tolist() == [1.25, 1.5]
    assert "gap_lower" not in old.table
    assert "Delta-method limits" in old.summary()


def test_a_sensitivity_with_gaps_is_significant_until_the_gap_lets_the_null_in():
    options = {"bandwidth": 0.8, **columns("rays")}
    found = bws.smoothness_sensitivity(
        treatment_smoothness=0.5, smoothness_range=(0, 60), n_grid=13, **options
    )
    below, above = (
        bws.rd_honest(smoothness=(found.breakdown * step, 0.5), **options) for step in (0.999, 1)
    )
    assert below.p_value < 0.05 <= above.p_value
    assert np.isinf(found.table["lower"]).all()
    assert found.table["significant"].tolist() == (found.table["p_value"] < 0.05).tolist()
    assert found.summary().count("(-inf, ") == 8
    assert found.to_latex().count(r"\infty") == 16
    with plotting.off_screen():
        ax = found.plot()
    drawn = np.sort([line.get_ydata() for line in ax.lines[1:3]], axis=0).T
    np.testing.assert_array_equal(drawn, found.table[["gap_lower", "gap_upper"]])
    assert "Unbounded set" in [text.get_text() for text in ax.get_legend().get_texts()]
    assert np.isfinite(ax.get_ylim()).all()
