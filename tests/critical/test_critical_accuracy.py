"""Critical values against exact solutions, recorded simulations and the paper."""

import numpy as np
import pytest
from exact_maxima import ornstein_uhlenbeck_tail, plain_maxima
from scipy.stats import norm

from bwsnooping import coverage, critical_value, finite_critical_value
from bwsnooping.critical import tables, tail_probability
from bwsnooping.critical.process import get_process
from bwsnooping.critical.simulate import stationary_hazard
from bwsnooping.kernels import KERNELS

ALTERNATIVE = {1: "greater", 2: "two-sided"}
# As functions, these bypass the table.
AS_FUNCTION = {
    "uniform": lambda u: np.ones_like(u),
    "triangular": lambda u: 1 - np.abs(u),
    "epanechnikov": lambda u: 1 - u**2,
}
PAPER_RATIOS = [1, 1.2, 1.4, 1.6, 1.8, 2, 3, 4, 5, 6, 7, 8, 9, 10, 20, 50, 100]
# Table 1, in hundredths.
PAPER = {
    ("triangular", 0): "196 201 205 209 211 214 222 226 230 232 234 235 237 238 245 253 257",
    ("epanechnikov", 0): "196 203 208 212 215 217 227 231 235 237 239 241 242 244 251 259 264",
    ("triangular", 1): "195 203 208 212 216 218 227 232 235 237 239 241 243 244 252 260 265",
    ("epanechnikov", 1): "196 205 211 215 219 222 232 237 241 243 245 247 248 250 258 266 271",
}


@pytest.mark.parametrize("simulate", [False, True])
def test_recorded_values(reference, simulate):
    rows = reference("continuous_critical_values.csv")
    assert set(rows["method"]) == {"exact", "simulated"}
    for row in rows.itertuples():
        value = critical_value(
            row.ratio,
            AS_FUNCTION[row.kernel] if simulate else row.kernel,
            order=row.order,
            alpha=row.alpha,
            alternative=ALTERNATIVE[row.sides],
        )
        exact = 0.002 if simulate else 0.001
        expected = row.value
        if row[1:6] == ("epanechnikov", 2, 20, 2, 0.01):
            # Recorded as 3.1755, which is below the value for its own grid of 250 points.
            expected = finite_critical_value(
                np.geomspace(1, 20, 250), row.kernel, order=2, alpha=0.01
            )
            assert expected > row.value + 0.003
        assert value == pytest.approx(expected, abs=exact if row.method == "exact" else 0.005), row


@pytest.mark.parametrize(("kernel", "order"), PAPER)
def test_the_papers_table(kernel, order):
    printed = np.array(PAPER[kernel, order].split(), float) / 100
    assert critical_value(PAPER_RATIOS, kernel, order=order) == pytest.approx(printed, abs=0.02)


def test_the_papers_applications():
    assert round(critical_value(20), 2) == 2.52
    assert round(critical_value(20, order=2), 2) == 2.56
    assert round(finite_critical_value([0.5, 1, 2], order=0), 2) == 2.23


@pytest.mark.parametrize("sides", [1, 2])
@pytest.mark.parametrize(
    ("kernel", "order", "deriv", "boundary"),
    [
        ("uniform", 0, 0, True),
        ("uniform", 4, 2, False),
        (AS_FUNCTION["uniform"], 3, 1, True),
        (AS_FUNCTION["uniform"], 4, 2, False),
        (AS_FUNCTION["uniform"], 8, 0, True),
    ],
)
def test_uniform_kernel_is_ornstein_uhlenbeck(kernel, order, deriv, boundary, sides):
    options = {"order": order, "deriv": deriv, "boundary": boundary}
    for ratio, alpha in [(1.1, 0.5), (1.1, 0.05), (30, 0.3), (30, 1e-4), (1e6, 0.05), (1e6, 0.5)]:
        value = critical_value(
            ratio, kernel, alpha=alpha, alternative=ALTERNATIVE[sides], **options
        )
        time = (2 * deriv + 1) * np.log(ratio)
        assert ornstein_uhlenbeck_tail(value + 0.002, time, sides) < alpha
        assert ornstein_uhlenbeck_tail(value - 0.002, time, sides) > alpha


@pytest.mark.parametrize("value", [5, 7, 12, 30])
def test_far_tail_is_rices_formula(value):
    # For the triangular kernel of order 0, the slope of the process has variance 3 / 4.
    crossings = np.log(50) * np.sqrt(0.75) / np.pi * np.exp(-(value**2) / 2)
    ratio = tail_probability(value, 50, order=0) / (2 * norm.sf(value) + crossings)
    # It is an upper bound, whose slack falls like 1 / value. Beyond 8 we extrapolate.
    assert 1 - 0.15 / value < ratio < 1 if value < 8 else ratio == pytest.approx(1, abs=0.1)


@pytest.mark.parametrize("sides", [1, 2])
def test_whole_distribution_against_plain_simulation(sides):
    process = get_process("triangular", 1, True, 0, None, None)
    maxima = plain_maxima(process.correlation(np.linspace(0, np.log(20), 80)), sides, 60_000)
    values = np.linspace(-3, 4, 57)
    counted = 1 - maxima.searchsorted(values) / len(maxima)
    tails = tail_probability(values, 20, alternative=ALTERNATIVE[sides])
    assert tails == pytest.approx(counted, abs=0.008)


@pytest.mark.parametrize(
    "options",
    [
        {"kernel": "cosine", "order": 3, "deriv": 1},
        {"kernel": "biweight", "order": 2, "boundary": False},
        {"kernel": "triweight", "order": 8, "deriv": 3},
        {"rho": 0.6},
        {"rho": 6, "boundary": False},
        {"distance": 2},
        {"distance": 0.3, "order": 2, "alternative": "less"},
        {"distance": 1, "rho": 0.5},
    ],
)
def test_a_fine_grid_approaches_the_continuum(options):
    finite = finite_critical_value(np.geomspace(1, 8, 150), **options)
    assert critical_value(8, **options) == pytest.approx(finite, abs=0.005)


def test_rough_paths_near_a_boundary():
    # A grid falls short in proportion to the root of its step.
    coarse, fine = (
        finite_critical_value(np.geomspace(1, 4, size), "uniform", distance=1.5)
        for size in (65, 257)
    )
    assert critical_value(4, "uniform", distance=1.5) == pytest.approx(2 * fine - coarse, abs=0.01)


def test_rough_paths_with_bias_correction():
    # A grid falls short by 0.5826 standard deviations of its step (Siegmund's correction).
    grid = np.geomspace(1, 4, 150)
    link = get_process("uniform", 1, True, 0, 0.7, None).correlation(np.log(grid[:2]))[0, 1]
    shifted = finite_critical_value(grid, "uniform", rho=0.7) + 0.5826 * np.sqrt(2 - 2 * link)
    assert critical_value(4, "uniform", rho=0.7) == pytest.approx(shifted, abs=0.005)


def test_coverage_of_rs_values():
    # R's values for the uniform kernel, with their exact coverage.
    assert coverage([2, 20], "uniform", order=0, cv=[2.479, 2.886]) == pytest.approx(
        0.944, abs=1e-3
    )
    assert coverage(1, alpha=0.1) == pytest.approx(0.9, abs=1e-14)


def test_no_jump_where_the_method_changes():
    ratios = [1.01, 2, 20, 1e6]

    def close(left, right):
        return left == pytest.approx(right, abs=0.002)

    assert (critical_value(ratios, rho=1) == critical_value(ratios, order=2)).all()
    assert close(critical_value(ratios, rho=1.001), critical_value(ratios, order=2))
    assert close(critical_value(ratios, rho=0.001), critical_value(ratios))
    assert close(critical_value(ratios, distance=1e-6), critical_value(ratios))
    assert close(critical_value(ratios[:3], distance=20), critical_value(ratios[:3], order=0))
    assert critical_value(9, distance=np.inf) == critical_value(9, boundary=False)


@pytest.mark.parametrize("kernel", KERNELS)
def test_the_shipped_table_is_current(kernel):
    process = get_process(kernel, 3, True, 1, None, None)
    assert tables.table_key(process) in tables._table()
    fresh = tables.surface_from(stationary_hazard(process, 2, tables.FINE_TIMES), 2)
    ratios = np.geomspace(1, 1e6, 40)
    shipped = critical_value(ratios, kernel, order=3, deriv=1)
    assert shipped == pytest.approx(fresh.critical_values(ratios, 0.05), abs=0.0015)
