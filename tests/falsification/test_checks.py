"""Balance, placebos and subgroups, against separate fits and by their own promises."""

import importlib.util
import io
import json
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from matplotlib import pyplot
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal
from scipy import stats

import bwsnooping as bws
from bwsnooping import errors
from bwsnooping.cli import main
from bwsnooping.designs.rd.falsification.ranges import bias_per_t
from bwsnooping.kernels import KERNELS

SPAN = {"h_range": (0.2, 0.5), "n_grid": 3}
AS_CHECKS = {"rho": 1, "small_sample": True}


def study(n=1500):
    rng = np.random.default_rng(3)
    x, group = rng.uniform(-1, 1, n), rng.choice(["a", "b", "c"], n)
    columns = {
        "x": x,
        "y": x + (x >= 0) * (1 + 3 * (group == "c")) + rng.normal(size=n),
        "age": 40 + 5 * x + rng.normal(0, 10, n),
        "income": np.where(rng.random(n) < 0.3, np.nan, 2 * (x >= 0) + rng.normal(size=n)),
        "group": group,
        "school": rng.integers(0, 100, n),
        "took": 1.0 * (rng.random(n) < 0.1 + 0.8 * (x >= 0)),
    }
    return pd.DataFrame(columns).round(6)


DATA = study()
CALLS = {
    "balance": {"covariates": ["age", "income", "group"]},
    "placebos": {"y": "y"},
    "subgroups": {"y": "y", "by": "group"},
}


def run(name, **options):
    return getattr(bws, f"rd_{name}")(**{"x": "x", "data": DATA} | CALLS[name] | options)


def assert_same_fit(band, alone):
    columns = [name for name in alone.table if not name.startswith("uniform")]
    assert_frame_equal(band.table[columns], alone.table[columns], rtol=1e-9)


@pytest.mark.parametrize("name", CALLS)
def test_a_check_prints_stores_and_reruns(name):
    check = run(name)
    assert check.verdict in " ".join(check.summary().split())
    stored = json.loads(check.to_json())
    assert (stored["p_value"], len(stored["table"])) == (check.p_value, len(check.table))
    assert len(check.to_json()) < 10_000
    assert r"\bottomrule" in check.to_latex()
    assert pickle.loads(pickle.dumps(check)).to_json() == check.to_json()
    again = getattr(bws, stored["settings"].pop("function"))(data=DATA, **stored["settings"])
    assert_frame_equal(again.table, check.table)
    assert "overall p" in " ".join(ax.get_title("left") for ax in check.plot().figure.axes)
    pyplot.close("all")


@pytest.mark.parametrize(
    ("name", "flags"),
    [
        ("balance", "--covariates age,income,group"),
        ("placebos", "--y y"),
        ("subgroups", "--y y --by group"),
    ],
)
def test_the_command_equals_the_function(name, flags, tmp_path):
    DATA.to_csv(tmp_path / "study.csv", index=False)
    words = f"{flags} --x x --treated below --n-grid 3 --format csv".split()
    done = CliRunner().invoke(main, [name, str(tmp_path / "study.csv"), *words])
    assert done.exit_code == 0, done.output
    expected = run(name, treated="below", n_grid=3).table
    assert_frame_equal(pd.read_csv(io.StringIO(done.stdout)), expected, check_dtype=False)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.MissingValuesWarning")
def test_each_covariate_keeps_its_rows_and_equals_its_own_band():
    check = run("balance", **SPAN)
    found = check.table.set_index("covariate")
    assert list(found.index) == ["age", "income", "group[a]", "group[b]", "group[c]"]
    assert found.n_obs.tolist() == [1500, DATA.income.count(), 1500, 1500, 1500]
    for name, column in {"income": DATA.income, "group[b]": DATA.group == "b"}.items():
        assert_same_fit(check.joint.bands[name], bws.rd_band(column, DATA.x, **SPAN, **AS_CHECKS))
        assert found.sd[name] == pytest.approx(column.std(ddof=0))
    assert_allclose(found.mean_treated - found.mean_untreated, found.estimate, atol=1e-9)
    assert list(found.index[found.adjusted_p_value < 0.05]) == ["income"]
    assert check.p_value == found.adjusted_p_value.min()
    assert "income jumps" in check.verdict


def test_balance_says_what_it_rules_out_whichever_side_is_treated():
    check, mirrored = (
        run("balance", covariates="age", treated=t) for t in ("at_or_above", "below")
    )
    (row,), (other,) = check.table.itertuples(), mirrored.table.itertuples()
    assert row.ruled_out == pytest.approx(max(-row.lower, row.upper) / DATA.age.std(ddof=0))
    assert f"above {row.ruled_out:.2g} standard deviations" in check.verdict
    assert (other.estimate, other.mean_treated) == pytest.approx(
        (-row.estimate, row.mean_untreated)
    )


def test_a_covariate_that_cannot_be_fitted_is_named():
    odd = {"flat": 1.0, "none": np.nan, "half": DATA.age.where(DATA.x > 0), "side": DATA.x >= 0}
    data = DATA.assign(
        **odd, name=DATA.index.astype(str) + "a", kind=DATA.group.where(DATA.age > 30)
    )
    with pytest.warns(errors.BwsnoopingWarning) as caught:
        check = run("balance", data=data, covariates=["kind", *odd, "name"], donut=0.01)
    assert list(check.skipped) == ["flat", "none", "half", "side", "name"]
    assert all(any(name in str(one.message) for one in caught) for name in check.skipped)
    assert check.table.covariate.tolist() == ["kind[a]", "kind[b]", "kind[c]"]
    assert "jumps by 1 " in check.skipped["side"]
    assert "flat, none, half, side and name" in check.verdict


def test_a_false_cutoff_uses_one_side_only():
    check = run("placebos", cutoffs=[0.2, -0.3], **SPAN)
    assert check.table.cutoff.tolist() == [-0.3, 0.2]
    for band, cutoff in zip(check.joint.bands.values(), (-0.3, 0.2), strict=True):
        side = DATA[(DATA.x >= 0) == (cutoff > 0)]
        assert_same_fit(band, bws.rd_band("y", "x", data=side, cutoff=cutoff, **SPAN, **AS_CHECKS))
    assert not check.rejected


def test_a_second_jump_is_found_and_a_hopeless_cutoff_named():
    data = DATA.assign(y=DATA.y + 3 * (DATA.x > -0.5))
    with pytest.warns(errors.SparseWindowWarning, match="cutoff 7"):
        check = run("placebos", data=data, cutoffs=[-0.5, 0.5, 7])
    assert "jumps at -0.5," in check.verdict
    assert list(check.skipped) == ["cutoff 7"]


def test_donuts_equal_separate_fits():
    found = run("placebos", donuts=[0.02, 0.05], treatment="took", **SPAN).donuts
    assert found.donut.tolist() == [0, 0.02, 0.05]
    for row in found.itertuples():
        call = {"data": DATA, "treatment": "took", "donut": row.donut, "bandwidths": [0.5]}
        alone = bws.rd_band("y", "x", **call, **AS_CHECKS).path
        assert (row.estimate, row.se) == pytest.approx((alone.estimate[0], alone.se[0]))


@pytest.mark.parametrize("options", [{}, {"cluster": "school", "covariates": "age"}])
def test_subgroups_equal_separate_fits(options):
    check = run("subgroups", **SPAN, **options)
    for name, rows in DATA.groupby("group"):
        alone = bws.rd_band("y", "x", data=rows, **SPAN, **AS_CHECKS, **options)
        assert_same_fit(check.bands[name], alone)
    assert list(check.differences.bands) == ["b - a", "c - a", "c - b"]
    band = check.differences.bands["c - a"]
    assert_allclose(
        band.path.estimate, check.bands["c"].path.estimate - check.bands["a"].path.estimate
    )
    assert_allclose(band.at(0.5), band.table.iloc[-1])
    assert (check.difference_table.adjusted_p_value < 0.05).tolist() == [False, True, True]


def test_two_groups_at_one_bandwidth_give_the_plain_z_test():
    data = DATA[DATA.group != "c"]
    check = run("subgroups", data=data, bandwidths=[0.5], small_sample=False)
    z = np.diff(check.table.estimate)[0] / np.hypot(*check.table.se)
    assert check.p_value == pytest.approx(2 * stats.norm.sf(abs(z)))


def test_before_and_after_share_their_units():
    change = np.random.default_rng(0).normal(0, 0.1, len(DATA))
    panel = pd.concat([DATA.assign(t=0), DATA.assign(t=1, y=DATA.y + change)]).reset_index()
    check = bws.rd_subgroups("y", "x", by="t", cluster="index", vce="cr0", data=panel, **SPAN)
    changes = bws.rd_band(change, DATA.x, cluster=DATA.index, vce="cr0", rho=1, **SPAN).table
    found = check.differences.bands["1 - 0"].table
    assert_allclose(found[["estimate", "se"]], changes[["estimate", "se"]], rtol=1e-6)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.WeakFirstStageWarning")
def test_a_group_without_a_first_stage_differs_from_no_other():
    took = np.where(DATA.group == "a", DATA.age > 40, DATA.x >= 0)
    check = run("subgroups", data=DATA.assign(took=took), treatment="took")
    found = check.difference_table.set_index("difference")
    assert found.loc["b - a", ["lower", "upper"]].tolist() == [-np.inf, np.inf]
    assert (found.adjusted_p_value < 0.05).tolist() == [False, False, True]


def test_sites_have_their_own_cutoffs():
    own = DATA.group.map({"a": 10.0, "b": 20.0, "c": 35.0})
    sites = run("subgroups", data=DATA.assign(x=DATA.x + own, line=own), cutoff="line", **SPAN)
    assert_frame_equal(sites.table, run("subgroups", **SPAN).table, rtol=1e-6)


def test_many_groups_are_compared_with_the_rest_or_a_baseline():
    data = DATA.assign(group=np.where(DATA.index < 3, 9, DATA.school % 5))
    with pytest.warns(errors.SparseWindowWarning, match="Left out group 9"):
        rest, based = (run("subgroups", data=data, bandwidths=[0.9], baseline=b) for b in (None, 2))
    assert list(based.differences.bands) == ["0 - 2", "1 - 2", "3 - 2", "4 - 2"]
    table = rest.joint.table
    others = np.average(table.estimate[1:], weights=(table.n_left + table.n_right)[1:])
    assert rest.difference_table.estimate[0] == pytest.approx(table.estimate[0] - others)


@pytest.mark.parametrize(
    ("name", "options", "message"),
    [
        ("balance", {"covariates": []}, "covariates is empty"),
        ("balance", {"cutoff": 5}, "no rows"),
        ("balance", {"kernal": "uniform"}, "Did you mean 'kernel'"),
        ("placebos", {"cutoffs": [0]}, "true cutoff"),
        ("placebos", {"cutoffs": ["soon"]}, "cutoffs"),
        ("placebos", {"cutoffs": [9]}, "needs a false cutoff"),
        ("placebos", {"donuts": [-1]}, "donuts"),
        ("subgroups", {"by": "age"}, "distinct values"),
        ("subgroups", {"baseline": "d"}, "baseline"),
    ],
)
def test_bad_input_is_explained(name, options, message):
    with pytest.raises(bws.InputError, match=message):
        run(name, **options)


@pytest.mark.parametrize("n", [2_000, 50_000])
@pytest.mark.parametrize(
    "mean", [lambda x: np.sin(8 * x), lambda x: 3 * np.exp(-100 * (x - 0.25) ** 2)]
)
def test_the_default_range_ends_before_curvature_matters(n, mean):
    rng = np.random.default_rng(n)
    x = rng.uniform(-1, 1, n)
    y = mean(x) + rng.normal(size=n)
    (band,) = bws.rd_balance(y, x).joint.bands.values()
    with warnings.catch_warnings(action="ignore", category=errors.SmallSampleWarning):
        bias = bws.rd_band(mean(x), x, bandwidths=band.path.bandwidth, rho=1).path.estimate
    assert np.abs(bias / band.path.se).max() < 0.35
    assert bws.rd_balance(y, x, h_range=(0.1, 1)).p_value < 1e-3


@pytest.mark.parametrize(
    ("check", "case"), [("balance", "skewed"), ("placebos", "curved"), ("subgroups", "clusters")]
)
def test_size_and_power_in_a_short_simulation(check, case):
    path = Path(__file__).parents[2] / "benchmarks" / "falsification_size.py"
    if not path.exists():
        pytest.skip("needs the benchmarks folder")
    spec = importlib.util.spec_from_file_location("falsification_size", path)
    spec.loader.exec_module(module := importlib.util.module_from_spec(spec))
    quick = {"compare": False, "n": 1000, "n_grid": 4}
    # A test of size 5% rejects more than 5 times in 40 for about one seed in a hundred.
    assert module.rejections(check, case, 40, **quick)[0] <= 5 / 40
    assert module.rejections(check, "curved", 4, jump=4.0, **quick)[0] == 1


def test_one_covariates_gaps_cost_the_others_no_rows(data_file):
    mayors = bws.read_table(data_file("polecon.dta"))
    check = bws.rd_balance(["i89", "lpop1994", "merkezi"], "X", data=mayors)
    assert check.table.n_obs.tolist() == [1908, 2629, 2629]
    assert not check.rejected


def test_a_far_outlier_does_not_shrink_the_imbalance_in_standard_deviations():
    data = DATA.copy()
    data.loc[data.x.idxmax(), "age"] = 1e6
    check = bws.rd_balance(["age"], "x", data=data, **SPAN)
    assert check.table.sd.item() == pytest.approx(data.age[data.x.abs() <= 0.5].std(ddof=0))
    assert any("within the largest bandwidth" in note for note in check.notes)


def test_a_forest_plot_leaves_out_the_gap_of_a_set():
    data = DATA.assign(took=np.where(DATA.group == "c", DATA.school % 2, DATA.took))
    with warnings.catch_warnings(action="ignore", category=errors.WeakFirstStageWarning):
        check = bws.rd_subgroups("y", "x", by="group", treatment="took", data=data, **SPAN)
    gap = check.table.set_index("group").loc["c", ["gap_lower", "gap_upper"]].to_numpy(float)
    ax = check.plot().axes[0]
    drawn = [line[:, 0] for line in ax.collections[0].get_segments() if line[0, 1] == 2]
    assert_allclose([drawn[0][1], drawn[1][0]], gap.clip(*ax.get_xlim()))
    pyplot.close("all")


@pytest.mark.parametrize(("kernel", "order"), [("triangular", 2), ("uniform", 1), ("biweight", 3)])
def test_the_bias_for_each_unit_of_t_is_that_of_least_squares(kernel, order):
    x = (np.arange(20_000) + 0.5) / 20_000
    design, shape = np.vander(x, order + 1), KERNELS[kernel](2.5**0.5 * x)
    weights = np.linalg.solve(design.T * shape @ design, design.T * shape)[-1]
    for degree, ours in enumerate(bias_per_t(KERNELS[kernel], order, 0), order + 1):
        misfit = np.polynomial.Legendre.basis(degree, domain=[0, 1])
        bias = abs(weights @ misfit(x) - misfit(0)) / np.linalg.norm(weights)
        assert ours == float(f"{bias / np.linalg.norm(misfit(x)) * 2.5 ** (order / 2 + 0.75):.2g}")


def test_a_request_past_the_limit_is_refused_before_any_fit(monkeypatch):
    monkeypatch.setattr("bwsnooping.designs.rd.falsification.fitting.Fits.fit", None)
    x, *columns = np.random.default_rng(0).normal(size=(201, 300))
    with pytest.raises(bws.InputError, match=r"166 covariates or levels .* got 200"):
        bws.rd_balance(np.array(columns).T, x)
    with pytest.raises(bws.InputError, match=r"166 false cutoffs .* got 180"):
        bws.rd_placebos(columns[0], x, cutoffs=np.linspace(0.1, 1, 180))
    with pytest.raises(bws.InputError, match=r"5 pairs of groups .* got 6"):
        bws.rd_subgroups(columns[0], x, by=np.arange(300) % 4, n_grid=400)


def test_covariates_that_are_constant_in_the_range_do_not_count_toward_the_limit():
    x, *columns = np.random.default_rng(0).normal(size=(8, 600))
    tested = {f"z{i}": own * (abs(x) > 1.5 if i else 1) for i, own in enumerate(columns)}
    with pytest.warns(errors.SparseWindowWarning, match="Left out z"):
        check = bws.rd_balance(tested, x, h_range=(0.5, 1), n_grid=300)
    assert list(check.table.covariate) == ["z0"]
