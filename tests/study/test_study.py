"""A study gives what the functions give, from rows that it owns and sorts once."""

import json
import pickle
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import polars as pl
import pytest

import bwsnooping as bws
from bwsnooping import errors
from bwsnooping.columns.converted import Converted
from bwsnooping.local import sides

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")


def table(n=1500, seed=0):
    rng = np.random.default_rng(seed)
    x, (e, z, u, age) = rng.uniform(-1, 1, n).round(3), rng.normal(size=(4, n))
    d = 1.0 * (u + 2.5 * (x >= 0) > 1.2)
    found = pd.DataFrame({"x": x, "d": d, "z": z, "age": age, "y": x + d + 0.3 * z + e})
    found = found.assign(g=np.arange(n) % 70, site=np.arange(n) % 4, w=0.2 + rng.random(n))
    found.loc[::50, "z"], found.loc[::70, "d"] = np.nan, np.nan
    return found


DATA = table()
DESIGNS = {
    "plain": {},
    "weighted": {"weights": "w", "donut": 0.01, "treated": "below", "kernel": "epanechnikov"},
    "fuzzy": {"treatment": "d", "covariates": ["z"], "vce": "hc2", "alpha": 0.1},
    "clustered": {"cluster": "g", "absorb": "site"},
}
CALLS = {
    "estimate": (bws.rd_estimate, {}),
    "band": (bws.rd_band, {"h_range": (0.3, 0.6), "n_grid": 5}),
    "honest": (bws.rd_honest, {}),
    "bandwidth": (bws.select_bandwidth, {"method": "cerrd"}),
    "placebos": (bws.rd_placebos, {"n_grid": 3, "cutoffs": [-0.5, 0.5]}),
    "subgroups": (bws.rd_subgroups, {"by": DATA.index % 2, "n_grid": 3}),
}


def assert_same(one, other):
    assert one.summary() == other.summary()
    assert json.dumps(one.settings) == json.dumps(other.settings)
    pd.testing.assert_frame_equal(one.table, other.table, rtol=1e-11)


def less(options, *names):
    return {name: value for name, value in options.items() if name not in names}


@pytest.fixture(scope="module", params=DESIGNS)
def design(request):
    options = DESIGNS[request.param]
    with warnings.catch_warnings(action="ignore"):
        return bws.RdStudy("y", "x", data=DATA, **options), options


@pytest.mark.parametrize("method", CALLS)
def test_each_method_equals_its_function(design, method):
    (study, options), (function, own) = design, CALLS[method]
    options = less(options, "alpha") if method == "bandwidth" else options
    assert_same(getattr(study, method)(**own), function("y", "x", data=DATA, **options, **own))


def test_methods_that_use_fewer_columns_keep_more_rows(design):
    study, options = design
    plotted = less(options, "treatment", "cluster", "kernel", "vce", "alpha")
    assert_same(study.plot(draw=False), bws.rd_plot("y", "x", data=DATA, draw=False, **plotted))
    tested = less(options, "treatment", "covariates")
    assert_same(
        study.balance(["z", "age"], n_grid=3),
        bws.rd_balance(["z", "age"], "x", data=DATA, n_grid=3, **tested),
    )
    density = {name: options[name] for name in ("treated", "cluster", "alpha") if name in options}
    for ours, theirs in (
        (study.manipulation(), bws.manipulation_test("x", data=DATA, **density)),
        (
            study.manipulation_band(n_grid=4),
            bws.manipulation_band("x", data=DATA, n_grid=4, **density),
        ),
    ):
        pd.testing.assert_frame_equal(ours.table, theirs.table)


def test_the_report_equals_its_function_and_reads_the_data_once(monkeypatch):
    options = {"data": DATA, "covariates": ["z"], "cluster": ["g", "site"]}
    own = {"balance": ["age"], "by": "site", "smoothness": 1.0}
    ours = bws.RdStudy("y", "x", **options).report(**own)
    reads, convert = [], Converted.__init__
    monkeypatch.setattr(Converted, "__init__", lambda *given: reads.append(convert(*given)))
    theirs = bws.rd_report("y", "x", **options, **own)
    assert (ours.to_json(), len(reads)) == (theirs.to_json(), 1)
    assert ours.sections["honest"].ran


def test_one_sort_serves_every_fit_to_the_studys_rows(monkeypatch):
    sorts, sort = [], sides._sort
    monkeypatch.setattr(sides, "_sort", lambda *given: sorts.append(1) or sort(*given))
    study = bws.RdStudy("y", "x", data=DATA, covariates=["z"], cluster="g")
    study.estimate(), study.band(), study.honest(), study.bandwidth("mserd")
    study.but(order=2, kernel="uniform").band((0.3, 0.5))
    assert len(sorts) == 1


@pytest.mark.parametrize("by_name", [True, False])
def test_editing_the_users_table_changes_nothing(by_name):
    data = {name: DATA[name].to_numpy().copy() for name in ("y", "x", "age")}
    study = bws.RdStudy("y", "x", data=data) if by_name else bws.RdStudy(data["y"], data["x"])
    for column in data.values():
        column[:] = 0
    assert_same(study.but(donut=0.05).estimate(), bws.rd_estimate("y", "x", data=DATA, donut=0.05))
    assert_same(study.manipulation(), bws.manipulation_test("x", data=DATA))
    if by_name:
        assert_same(study.balance(["age"]), bws.rd_balance(["age"], "x", data=DATA))


def test_a_lazy_table_gives_further_columns_on_request():
    with pytest.warns(errors.AllRowsWarning):
        lazy = bws.RdStudy("y", "x", data=pl.from_pandas(DATA).lazy())
    eager = bws.RdStudy("y", "x", data=DATA)
    assert_same(lazy.estimate(), eager.estimate())
    assert_same(lazy.balance(["z"]), eager.balance(["z"]))
    assert_same(lazy.subgroups("site", n_grid=2), eager.subgroups("site", n_grid=2))


def test_it_prints_what_it_holds_and_warns_of_its_rows_once():
    with warnings.catch_warnings(record=True, action="always") as seen:
        study = bws.RdStudy("y", "x", data=DATA, covariates=["z"])
        fit = study.estimate()
    assert [one.category for one in seen] == [errors.MissingValuesWarning]
    assert str(seen[0].message) in fit.notes
    assert all(text in repr(study) for text in ("y on x", "1,470 complete", "Covariates  z"))
    assert "1,470 complete" in study._repr_html_()


def test_mistakes_are_errors_at_once():
    with pytest.raises(bws.InputError, match="no rows above it"):
        bws.RdStudy("y", "x", data=DATA, cutoff=3)
    with pytest.raises(TypeError, match=r"RdStudy\(\) has no argument 'fuzzy'.*'treatment'"):
        bws.RdStudy("y", "x", data=DATA, fuzzy="d")
    with pytest.raises(TypeError, match="Did you mean 'donut'"):
        bws.RdStudy("y", "x", data=DATA).but(dount=1)
    with pytest.raises(bws.InputError, match="of a derivative"):
        bws.RdStudy("y", "x", data=DATA, deriv=1).honest()


def test_threads_neither_swap_notes_nor_touch_the_warning_filters():
    def report(name):
        data = DATA[:600].rename(columns={"z": name})
        return bws.rd_report("y", "x", data=data, covariates=[name], smoothness=1, donuts=[])

    names, filters, show = ["first", "second"], list(warnings.filters), warnings.showwarning
    with ThreadPoolExecutor(2) as pool:
        reports = list(pool.map(report, names))
        list(pool.map(lambda _: bws.rd_balance("z", "x", data=DATA, n_grid=2), range(8)))
    ours = [one for one in warnings.filters if issubclass(one[2], bws.BwsnoopingWarning)]
    assert ours == [one for one in filters if issubclass(one[2], bws.BwsnoopingWarning)]
    assert warnings.showwarning is show
    for own, other, found in zip(names, names[::-1], reports, strict=True):
        told = " ".join(found.warnings)
        assert f"({own}: 12)" in told
        assert f"({other}:" not in told


@pytest.fixture
def rows():
    rng = np.random.default_rng(5)
    x, y, z, other = rng.uniform(-1, 1, (4, 2000))
    return pd.DataFrame({"x": x, "y": y, "z": z + (x >= 0), "other": other})


@pytest.mark.parametrize("protocol", [4, 5])
def test_a_pickled_study_gives_the_same_results(rows, protocol):
    study = bws.RdStudy("y", "x", data=rows)
    again = pickle.loads(pickle.dumps(study, protocol))
    assert again.estimate().estimate == study.estimate().estimate


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.AllRowsWarning")
def test_a_study_refuses_columns_of_a_file_that_has_changed(rows, tmp_path):
    rows.to_parquet(path := tmp_path / "rows.parquet")
    study = bws.RdStudy("y", "x", data=path)
    assert study.balance(["z"]).rejected
    rows.sample(frac=1, random_state=0).reset_index(drop=True).to_parquet(path)
    with pytest.raises(bws.InputError, match="has changed since"):
        study.balance(["z"])


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.MissingValuesWarning")
def test_an_outcome_of_a_lazy_window_counts_its_gaps_beyond_it(rows, tmp_path):
    rows.loc[:199, "y"] = np.nan
    rows.to_parquet(path := tmp_path / "rows.parquet")
    bands = bws.rd_bands(["y", "other"], "x", data=path, h_range=(0.2, 0.4))
    assert [(band.n_obs, band.n_dropped) for band in bands.values()] == [(1800, 200), (2000, 0)]


def test_all_selectors_at_once(rows):
    table = bws.select_bandwidth("y", "x", data=rows, method="all").table.set_index("method")
    assert len(table) == 10
    assert (
        table.h_left["certwo"] == bws.select_bandwidth("y", "x", data=rows, method="certwo").h_left
    )
