import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from selector_twins import curved_sample

import bwsnooping as bws
from bwsnooping.bandwidth import METHODS
from bwsnooping.errors import MissingValuesWarning

Y, X = curved_sample(0)
RNG = np.random.default_rng(1)
OTHER_OPTIONS = {
    "kernel": "uniform",
    "order": 2,
    "deriv": 1,
    "treatment": 1.0 * (RNG.random(600) < 0.2 + 0.6 * (X >= 0)),
    "covariates": Y + RNG.normal(size=600),
    "weights": RNG.uniform(0.1, 5, 600),
    "cluster": np.arange(600) % 30,
    "vce": "hc1",
    "neighbors": 5,
    "scaleregul": 0.5,
    "absorb": np.arange(600) % 3,
    "share": 0.1,
    "h_range": (0.1, 0.9),
    "n_grid": 17,
    "bandwidths": [0.1, 0.25, 0.9],
}
# These two take every path that rdrobust's other selectors do.
SOME_METHODS = [*METHODS[:5], "mserd", "cercomb2"]
every_method = pytest.mark.parametrize("method", SOME_METHODS)
ignore_limits = pytest.mark.filterwarnings("ignore::bwsnooping.errors.SelectorWarning")


@ignore_limits
@every_method
@pytest.mark.parametrize("name", OTHER_OPTIONS)
def test_an_option_changes_the_result_or_is_refused(method, name):
    def found(**options):
        choice = bws.select_bandwidth(Y, X, method=method, **options)
        return choice.h if choice.criterion is None else choice.criterion.to_dict()

    try:
        outcome = found(**{name: OTHER_OPTIONS[name]})
    except bws.InputError as error:
        outcome = str(error)
    assert f"cannot honour {name}" in outcome if isinstance(outcome, str) else outcome != found()


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"method": "mserdd"}, "Did you mean 'mserd'"),
        ({"method": "mserd", "vce": "cr1"}, "needs clusters"),
        ({"method": "mserd", "deriv": 2}, "above order"),
        ({"method": "mserd", "order": 6}, "from 0 to 5"),
        ({"method": "cv", "n_grid": 5, "bandwidths": [1, 2]}, "not both"),
        ({"cutoff": 5}, "no rows above it"),
        ({"threads": 0}, "threads"),
    ],
)
def test_bad_options(options, message):
    with pytest.raises(bws.InputError, match=message):
        bws.select_bandwidth(Y, X, **options)


@every_method
@pytest.mark.parametrize(
    ("y_scale", "y_shift", "x_scale", "cutoff"),
    [(1, 1e9, 1, 0), (1, 0, 1, 20200101), (2.0**300, 0, 2.0**-300, 0), (2.0**-300, 0, 2.0**300, 0)],
)
def test_units_and_origins_do_not_matter(method, y_scale, y_shift, x_scale, cutoff):
    # Few binary digits, so that the shifts round nothing.
    y, x = np.round(Y * 2**16) / 2**16, np.round(X * 2**24) / 2**24
    plain = bws.select_bandwidth(y, x, method=method)
    moved = bws.select_bandwidth(
        y * y_scale + y_shift, x * x_scale + cutoff, cutoff=cutoff, method=method
    )
    np.testing.assert_allclose([moved.h / x_scale, moved.b / x_scale], [plain.h, plain.b], 1e-9)


@pytest.mark.parametrize("method", [name for name in SOME_METHODS if name != "cv"])
def test_a_kernel_function_gives_the_named_kernels_bandwidth(method):
    named = bws.select_bandwidth(Y, X, method=method, kernel="epanechnikov")
    given = bws.select_bandwidth(Y, X, method=method, kernel=lambda u: np.maximum(1 - u**2, 0))
    # mserd starts from 2.34 for the named kernel, and from 2.3449 for the function.
    assert given.h == pytest.approx(
        named.h, rel=0.01 if method.startswith(("mse", "cer")) else 1e-8
    )


@ignore_limits
@pytest.mark.parametrize("method", ["cv", "mserd"])
def test_thread_count_changes_no_bit(method):
    y, x = curved_sample(1, n=200_000)
    options = {"method": method} | ({"n_grid": 4} if method == "cv" else {})
    one, two = (bws.select_bandwidth(y, x, threads=count, **options) for count in (1, 2))
    assert (one.h, one.b) == (two.h, two.b)


@every_method
def test_result_describes_itself_and_its_settings_give_it_again(method):
    data = pd.DataFrame({"wage": np.append(Y, np.nan), "score": np.append(X, 0)})
    before = data.copy()
    with pytest.warns(MissingValuesWarning):
        choice = bws.select_bandwidth("wage", "score", data=data, method=method)
    pd.testing.assert_frame_equal(data, before)
    assert choice.table.loc[0, ["method", "h", "b"]].tolist() == [method, choice.h, choice.b]
    assert all(text in choice.summary() for text in ("wage", f"{choice.h:.6g}", "Dropped 1 of 601"))
    again = {name: value for name, value in choice.settings.items() if name != "function"}
    assert bws.select_bandwidth(data=data.dropna(), **again).h == choice.h
    assert pickle.loads(pickle.dumps(choice)).b == choice.b
    row = bws.rd_band(Y, X, bandwidths=[choice.h], left_ratio=choice.left_ratio).table.iloc[0]
    assert (choice.n_left, choice.n_right) == (row["n_left"], row["n_right"])


def test_dates_give_a_bandwidth_in_days():
    days = np.round(X * 1000)
    dates = pd.Timestamp("2020-01-01") + pd.to_timedelta(days, unit="D")
    assert bws.select_bandwidth(Y, dates, cutoff="2020-01-01").h == bws.select_bandwidth(Y, days).h


SHAPES = {
    "ordinary": lambda v: v,
    "constant": np.ones_like,
    "zero": np.zeros_like,
    "two values": np.sign,
    "few values": lambda v: np.round(4 * v),
    "mostly tied": lambda v: v * (np.abs(v) > 1.3),
    "huge": lambda v: v * 1e99,
    "too huge": lambda v: v * 1e300,
    "tiny": lambda v: v * 1e-99,
    "subnormal": lambda v: v * 1e-310,
    "outlier": lambda v: np.where(np.arange(len(v)) == 0, 1e90, v),
    "many scales": lambda v: np.sign(v) * 10 ** (20 * np.abs(v) - 20),
    "tiny left": lambda v: np.where(v < 0, v * 1e-200, v),
    "zero right": lambda v: np.minimum(v, 0),
    "strided": lambda v: np.repeat(v, 2)[::-2],
    "missing": lambda v: np.where(v > 1, np.nan, v),
    "infinite": lambda v: np.where(v > 2, np.inf, v),
}
shapes = st.one_of(st.just("ordinary"), st.sampled_from(list(SHAPES)))
sizes = st.sampled_from([0, 1, 2, 5, 12, 40, 300, 300, 300])


def result_or_refusal(function, n, seed, shapes, **options):
    rng = np.random.default_rng(seed)
    columns = {name: SHAPES[shape](rng.normal(size=n)) for name, shape in shapes.items()}
    if "weights" in columns:
        columns["weights"] = np.abs(columns["weights"])
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.simplefilter("ignore", bws.BwsnoopingWarning)
        try:
            return function(**columns, **options)
        except bws.InputError:
            return None


@every_method
@settings(max_examples=80)
@given(sizes, st.integers(0, 99), st.data())
def test_hostile_arrays_give_a_bandwidth_or_our_error(method, n, seed, data):
    further = {"cv": ["weights"], "mserd": ["weights", "treatment", "covariates", "cluster"]}
    columns = st.fixed_dictionaries(
        {"y": shapes, "x": shapes}, optional=dict.fromkeys(further.get(method, []), shapes)
    )
    choice = result_or_refusal(bws.select_bandwidth, n, seed, data.draw(columns), method=method)
    if choice is not None:
        assert 0 < choice.h < np.inf
        assert 0 < choice.b < np.inf or "b is NaN" in " ".join(choice.notes)
        assert choice.summary()


@settings(max_examples=120)
@given(
    sizes,
    st.integers(0, 99),
    st.fixed_dictionaries({"y": shapes, "x": shapes}, optional={"weights": shapes}),
    st.fixed_dictionaries(
        {
            "bins": st.sampled_from([None, "imse", "mimic", 1, 1000]),
            "spacing": st.sampled_from(["even", "quantile"]),
            "bandwidth": st.sampled_from([None, None, 1.0, 1e-300, 1e300]),
            "alpha": st.sampled_from([None, 0.05]),
        }
    ),
)
def test_hostile_arrays_give_bins_or_our_error(n, seed, columns, options):
    picture = result_or_refusal(bws.rd_plot, n, seed, columns, draw=False, **options)
    if picture is not None:
        assert np.isfinite(picture.table[["x_low", "x_high", "x", "mean"]]).all(axis=None)
        assert np.isfinite(picture.fits["fit"]).all()
        assert "weights" in columns or picture.table["n"].sum() == picture.n_obs
        assert picture.summary()
