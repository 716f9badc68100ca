"""Critical values near a boundary, which are interpolated in the distance."""

import numpy as np
import pytest

from bwsnooping import critical_value, storage
from bwsnooping.critical import SupremumTail, tables
from bwsnooping.critical.process import get_process

RATIOS = np.array([1.01, 1.1, 2, 20, 1e6])
KERNELS = ["triangular", "epanechnikov"]


@pytest.mark.parametrize("kernel", KERNELS)
def test_nothing_is_simulated_and_the_ends_are_the_boundary_and_the_interior(kernel, monkeypatch):
    monkeypatch.delattr(tables, "near_boundary_hazard")
    for order in (0, 1):
        at_edge, inside = (
            critical_value(RATIOS[:-1], kernel, order=order, boundary=own) for own in (True, False)
        )
        near, far = (
            critical_value(RATIOS[:-1], kernel, order=order, distance=d) for d in (1e-9, 21)
        )
        assert near == pytest.approx(at_edge, abs=5e-4)
        assert far == pytest.approx(inside, abs=5e-4)


@pytest.mark.parametrize(
    ("kernel", "order", "distance", "sides"),
    [
        ("triangular", 1, 0.31, 2),
        ("epanechnikov", 0, 1.37, 1),
        ("epanechnikov", 1, 2.9, 2),
        ("triangular", 1, 1.001, 2),
    ],
)
def test_against_a_fresh_simulation(kernel, order, distance, sides):
    process = get_process(kernel, order, True, 0, None, distance)
    tabled, simulated = (
        tables.get_surface(process, sides, own).critical_values(RATIOS, 0.05)
        for own in (False, True)
    )
    # Beyond this, a critical value must warn of its error.
    assert tabled == pytest.approx(simulated, abs=0.005)


def test_a_band_stored_by_release_0_2_keeps_its_simulated_p_values():
    state = {"process": {"ratio": 8.0, "distance": 0.7, "kernel": "triangular"}}
    earlier, today = (storage.restore(version, "SupremumTail", state) for version in (2, 3))
    assert earlier(2.5) == SupremumTail(**state, release_0_1=True)(2.5) != today(2.5)
