"""Simulations that R's recorded numbers do not reach, against a plain twin."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from r_twin import running_statistics

import bwsnooping as bws
from bwsnooping.errors import RKernelWarning
from bwsnooping.rcompat import simulation
from bwsnooping.rcompat.equivalent import DESIGNS
from bwsnooping.rcompat.simulation import STATISTICS

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.UndercoverageWarning")
SMALL = {"S": 300, "T": 200}
# Table S3 of Armstrong and Kolesár (2018), on [0, 1].
TABLE_S3 = {
    ("uniform", 1): lambda u: 4 - 6 * u,
    ("uniform", 2): lambda u: 9 - 36 * u + 30 * u**2,
    ("triangular", 1): lambda u: 6 * (1 - 2 * u) * (1 - u),
    ("triangular", 2): lambda u: 12 * (1 - 5 * u + 5 * u**2) * (1 - u),
    ("epanechnikov", 1): lambda u: 6 / 19 * (16 - 30 * u) * (1 - u**2),
    ("epanechnikov", 2): lambda u: (85 - 400 * u + 385 * u**2) * (1 - u**2) / 8,
}


def branching(u):
    return 1 - abs(u) if abs(u) <= 1 else 0


def overwriting(u):
    u[abs(u) > 1] = 1
    return 1 - abs(u)


TRIANGLES = {
    "vectorised": lambda u: np.maximum(1 - abs(u), 0),
    "branching": branching,
    "math": lambda u: max(0, 1 - math.fabs(u)),
    "arrays only": overwriting,
    "huge": lambda u: 1e200 * np.maximum(1 - abs(u), 0),
}


@pytest.mark.parametrize(("kernel", "order"), TABLE_S3)
def test_equivalent_kernels_are_those_of_the_paper(kernel, order):
    u = np.linspace(0, 1, 12).reshape(3, 4)
    ours = bws.EqKern(kernel, True, order)
    np.testing.assert_allclose(ours(u), TABLE_S3[kernel, order](u), atol=1e-11)
    assert ours([-0.1, 1.1, np.inf]).tolist() == [0, 0, 0]


@pytest.mark.parametrize("design", DESIGNS)
def test_equivalent_kernels_reproduce_polynomials(design):
    u = (np.arange(-20_000, 20_000) + 0.5) / 20_000
    moments = u ** np.arange(design[2] + 1)[:, None] @ bws.EqKern(*design)(u) / 20_000
    np.testing.assert_allclose(moments, np.eye(design[2] + 1)[0], atol=1e-7)


@given(
    st.sampled_from(DESIGNS),
    st.integers(1, 70),
    st.integers(1, 400),
    st.lists(st.sampled_from([1, 1.25, 2, 3, math.pi, 10, 77.7, 1e3]), min_size=2, max_size=5),
    st.floats(0.001, 0.9),
    st.booleans(),
)
def test_any_small_grid_matches_the_twin(design, draws, length, ratios, alpha, as_function):
    reciprocals, kernel = 1 / np.sort(ratios), bws.EqKern(*design)
    weights = kernel(np.outer(1 / reciprocals, np.arange(1, length + 1) / length))
    given_kernel = (lambda u: kernel(u)) if as_function else kernel
    ours = bws.GridSnoopingCV(draws, length, reciprocals, given_kernel, alpha)[list(STATISTICS)].T
    twin = running_statistics(weights, draws, alpha)
    np.testing.assert_allclose(ours[:2], twin[:2], rtol=0, atol=1e-8)
    # At alpha = 0.5 an empty window's rounding error decides whether it counts as covered.
    if alpha != 0.5:
        np.testing.assert_array_equal(ours[2:], twin[2:])


@pytest.mark.parametrize("kernel", TRIANGLES.values(), ids=TRIANGLES)
def test_a_function_gives_what_its_name_does(kernel):
    named = "triangular", False, 0
    assert bws.SnoopingCV(110, kernel, **SMALL) == pytest.approx(
        bws.SnoopingCV(110, *named, **SMALL), abs=1e-12
    )
    assert bws.EVSnoopingCV(50, kernel) == pytest.approx(bws.EVSnoopingCV(50, *named), abs=1e-12)
    ours, theirs = (
        bws.SnoopingCVNearBd(100, 100, [1, 3], each, 1, 1.5, 4) for each in (kernel, "triangular")
    )
    np.testing.assert_allclose(ours, theirs, atol=2e-5)


def test_a_function_is_simulated_even_on_the_table():
    simulated = bws.SnoopingCV(2, TRIANGLES["vectorised"], True, 2)
    looked_up = bws.SnoopingCV(2, "triangular", True, 0)
    assert 0 < abs(simulated - looked_up) < 0.05


def test_a_function_with_tails_is_used_as_given_with_a_warning():
    def gaussian(u):
        return np.exp(-(u**2) / 2)

    with pytest.warns(RKernelWarning, match="outside"):
        ours = bws.GridSnoopingCV(200, 50, [1, 0.25], gaussian, 0.05)[list(STATISTICS)].T
    weights = gaussian(np.outer([1, 4], np.arange(1, 51) / 50))
    np.testing.assert_allclose(ours, running_statistics(weights, 200, 0.05), atol=1e-12)


def test_near_a_boundary_a_function_without_abs_is_noticed():
    with pytest.warns(RKernelWarning, match="outside"):
        bws.SnoopingCVNearBd(20, 50, 2, lambda u: max(0, 1 - u), 1, 3, 3)


@pytest.mark.parametrize("distance", [60, 904.7, 5000])
def test_where_r_integration_misses_the_support_the_kernel_is_the_interior_one(distance):
    length = 20_000
    u = (distance + 1) * np.arange(1, length + 1) / length - distance
    twin = running_statistics(bws.EqKern("uniform", False, 2)(u)[None], 40, 0.05)
    ours = bws.SnoopingCVNearBd(40, length, 1, "uniform", 2, distance, 1, 0.05)
    np.testing.assert_allclose(ours[["onesided", "twosided"]].T, twin[:2], atol=1e-3)


def test_a_table_near_a_boundary_is_its_cells():
    table = bws.TableSnoopingCVNearBd([3, 1.5], db=[0.25, 0], alpha=0.1, ngr=5, **SMALL)
    cells = bws.SnoopingCVNearBd(300, 200, [3, 1.5], "triangular", 1, 0.25, 5)
    assert cells["level"].tolist() == [0.9, 0.9, 0.95, 0.95, 0.99, 0.99]
    np.testing.assert_allclose(table.table_twosided["0.25"], cells["twosided"][:2], atol=1e-13)


def test_threads_chunks_and_passes_change_no_bit(monkeypatch):
    monkeypatch.setattr(simulation, "thread_count", lambda: 1)
    whole = bws.DFSnoopingCV(203, 150, 11), bws.SnoopingCV(110, "uniform", True, 2, **SMALL)
    monkeypatch.setattr(simulation, "thread_count", lambda: 3)
    monkeypatch.setattr(simulation, "_CHUNK_NUMBERS", 2000)
    monkeypatch.setattr(simulation, "_PASS_POINTS", 4)
    assert bws.DFSnoopingCV(203, 150, 11).equals(whole[0])
    assert bws.SnoopingCV(110, "uniform", True, 2, **SMALL) == whole[1]


def test_a_slice_of_the_shipped_table_is_what_the_code_gives():
    # The first grid point needs the whole stream, but none of the other 999.
    fresh = bws.GridSnoopingCV(60_000, 10_000, 1, bws.EqKern("epanechnikov", True, 2))
    shipped = bws.snoopingcvs.query("kernel == 'epanechnikov' and boundary and order == 2")
    np.testing.assert_allclose(fresh, shipped.query("t == 1")[list(fresh)], rtol=0, atol=1e-11)
