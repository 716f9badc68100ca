"""Random combinations of options against rdrobust from PyPI."""

import pytest
from hypothesis import given, settings
from numpy.testing import assert_allclose
from rd_samples import designs

import bwsnooping as bws

rdrobust = pytest.importorskip("rdrobust")


@pytest.mark.filterwarnings("ignore")
@settings(max_examples=100)
@given(designs(max_order=3))
def test_rdrobust_gives_the_same_digits(design):
    y, x, options = design
    options["rho"] = options["rho"] or 1.0
    row = bws.rd_band(y, x, bandwidths=[0.3, 0.55, 0.7], **options).table.iloc[1]
    h = [0.55 * options["left_ratio"], 0.55]
    peer = rdrobust.rdrobust(
        y,
        x,
        h=h,
        b=[side / options["rho"] for side in h],
        p=options["order"],
        q=options["order"] + 1,
        deriv=options["deriv"],
        kernel=options["kernel"],
        vce=options["vce"],
        nnmatch=options["neighbors"],
        fuzzy=options.get("treatment"),
        covs=options.get("covariates"),
        weights=options.get("weights"),
        cluster=options.get("cluster"),
        masspoints="off",
    )
    estimates, errors = peer.coef.to_numpy()[[0, 2], 0], peer.se.to_numpy()[[0, 2], 0]
    assert_allclose([row.conventional_estimate, row.estimate], estimates, rtol=1e-7)
    assert_allclose([row.conventional_se, row.se], errors, rtol=1e-7)
    assert [row.n_left, row.n_right] == list(peer.N_h)
