import contextlib
import pickle
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import stats
from toy_band import Curve, given_band, toy_band

from bwsnooping import limits
from bwsnooping.errors import BwsnoopingError, InputError, OffGridWarning, SparseWindowWarning
from bwsnooping.results import rows

COLUMNS = "bandwidth estimate se pointwise_lower pointwise_upper uniform_lower uniform_upper"


def test_table_has_the_documented_columns_and_limits():
    band = toy_band()
    table, h = band.table, band.path.bandwidth
    assert list(table) == [*COLUMNS.split(), "n_left", "n_right"]
    assert table.n_left.dtype == np.int64
    assert_allclose(table.pointwise_lower, np.log(h) + stats.norm.ppf(0.025) / np.sqrt(h))
    assert_allclose(table.uniform_upper, np.log(h) + band.critical_value / np.sqrt(h))


def test_a_designs_columns_keep_their_order_and_types():
    path = Curve(2).path(np.geomspace(1, 20, 9))
    further = {**path.columns, "first_stage": path.se, "weak": path.se > 0.5}
    band = toy_band(replace(path, columns=further, max_bias=path.se / 3))
    assert band.table["weak"].dtype == bool
    assert list(band.table)[-3:] == ["first_stage", "weak", "max_bias"]


def test_changing_the_table_leaves_the_band_alone():
    band = toy_band()
    expected, table = pickle.loads(pickle.dumps(band.table)), band.table
    table.iloc[:, :] = 0
    with contextlib.suppress(ValueError):
        table.columns.values[0] = "h"
    table.columns.name = table.index.name = "changed"
    table["more"] = 1
    pd.testing.assert_frame_equal(band.table, expected)


def test_table_asks_for_neither_p_values_nor_the_reference():
    def refuse(*_):
        raise AssertionError

    assert len(toy_band(null_tail=refuse, find_reference=refuse).table) == 30


@pytest.mark.parametrize(
    ("alternative", "closed", "open_", "sign"),
    [("greater", "lower", "upper", 1), ("less", "upper", "lower", -1)],
)
def test_one_sided_limits(alternative, closed, open_, sign):
    band = given_band([np.nan, 1, 2], se=2.0, max_bias=0.25, alternative=alternative)
    table = band.table
    assert table.iloc[0, 1:].isna().all()
    assert_array_equal(table[[f"pointwise_{open_}", f"uniform_{open_}"]][1:], sign * np.inf)
    assert table[f"pointwise_{closed}"][1] == pytest.approx(1 - sign * (2 * 1.644853627 + 0.25))
    assert table[f"uniform_{closed}"][2] == pytest.approx(
        2 - sign * (2 * band.critical_value + 0.25)
    )


def test_bias_widens_both_bands():
    plain, wide = given_band([1, 2]).table, given_band([1, 2], max_bias=np.array([0.1, 0.4])).table
    for name, sign in zip(rows.LIMITS, (-1, 1, -1, 1), strict=True):
        assert_allclose(wide[name] - plain[name], [sign * 0.1, sign * 0.4])


def test_at_refits_and_keeps_the_order_asked_for():
    band = toy_band()
    assert band.at(3.3).estimate == np.log(3.3)
    assert_array_equal(band.at([9, 2, 9]).estimate, np.log([9, 2, 9]))
    pd.testing.assert_frame_equal(band.at(band.path.bandwidth), band.table)
    assert band.at(20 * (1 + 1e-15)).bandwidth == 20


@pytest.mark.parametrize("h", [0.999, 20.001, -1, np.nan, np.inf, [2, 30]])
def test_at_refuses_a_bandwidth_outside_the_range(h):
    with pytest.raises(InputError, match="outside the band's range, 1 to 20"):
        toy_band().at(h)


@pytest.mark.parametrize("h", ["5", None, True, [], [[2, 3]], [2, [3]], 2j])
def test_at_refuses_what_is_no_number(h):
    with pytest.raises(InputError, match="h must be a number"):
        toy_band().at(h)


def test_at_warns_off_the_grid_of_a_grid_only_band():
    band = toy_band(grid_only=True)
    assert band.at(band.path.bandwidth[4]).estimate == band.path.estimate[4]
    with pytest.warns(OffGridWarning, match="nearest is 20.0"):
        band.at(19.9)


def test_at_warns_where_there_is_no_estimate():
    with pytest.warns(SparseWindowWarning):
        assert np.isnan(toy_band(smallest=2).at(1.5).uniform_lower)


class Correlated(Curve):
    def covariance(self, h):
        return 1 / np.maximum.outer(h, h)


def test_covariance_comes_from_the_estimator_as_a_copy():
    band = toy_band(estimator=Correlated())
    band.covariance[:] = 0
    assert_allclose(np.diag(band.covariance), band.path.se**2)


def test_covariance_is_refused_when_absent_or_too_large():
    with pytest.raises(BwsnoopingError, match="gives no covariance"):
        _ = toy_band().covariance
    path = Curve().path(np.geomspace(1, 20, limits.MAX_COVARIANCE_GRID + 1))
    with pytest.raises(InputError, match="smaller n_grid"):
        _ = toy_band(path, estimator=Correlated()).covariance


def test_reference_is_found_once():
    calls = []
    band = toy_band(find_reference=lambda: calls.append(1))
    band.summary()
    assert band.reference is None
    assert calls == [1]
