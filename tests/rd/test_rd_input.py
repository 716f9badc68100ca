"""Each kind of column gives the float64 result, and each mistake a clear error or warning."""

import datetime
import re
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from rd_samples import sample

import bwsnooping as bws
from bwsnooping import errors

DATA = sample()
Y, X = DATA["y"], DATA["x"]
CALL = {"y": Y, "x": X, "h_range": (0.4, 1), "n_grid": 5}


def table(**changes):
    return bws.rd_band(**CALL | changes).table


def with_value(values, value):
    return np.where(np.arange(len(values)) == 7, value, values)


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"y": with_value(Y, np.inf)}, "y is infinite in row 8"),
        ({"x": with_value(X, -np.inf)}, "x is infinite in row 8"),
        ({"y": Y[1:]}, "y has 599 rows but x has 600"),
        ({"y": pd.Series(Y), "x": pd.Series(X)[::-1]}, "different indexes"),
        ({"y": [], "x": []}, "y is empty"),
        ({"y": np.full(600, np.nan)}, "Every row has a missing value"),
        ({"y": with_value(Y.astype(object), "n/a")}, "row 8 holds 'n/a'"),
        ({"y": np.ones((600, 2))}, "y must be one column"),
        ({"y": "wage"}, "pass the table as data="),
        ({"y": "wgae", "data": {"wage": Y}}, "no column 'wgae'. Did you mean 'wage'"),
        ({"cutoff": 5}, "cutoff=5 leaves no rows above"),
        ({"cutoff": -5, "h_range": None}, "leaves no rows below"),
        ({"cutoff": None}, "cutoff must be given"),
        ({"cutoff": np.nan}, "cutoff must be a finite number"),
        ({"cutoff": "2020-01-01"}, "does not hold dates"),
        ({"cutoff": X.max()}, "too few distinct values of x .* at any bandwidth"),
        ({"h_range": (1, 0.5)}, r"h_range is reversed.*Give \(0.5, 1\)"),
        ({"h_range": (0, 1)}, "lower end of h_range must be positive"),
        ({"h_range": (1e-7, 1)}, "ratio"),
        ({"bandwidths": [0.5]}, "h_range or bandwidths, not both"),
        ({"h_range": None, "bandwidths": [0.5, -1]}, "bandwidths must be positive"),
        ({"h_range": None, "y": Y[:4], "x": [-2, -1, 1, 2]}, "no default range.*h_range"),
        ({"n_grid": 10**9}, "n_grid must be a whole number from 1 to 100,000"),
        ({"n_grid": 5000, "critical": "design"}, "at most 2,000 estimates"),
        ({"kernel": "triangle"}, "Did you mean 'triangular'"),
        ({"order": 50}, "order must be a whole number from 0 to 8"),
        ({"deriv": 2}, "deriv=2 is above order=1"),
        ({"vce": "hc4"}, "vce must be one of"),
        ({"vce": "cr1"}, "needs clusters"),
        ({"vce": "nn", "cluster": DATA["cluster"]}, "ignores clusters"),
        ({"cluster": ["a"] * 600}, "one cluster"),
        ({"weights": -DATA["weights"]}, "weights must not be negative"),
        ({"weights": np.zeros(600)}, "weights are all zero"),
        ({"treatment": np.ones(600)}, "treatment .*is constant"),
        ({"rho": 0}, "rho must be from"),
        ({"left_ratio": -1}, "left_ratio must be from"),
        ({"neighbors": 0}, "neighbors must be a whole number"),
        ({"alpha": 95}, "alpha must be from"),
        ({"threads": 0}, "threads must be a whole number"),
        ({"smoothness": -1}, "smoothness must be at least 0"),
        ({"smoothness": 1, "order": 0}, "only with order 1 or higher"),
        ({"smoothness": 1, "treatment": DATA["treatment"]}, "smoothness must be a pair"),
    ],
)
def test_mistakes_get_a_clear_error(changes, message):
    with pytest.raises(bws.InputError, match=message):
        table(**changes)


def test_missing_rows_are_dropped_counted_and_reported():
    y, cluster = with_value(Y, np.nan), [None, *DATA["cluster"][1:].astype(str)]
    with pytest.warns(errors.MissingValuesWarning, match=r"2 of 600 .*y: 1, cluster: 1") as caught:
        band = bws.rd_band(**CALL | {"y": y, "cluster": cluster})
    assert caught[0].filename == __file__
    assert (band.n_obs, band.n_dropped) == (598, 2)
    assert "Dropped 2 of 600" in band.summary()
    complete = {name: np.delete(DATA[name], [0, 7]) for name in ("y", "x", "cluster")}
    assert_frame_equal(band.table, table(**complete))


@pytest.mark.parametrize("h_range", [(1e-4, 1), (1e-5, 1e-4)])
@pytest.mark.parametrize("options", [{}, {"order": 2, "rho": 2, "vce": "hc1"}])
def test_sparse_windows_get_nan_and_one_warning(h_range, options):
    with pytest.warns(errors.SparseWindowWarning) as caught:
        sparse = table(h_range=h_range, n_grid=50, **options)
    assert len(caught) == 1
    least = float(re.search(r"smallest usable bandwidth is (\S+)\.$", str(caught[0].message))[1])
    too_small = sparse.bandwidth < least * (1 - 1e-5)
    assert sparse.estimate.isna().equals(too_small)
    assert sparse.uniform_lower.isna().equals(too_small)
    with pytest.warns(errors.SmallSampleWarning):
        assert table(h_range=(least, least), **options).estimate.notna().all()


def test_mass_points_suggest_the_design_value():
    with pytest.warns(errors.MassPointsWarning, match='9 distinct.*critical="design"'):
        table(x=X.round(1), h_range=(0.4, 1.1), kernel="uniform")
    # A smooth kernel's path barely notices the gaps, so there is nothing to advise.
    assert table(x=X.round(1), h_range=(0.4, 1.1)).estimate.notna().all()
    assert table(x=X.round(1), critical="design").estimate.notna().all()


def test_a_weak_first_stage_warns():
    coin = np.random.default_rng(1).integers(0, 2, 600)
    with pytest.warns(errors.WeakFirstStageWarning, match="F below 10"):
        weak = table(treatment=coin)
    assert (np.abs(weak.first_stage) < 3 * weak.first_stage_se).all()


def test_a_treatment_constant_in_small_windows_gives_nan_there():
    with pytest.warns(errors.WeakFirstStageWarning, match="zero at bandwidth 0.4,"):
        fuzzy = table(treatment=X > 0.45)
    assert list(fuzzy.estimate.isna()) == list(fuzzy.se.isna()) == [True] + [False] * 4


def test_perfect_compliance_is_the_sharp_design():
    assert_allclose(table(treatment=X >= 0)[["estimate", "se"]], table()[["estimate", "se"]])


def test_few_clusters_warn():
    with pytest.warns(errors.FewClustersWarning, match="as few as 3"):
        table(cluster=np.arange(600) % 3)


@pytest.mark.parametrize(("y", "vce"), [(np.ones(600), "nn"), (0.1 * X + (X >= 0), "hc1")])
def test_an_exact_fit_warns(y, vce):
    with pytest.warns(errors.ZeroVarianceWarning):
        assert (table(y=y, vce=vce).se == 0).all()


def test_collinear_covariates_are_dropped_and_named():
    z = DATA["covariates"][:, 0]
    covariates = {"z": z, "twice": 2 * z + 1, "slope": X, "far": np.abs(X) > 0.45}
    message = r"twice, slope at every bandwidth; far at bandwidth 0.4\."
    with pytest.warns(errors.CollinearityWarning, match=message):
        found = table(covariates=covariates)
    assert_allclose(found.iloc[0], table(covariates=z).iloc[0], rtol=1e-9)


def test_categorical_covariates_are_expanded():
    region = pd.Series(["north", "south", "west"] * 200)
    expected = table(covariates=pd.get_dummies(region).iloc[:, :2])
    for column in (region, region.astype("category"), list(region)):
        assert_frame_equal(table(covariates={"region": column}), expected, rtol=1e-9)


def read_only(values):
    values = values.copy()
    values.flags.writeable = False
    return values


@pytest.mark.parametrize(
    "convert",
    [
        read_only,
        list,
        lambda values: values.astype(np.float32),
        lambda values: values.astype(">f8"),
        lambda values: values.astype(object),
        lambda values: np.repeat(values, 2)[::2],
        lambda values: pd.Series(values, dtype="Float64"),
        lambda values: pd.Series(values, dtype="float64[pyarrow]"),
        lambda values: pytest.importorskip("polars").Series(values),
    ],
)
def test_any_numeric_column_gives_the_float64_result(convert):
    names = ("y", "x", "weights", "treatment")
    exact = {name: DATA[name].astype(np.float32).astype(float) for name in names}
    converted = {name: convert(values) for name, values in exact.items()}
    assert_frame_equal(table(**converted), table(**exact), check_exact=True)


@pytest.mark.parametrize("dtype", ["bool", "boolean", "Int8", "uint8"])
def test_boolean_and_integer_columns(dtype):
    treatment = pd.Series(DATA["treatment"]).astype(dtype)
    assert_frame_equal(table(treatment=treatment), table(treatment=DATA["treatment"]))


def test_polars_frames():
    polars = pytest.importorskip("polars")
    columns = {"y": [None, *Y[1:]], "x": X, "group": list("abc") * 200, "id": DATA["cluster"]}
    names = {"y": "y", "x": "x", "covariates": ["group"], "cluster": "id"}
    with pytest.warns(errors.MissingValuesWarning):
        tables = [table(data=make(columns), **names) for make in (polars.DataFrame, pd.DataFrame)]
    assert_frame_equal(*tables)


def test_any_cluster_labels():
    codes = DATA["cluster"]
    expected = table(cluster=codes)
    days = np.datetime64("2020-01-01") + codes
    for labels in (codes.astype(str), codes + 0.5, codes * 10**15, pd.Categorical(codes), days):
        assert_frame_equal(table(cluster=labels), expected, check_exact=True)


@pytest.mark.parametrize("cutoff", ["2020-03-01", datetime.date(2020, 3, 1)])
def test_dates_count_in_days(cutoff):
    days = (X * 5000).round()
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(days, unit="D")
    expected = table(x=days, h_range=(1000, 4000))
    for column in (dates, pd.Series(dates.date), dates.tz_localize("Europe/Berlin")):
        assert_frame_equal(table(x=column, cutoff=cutoff, h_range=(1000, 4000)), expected)
    with pytest.raises(bws.InputError, match="must be a date"):
        table(x=dates)


def hostile(n):
    noise = np.random.default_rng(n).normal(size=2 * n)
    shapes = [noise[:n], noise[::2], noise[::-2], np.ones(n), np.sign(noise[:n]), noise[n:].round()]
    shapes += [noise[:n] ** 51, np.where(noise[n:] > 1, np.nan, noise[:n]), 1 + 1e-16 * noise[:n]]
    scales = st.sampled_from([1, 1, 1, 1, 0, 1e-320, 1e-99, 1e-20, 1e20, 1e99, 1e300])
    return st.builds(
        lambda shape, s: shape if s == 1 else shape * s, st.sampled_from(shapes), scales
    )


@st.composite
def hostile_calls(draw):
    columns = hostile(draw(st.sampled_from([0, 1, 2, 5, 30, 400, 400, 400])))
    bandwidths = st.sampled_from([1e-300, 1e-99, 1e-20, 0.01, 1.0, 1.0, 1.0, 1e20, 1e99, 1e300])
    optional = {
        "treatment": columns,
        "covariates": columns,
        "weights": columns.map(np.abs),
        "cluster": columns,
        "h_range": bandwidths.map(lambda h: (h, 5 * h)),
        "order": st.sampled_from([0, 2, 4]),
        "kernel": st.just("uniform"),
        "rho": st.sampled_from([1, 0.5]),
        "critical": st.just("design"),
    }
    with np.errstate(all="ignore"):
        call = draw(st.fixed_dictionaries({"y": columns, "x": columns}, optional=optional))
    if "cluster" not in call:
        call["vce"] = draw(st.sampled_from(["nn", "hc1", "hc3"]))
    return call


@settings(max_examples=600)
@given(hostile_calls())
def test_hostile_arrays_give_a_result_or_our_own_error(call):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        try:
            found = bws.rd_band(**call, n_grid=6).table
        except bws.InputError:
            return
    assert all(issubclass(warning.category, bws.BwsnoopingWarning) for warning in caught)
    assert not np.isinf(found[["estimate", "se"]].to_numpy()).any()
    assert caught or (found.se > 0).all()
