"""Tables larger than memory give what the same table gives in memory."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal

import bwsnooping as bws
from bwsnooping.columns import collect, split_columns
from bwsnooping.errors import AllRowsWarning, InputError

pl = pytest.importorskip("polars")
pytest.importorskip("pyarrow")


def table(n=3000):
    rng = np.random.default_rng(0)
    x = rng.integers(-100, 240, n) / 100
    frame = pd.DataFrame({"y": x + (x >= 0.7) + rng.normal(size=n), "x": x.astype("float32")})
    frame["z"] = rng.normal(size=n)
    frame["own"] = rng.choice([0.6, 0.7], n)
    frame["id"] = pd.array(10**17 + rng.integers(0, 200, n))
    frame["code"] = rng.choice(["1", "2", "3", "None", "nan"], n, p=[0.3, 0.3, 0.3, 0.05, 0.05])
    frame["when"] = pd.Timestamp("2020-01-01", tz="Asia/Tokyo") + pd.to_timedelta(x, "D")
    for name in ("y", "x", "id", "when"):
        frame[name] = frame[name].mask(rng.random(n) < 0.02)
    return frame


DATA = table()


@pytest.fixture(scope="module", params=["polars", "dask", "folder"])
def lazy(request, tmp_path_factory):
    folder = tmp_path_factory.mktemp("parquet")
    for i in range(3):
        part = DATA[1000 * i : 1000 * (i + 1)]
        part.to_parquet(folder / f"part{i}.parquet", row_group_size=400, index=False)
    if request.param == "dask":
        return pytest.importorskip("dask.dataframe").read_parquet(folder)
    return pl.scan_parquet(folder) if request.param == "polars" else folder


def quietly(function, *args, **options):
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        return function(*args, **options), [str(one.message) for one in caught]


@pytest.mark.parametrize(
    ("x", "options"),
    [
        ("x", {"cutoff": 0.7}),
        ("x", {"cutoff": 0.7, "cluster": "id", "covariates": ["z", "code"], "donut": 0.05}),
        ("x", {"cutoff": "own", "treated": "above"}),
        ("when", {"cutoff": "2020-01-02"}),
        ("when", {"cutoff": "2020-01-01T12:00Z"}),
    ],
)
def test_only_the_window_is_loaded_and_the_rest_is_counted(lazy, x, options):
    (whole, said), (window, lazy_said) = (
        quietly(collect, data, {"y": "y", "x": x}, reach=(0.1, 0.3), **options)
        for data in (DATA, lazy)
    )
    assert (window.windowed, whole.windowed) == (True, False)
    assert len(window["x"]) < whole.n_obs / 2
    assert (window.n_obs, window.n_dropped) == (whole.n_obs, whole.n_dropped)
    assert (window.notes, lazy_said) == (whole.notes, said)
    distance = whole["x"] - whole.cutoff
    loaded = np.isin(whole.row_ids(), window.row_ids())
    assert loaded[(distance >= -0.1 - 1e-12) & (distance <= 0.3 + 1e-12)].all()
    same = whole.subset(loaded)
    assert (window.checksums, window.labels) == (same.checksums, same.labels)
    assert_array_equal(window.cluster, same.cluster)
    np.testing.assert_equal(dict(window.covariates), dict(same.covariates))


def test_a_gap_beyond_the_window_makes_an_outcome_incomplete():
    data = pl.LazyFrame({"x": [-0.1, 0.1, 5], "y": [1, 2, None], "z": [1, 2, 3]})
    found = collect(data, {name: name for name in "xyz"}, cutoff=0, reach=1, keep_gaps="yz")
    assert (found.incomplete, found.n_obs) == (("y",), 3)


def test_what_needs_every_row_says_so(lazy):
    with pytest.warns(AllRowsWarning, match="A selector needs every row, so all 3,000 are loaded"):
        found = collect(lazy, {"x": "z"}, cutoff=0, needs_all_rows="A selector")
    assert not found.windowed
    assert_array_equal(found["x"], DATA["z"])
    with pytest.warns(AllRowsWarning, match="not by name"):
        collect(lazy, {"y": np.ones(3000), "x": "z"}, cutoff=0, reach=1)


def test_what_cannot_fit_in_memory_is_refused(lazy, monkeypatch):
    monkeypatch.setattr("os.sysconf", lambda _: 10, raising=False)
    with pytest.raises(InputError, match=r"needs every row.*more than this computer has"):
        collect(lazy, {"x": "z"})


def test_mistakes_are_named(lazy):
    assert split_columns("outcomes", ["y", "z"], lazy) == {"y": "y", "z": "z"}
    with pytest.raises(InputError, match="Did you mean 'code'"):
        collect(lazy, {"x": "x"}, cluster="coed", cutoff=0, reach=1)
    with pytest.raises(InputError, match="No row of x lies within"):
        collect(lazy, {"x": "x"}, cutoff=50, reach=1)
    with pytest.raises(InputError, match="holds dates"):
        collect(lazy, {"x": "when"}, cutoff=0, reach=1)


def test_a_path_must_hold_parquet(tmp_path):
    (tmp_path / "rows.csv").write_text("x\n1\n")
    for path in (tmp_path, tmp_path / "rows.csv", str(tmp_path / "absent")):
        with pytest.raises(InputError, match="read_table"):
            collect(path, {"x": "x"})


BANDS = {
    "plain": {"h_range": (0.1, 0.3), "n_grid": 4},
    "wider pilot": {"bandwidths": [0.2], "rho": 0.5, "left_ratio": 1.5, "kernel": "uniform"},
    "every column": {
        "bandwidths": [0.3],
        "cluster": "id",
        "covariates": "z",
        "absorb": "code",
        "donut": 0.02,
        "treated": "below",
    },
}


def assert_same_band(data, options):
    (whole, said), (window, lazy_said) = (
        quietly(bws.rd_band, "y", "x", data=one, cutoff=0.7, **options) for one in (DATA, data)
    )
    pd.testing.assert_frame_equal(window.table, whole.table, rtol=1e-10)
    assert (window.n_obs, window.n_dropped, lazy_said) == (whole.n_obs, whole.n_dropped, said)


@pytest.mark.parametrize("options", BANDS.values(), ids=BANDS)
def test_a_band_equals_that_of_the_table_in_memory(lazy, options):
    assert_same_band(lazy, options)


def test_several_outcomes_and_the_default_range(lazy):
    (whole, _), (window, said) = (
        quietly(bws.rd_bands, ["y", "z"], "x", data=one, bandwidths=[0.2]) for one in (DATA, lazy)
    )
    assert not any("every row" in sentence for sentence in said)
    for name, band in whole.items():
        pd.testing.assert_frame_equal(window[name].table, band.table, rtol=1e-10)
    (whole, _), (loaded, said) = (
        quietly(bws.rd_band, "y", "x", data=one, n_grid=3) for one in (DATA, lazy)
    )
    pd.testing.assert_frame_equal(loaded.table, whole.table, rtol=1e-10)
    assert "needs every row" in said[0]


def test_on_a_dask_cluster():
    distributed = pytest.importorskip("distributed")
    from dask.dataframe import from_pandas

    settings = {"n_workers": 1, "host": "127.0.0.1", "dashboard_address": None}
    with distributed.LocalCluster(**settings) as cluster, distributed.Client(cluster):
        assert_same_band(from_pandas(DATA, npartitions=4), BANDS["plain"])


@pytest.mark.parametrize(
    ("name", "options"), [("rd_estimate", {}), ("rd_honest", {"smoothness": 1})]
)
def test_a_fit_at_one_bandwidth_needs_only_its_window(name, options):
    (whole, said), (window, lazy_said) = (
        quietly(getattr(bws, name), "y", "x", data=one, cutoff=0.7, bandwidth=0.3, **options)
        for one in (DATA, pl.from_pandas(DATA).lazy())
    )
    pd.testing.assert_frame_equal(window.table, whole.table, rtol=1e-10)
    assert lazy_said == said


@pytest.mark.parametrize("name", ["*", "^z$"])
def test_a_name_that_polars_takes_as_a_pattern_is_loaded_in_parts(name, monkeypatch):
    monkeypatch.setattr("bwsnooping.columns.lazy._BATCH_ROWS", 700)
    data = DATA[["x", "y", "z"]].rename(columns={"z": name})
    whole, window = (
        quietly(collect, own, {"y": name, "x": "x"}, cutoff=0.7, reach=0.3)[0]
        for own in (data, pl.from_pandas(data).lazy())
    )
    assert window.windowed
    assert (window.n_obs, window.n_dropped) == (whole.n_obs, whole.n_dropped)
    assert_array_equal(*(own["y"][abs(own["x"] - 0.7) < 0.25] for own in (whole, window)))
