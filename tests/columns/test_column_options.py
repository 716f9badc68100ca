import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from numpy.testing import assert_array_equal

from bwsnooping.columns import collect
from bwsnooping.columns.cutoff import checked_extents
from bwsnooping.errors import InputError, MissingValuesWarning

RNG = np.random.default_rng(0)
N = 600
DATA = pd.DataFrame(
    {
        "y": RNG.normal(size=N),
        "x": RNG.integers(60, 81, N),
        "z": RNG.normal(size=N),
        "code": RNG.choice([30.0, 10.0, 20.0], N),
        "town": RNG.choice(list("cab"), N),
        "year": RNG.integers(2000, 2004, N),
        "person": np.arange(N),
        "arm": RNG.choice(["control", "offer"], N),
    }
)


def sample(data=DATA, cutoff=70, x="x", treatment=None, **options):
    return collect(data, {"y": "y", "x": x, "treatment": treatment}, cutoff=cutoff, **options)


def test_a_plain_call_copies_nothing():
    y, x = RNG.normal(size=(2, 100))
    found = collect(None, {"y": y, "x": x}, cutoff=0.0)
    assert found["x"] is x
    assert found["y"] is y
    assert (found.column_settings(), found.sign, found.notes) == ({}, 1, ())


@pytest.mark.parametrize(
    "options",
    [
        {"covariates": ["z", "town", "code"], "categorical": "code"},
        {"covariates": ["z", "town"], "categorical": ["code"]},
        {"covariates": DATA[["z", "town"]], "categorical": DATA["code"]},
    ],
)
def test_codes_become_factors_and_dummies(options):
    found = sample(**options)
    assert list(found.numeric_covariates) == ["z"]
    assert list(found.covariates) == ["z", "town[b]", "town[c]", "code[20]", "code[30]"]
    assert_array_equal(found.covariates["code[30]"], DATA["code"] == 30)
    for name, factor in found.factors.items():
        assert_array_equal(factor.levels[factor.codes], DATA[name])
    assert found.column_settings() == {"categorical": ["code"]}


def test_the_limit_on_levels_applies_only_to_dummies():
    found = sample(covariates=["person", "year"], categorical=True)
    assert [len(factor.levels) for factor in found.factors.values()] == [N, 4]
    with pytest.raises(InputError, match=r"600 levels.*absorb="):
        _ = found.covariates


@pytest.mark.parametrize(
    "pair",
    [
        ["town", "year"],
        DATA[["town", "year"]],
        DATA[["town", "year"]].to_numpy(),
        (DATA["town"], DATA["year"].tolist()),
    ],
)
def test_several_columns_of_labels(pair):
    found = sample(cluster=pair, absorb=pair, two_way=True)
    assert_array_equal(found.cluster, pd.factorize(DATA["town"])[0])
    assert_array_equal(found.second_cluster, pd.factorize(DATA["year"])[0])
    assert [len(factor.levels) for factor in found.absorbed.values()] == [3, 4]
    assert not found.covariates
    with pytest.raises(InputError, match="cluster has 2 columns"):
        sample(cluster=pair)


def test_one_column_of_labels_may_be_a_list_of_labels_or_of_one_name():
    for column in (DATA["town"].tolist(), ["town"]):
        found = sample(cluster=column, absorb=column)
        assert_array_equal(found.cluster, pd.factorize(DATA["town"])[0])
        assert (found.second_cluster, len(found.absorbed)) == (None, 1)


def test_levels_of_dropped_rows_vanish_and_row_ids_follow_the_index():
    data = DATA.assign(y=DATA["y"].mask(DATA["town"] == "a")).set_axis(np.arange(N)[::-1] * 3)
    with pytest.warns(MissingValuesWarning):
        found, bare = [sample(one, absorb="town") for one in (data, data.to_dict("list"))]
    assert found.absorbed["town"].levels.tolist() == ["b", "c"]
    assert_array_equal(found.row_ids(), data.dropna().index)
    assert_array_equal(bare.row_ids(), np.flatnonzero(data["y"].notna()))
    part = found.subset(found.absorbed["town"].codes == 1)
    assert_array_equal(part.row_ids(), data.index[data["town"] == "c"])
    assert part.absorbed["town"].codes.max() == 0


@pytest.mark.parametrize("shift", [0, 70])
@pytest.mark.parametrize(
    ("treated", "rule"),
    [("at_or_above", "ge"), ("above", "gt"), ("at_or_below", "le"), ("below", "lt")],
)
def test_the_treated_side_follows_the_rule(treated, rule, shift):
    x = (DATA["x"] - shift).astype(float)
    before, cutoff = x.copy(), 70 - shift
    found = sample(x=x, cutoff=cutoff, treated=treated)
    is_right = found["x"] >= cutoff
    assert_array_equal(is_right if found.sign > 0 else ~is_right, getattr(x, rule)(cutoff))
    assert np.abs(found["x"] - x).max() < 2e-14
    assert x.equals(before)
    distance = np.abs(found["x"] - cutoff)
    assert (distance[~is_right] ** 2 > np.finfo(float).tiny).all()
    (note,) = found.at_cutoff_notes((np.sort(distance[~is_right]), np.sort(distance[is_right])))
    assert [*found.notes, note] == found.all_notes()
    assert note.startswith(f"{(x == cutoff).sum()} rows")
    assert ("as treated" in note) == (rule in ("ge", "le"))


@given(st.integers(-9999, 9999), st.integers(1, 9), st.sampled_from([10, 100, 1000]))
def test_a_row_at_the_donuts_own_distance_stays(center, size, scale):
    steps = np.arange(-12, 13)
    for dtype in (np.float64, np.float32):
        x = ((center + steps) / scale).astype(dtype)
        found = collect(None, {"x": x}, cutoff=center / scale, donut=size / scale)
        assert_array_equal(steps[found.row_ids()], steps[np.abs(steps) >= size])
        assert (found.n_obs, found.n_dropped) == (26 - 2 * size, 0)
        assert f"leaves out {2 * size - 1} row" in found.notes[0]


def test_the_treated_level_of_a_treatment():
    for column in (DATA["arm"], DATA["arm"].astype("category")):
        found = sample(treatment=column, treatment_level="control")
        assert_array_equal(found["treatment"], DATA["arm"] == "control")
        with pytest.raises(InputError, match="treatment_level='offer'"):
            sample(treatment=column)
    coded = sample(treatment=1.0 + (DATA["z"] > 0), treatment_level="2")
    assert_array_equal(coded["treatment"], DATA["z"] > 0)
    with pytest.raises(InputError, match="no level"):
        sample(treatment="arm", treatment_level="Offer")
    with pytest.raises(InputError, match="two levels"):
        sample(treatment="town", treatment_level="a")
    with pytest.raises(InputError, match="Give treatment too"):
        sample(treatment_level="a")


def test_each_row_may_have_its_own_cutoff():
    own = np.where(DATA["town"] == "a", 65, 70)
    data = DATA.assign(x=(DATA["x"] / 100).astype("float32"), bar=own / 100)
    for cutoff in ("bar", own / 100, (own / 100).astype("float32")):
        found = sample(data, cutoff)
        assert found.cutoff == 0
        assert_array_equal(found["x"], (DATA["x"] - own) / 100)
    start = pd.Timestamp("2020-01-01")
    dated = DATA.assign(
        x=start + pd.to_timedelta(DATA["x"], "D"), bar=start + pd.to_timedelta(own, "D")
    )
    assert_array_equal(sample(dated, "bar")["x"], DATA["x"] - own)
    with pytest.raises(InputError, match="must both hold"):
        sample(dated, "year")


@pytest.mark.parametrize(
    ("freq", "unit", "cutoffs"),
    [
        ("M", "months", ["2014-04", "2014-04-01", "2014Q2", pd.Period("2014-04")]),
        ("Q", "quarters", ["2014Q2", "2014q2", "2014-04", pd.Timestamp("2014-04-01")]),
        ("Q-MAR", "quarters", ["2015Q1", "2014-04-01"]),
    ],
)
def test_periods_are_counted_from_the_cutoff(freq, unit, cutoffs):
    x = pd.Series(pd.period_range(end="2014-04-01", periods=4, freq=freq))
    for cutoff in cutoffs:
        found = collect(None, {"x": x}, cutoff=cutoff)
        assert (found["x"].tolist(), found.x_unit) == ([-3, -2, -1, 0], unit)
        assert_array_equal(collect(None, {"x": x}, cutoff=found.cutoff_setting)["x"], found["x"])
    with pytest.raises(InputError, match="inside the period"):
        collect(None, {"x": x}, cutoff="2014-04-15")


def test_covariates_may_keep_their_gaps():
    town = DATA["town"].mask(DATA["town"] == "a")
    found = sample(covariates=town, keep_gaps=["covariates"], donut=1)
    for one in (found, found.subset(found["x"] > 70)):
        assert_array_equal(one.factors["town"].codes < 0, town.isna()[one.row_ids()])
        assert one.incomplete == ("covariates",)


def test_settings_rerun_the_options():
    options = {
        "treated": "below",
        "donut": 2.0,
        "categorical": ["code"],
        "absorb": ["person"],
        "cluster": ["town", "year"],
        "treatment_level": "offer",
    }
    found = sample(treatment="arm", two_way=True, **options)
    assert json.loads(json.dumps(found.column_settings())) == options


@pytest.mark.parametrize(
    ("x", "cutoff"),
    [
        (["2013-12", "2014-01", "2014-03"], "2014-01"),
        (["2013m12", "2014m1", "2014m3"], pd.Period("2014-01")),
        (["2013q4", "2014Q1", "2014-Q3"], "2014Q1"),
        (pd.to_datetime(["2013-12-31", "2014-01-31", "2014-03-31"]), "2014m1"),
        (pd.PeriodIndex(["2013", "2014", "2016"], freq="Y"), 2014),
    ],
)
def test_text_and_dates_that_stand_for_periods(x, cutoff):
    found = collect(None, {"x": x}, cutoff=cutoff)
    assert found["x"].tolist() == [-1, 0, 2]
    assert_array_equal(collect(None, {"x": x}, cutoff=found.cutoff_setting)["x"], found["x"])


def test_days_and_other_text_are_no_periods():
    with pytest.raises(InputError, match="must be a date"):
        collect(None, {"x": pd.date_range("2013-12-30", periods=5)}, cutoff="2014-01")
    with pytest.raises(InputError, match="'2014Q1', which is no period like"):
        collect(None, {"x": ["2013-12", "2014Q1"]}, cutoff="2014-01")


@pytest.mark.parametrize(
    "labels",
    [DATA["town"], DATA["year"], DATA["year"] / 2, DATA["year"].astype(object).replace(2000, "?")],
)
def test_cluster_keys_match_labels_between_samples(labels):
    data = DATA.assign(g=labels)
    whole = sample(data, cluster=["person", "g"], two_way=True)
    part = sample(data[data["g"] != labels[0]][::-1].infer_objects(), cluster="g")
    keys = whole.cluster_keys(second=True)
    assert len(set(keys)) == labels.nunique()
    assert_array_equal(
        keys[whole.second_cluster][part.row_ids()], part.cluster_keys()[part.cluster]
    )


IS_LEFT = DATA["x"] < 70


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.MissingValuesWarning")
@pytest.mark.parametrize(
    ("columns", "options", "message"),
    [
        ({"w": 1.0 * IS_LEFT}, {}, rf"on the right.*weight \(w\) is zero in {(~IS_LEFT).sum()}\."),
        ({"y": DATA["y"].mask(IS_LEFT)}, {}, f"on the left.*y is missing in {IS_LEFT.sum()}"),
        ({}, {"cutoff": 62, "donut": 3}, "on the left.*under donut=3"),
        ({}, {"cutoff": 80, "treated": "above"}, "from 60 to 80. With treated='above'"),
        ({}, {"cutoff": 90}, "cutoff=90 leaves no rows above it.*from 60 to 80"),
    ],
)
def test_an_empty_side_is_laid_to_its_cause(columns, options, message):
    data = DATA.assign(w=1.0).assign(**columns)
    found = collect(data, {"y": "y", "x": "x", "weights": "w"}, **{"cutoff": 70, **options})
    with pytest.raises(InputError, match=message):
        checked_extents(found)
