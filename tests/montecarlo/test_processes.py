import pickle

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import integrate, stats

from bwsnooping import InputError
from bwsnooping.kernels import KERNELS
from bwsnooping.montecarlo import PROCESSES, Process, optimal_inference_design

UNIFORM = stats.uniform(-1, 2)


def curved(x):
    return np.where(x < 0, np.sin(3 * x), 1 + np.exp(x) * x)


def theta_by_adaptive_quadrature(mean, running, h, kernel, order, deriv):
    fits = []
    for ends in ((max(-h, running.support()[0]), 0), (0, min(h, running.support()[1]))):

        def moments(x):
            powers = x ** np.arange(order + 1)
            weight = KERNELS[kernel](x / h) * running.pdf(x)
            return weight * np.outer(powers, [*powers, mean(x)])

        normal = integrate.quad_vec(moments, *ends, epsabs=1e-13)[0]
        fits.append(np.linalg.solve(normal[:, :-1], normal[:, -1])[deriv])
    return fits[1] - fits[0]


@pytest.mark.parametrize("running", [stats.beta(2, 4, loc=-1, scale=2), stats.norm(0.2, 0.5)])
@pytest.mark.parametrize(
    ("kernel", "order", "deriv"), [("uniform", 1, 0), ("triangular", 2, 1), ("epanechnikov", 0, 0)]
)
def test_theta_solves_the_populations_normal_equations(running, kernel, order, deriv):
    bandwidths = [1.7, 0.05, 0.4, 0.05]
    found = Process(curved, running).theta(bandwidths, kernel=kernel, order=order, deriv=deriv)
    expected = [
        theta_by_adaptive_quadrature(curved, running, h, kernel, order, deriv) for h in bandwidths
    ]
    np.testing.assert_allclose(found, expected, atol=1e-8)


@given(st.floats(0.01, 1), st.floats(-5, 5))
def test_local_linear_bias_is_the_textbook_constant(h, curvature):
    process = Process(lambda x: (x >= 0) * curvature * x**2, UNIFORM)
    assert process.theta(h) == pytest.approx(-curvature * h**2 / 10, abs=1e-10)
    assert process.theta(h, kernel="uniform") == pytest.approx(-curvature * h**2 / 6, abs=1e-10)
    assert process.theta(h, rho=0.5) == pytest.approx(0, abs=1e-10)


@pytest.mark.parametrize(
    "running",
    [
        np.repeat(np.arange(-4, 5) + 0.5, [1, 8, 28, 56, 70, 56, 28, 8, 1]),
        stats.binom(8, 0.5, loc=-3.5),
        stats.rv_discrete(values=(np.arange(-4, 5) + 0.5, stats.binom(8, 0.5).pmf(range(9)))),
    ],
)
def test_a_discrete_running_variable_in_any_form(running):
    process = Process(curved, running)
    x, mass = np.arange(-4, 5) + 0.5, stats.binom(8, 0.5).pmf(range(9))
    left, right = (
        np.polyfit(x[side], curved(x[side]), 1, w=np.sqrt(mass * (1 - abs(x) / 3).clip(0))[side])[1]
        for side in (x < 0, x >= 0)
    )
    np.testing.assert_allclose(process.theta([1, 3]), [np.nan, right - left])
    drawn = process.sample(0, 5000)[1]
    assert set(drawn) == set(x)
    assert np.mean(drawn == 0.5) == pytest.approx(70 / 256, abs=0.02)


@pytest.mark.parametrize(
    ("name", "effect", "running"),
    [
        ("snooping-1", 0.04, stats.beta(2, 4, loc=-1, scale=2)),
        ("snooping-2", 0.1, stats.beta(2, 4, loc=-1, scale=2)),
        ("robust-2", -3.45, stats.beta(2, 4, loc=-1, scale=2)),
        ("robust-3", 0.04, stats.beta(2, 4, loc=-1, scale=2)),
        ("optimal-2", 0, UNIFORM),
        ("optimal-4", 0, UNIFORM),
    ],
)
def test_published_processes(name, effect, running):
    process = pickle.loads(pickle.dumps(PROCESSES[name]))
    y, x = process.sample(1, 20_000)
    assert process.effect == pytest.approx(effect)
    assert stats.kstest(x, running.cdf).pvalue > 0.01
    assert stats.kstest(y - process.mean(x), stats.norm(0, 0.1295).cdf).pvalue > 0.01
    twin = Process(process.mean, running)
    np.testing.assert_allclose(process.theta([0.3, 2]), twin.theta([0.3, 2]), atol=1e-12)


@pytest.mark.parametrize(
    ("name", "h_mse"), [("robust-1", 0.166), ("robust-2", 0.082), ("robust-3", 0.26)]
)
def test_curvature_gives_the_supplements_optimal_bandwidth(name, h_mse):
    """Table S.A.I of Calonico, Cattaneo and Titiunik (2014), with n = 500."""
    process = PROCESSES[name]
    bias = (process.theta(1e-4)[0] - process.effect) / 1e-8
    variance = 2 * 4.8 * process.noise_sd**2 / 0.625
    assert (variance / (4 * bias**2 * 500)) ** (1 / 5) == pytest.approx(h_mse, abs=6e-4)


@pytest.mark.parametrize(
    ("design", "knots"), [(1, (0.45, 0.75)), (2, (0.4, 0.9)), (3, (0.25, 0.65))]
)
def test_splines_are_odd_and_bend_at_the_knots(design, knots):
    mean, x = optimal_inference_design(design, curvature=3).mean, np.arange(0.005, 1, 0.01)
    second = (mean(x + 1e-3) - 2 * mean(x) + mean(x - 1e-3)) / 1e-6
    np.testing.assert_allclose(second, np.where((x > knots[0]) & (x < knots[1]), -6, 6), atol=1e-6)
    np.testing.assert_array_equal(mean(-x), -mean(x))


def test_noise_may_depend_on_x():
    y, x = Process(np.zeros_like, UNIFORM, noise_sd=lambda x: 1 + 4 * (x > 0)).sample(0, 10_000)
    assert (y[x < 0].std(), y[x > 0].std()) == pytest.approx((1, 5), rel=0.05)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"mean": 3}, "mean must be a function"),
        ({"mean": lambda x: 1 if x > 0 else 0}, "numpy.where"),
        ({"mean": lambda x: np.where(x > 0, np.nan, 0)}, "gave nan"),
        ({"noise_sd": 0}, "noise_sd"),
        ({"n": 10**10}, "n must be"),
        ({"running": stats.uniform(0, 1)}, "both sides"),
        ({"running": stats.t}, "parameters"),
        ({"running": [-1, np.nan, 1]}, "missing"),
        ({"running": "uniform"}, "scipy.stats"),
    ],
)
def test_a_bad_process_is_explained(options, message):
    with pytest.raises(InputError, match=message):
        Process(**{"mean": curved, "running": UNIFORM, **options}).sample(0)
