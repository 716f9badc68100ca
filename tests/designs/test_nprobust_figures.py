"""Figures recorded from lprobust and kdrobust of nprobust-pkg 1.0.0 (PyPI), at h = 0.2."""

import numpy as np
import pytest

import bwsnooping as bws

ROW = np.arange(1, 801)
X = (ROW * (5**0.5 - 1) / 2 % 1) ** 2
Y = np.sin(3 * X) + np.sin(ROW**2)


@pytest.mark.parametrize(
    ("at", "options", "estimate", "se"),
    [
        (
            0.5,
            {"order": 1, "deriv": 0, "kernel": "triangular", "vce": "nn"},
            1.00939126578,
            0.0593174281401,
        ),
        (
            0.5,
            {"order": 1, "deriv": 0, "kernel": "uniform", "vce": "hc1"},
            0.956127363429,
            0.0481906166649,
        ),
        (
            0.05,
            {"order": 2, "deriv": 1, "kernel": "epanechnikov", "vce": "nn"},
            2.05735799051,
            1.03524739015,
        ),
        (
            0.95,
            {"order": 3, "deriv": 2, "kernel": "triangular", "vce": "hc3"},
            -102.600521256,
            125.366902606,
        ),
        (
            0.5,
            {"order": 2, "deriv": 0, "kernel": "triangular", "vce": "hc0"},
            1.06529177096,
            0.0762795798025,
        ),
    ],
)
def test_conditional_means(at, options, estimate, se):
    row = bws.mean_band(Y, X, at=at, h_range=(0.1, 0.4), n_grid=3, **options).table.iloc[1]
    assert (row.estimate, row.se) == pytest.approx((estimate, se), rel=1e-10)


def test_density():
    row = bws.density_band(X, at=0.5, bandwidths=[0.2], kernel="epanechnikov").table.iloc[0]
    assert (row.estimate, row.se) == pytest.approx((0.716092202177, 0.0450632686128), rel=1e-10)
