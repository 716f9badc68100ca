"""Every command gives what its function gives."""

import inspect
import pickle
import warnings
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from command_line import assert_same, json_of, run, synthetic_table, table_of

import bwsnooping as bws
from bwsnooping import replication, validation
from bwsnooping.cli import main
from bwsnooping.notes import warning_of

DATA = synthetic_table()
RD = "rd data.csv --y y --x x --h-range 0.3 1 --n-grid 6"
GRID = {"h_range": (0.3, 1), "n_grid": 6}
FUNCTIONS = {
    "rd": "rd_band",
    "effect": "rd_effect",
    "estimate": "rd_estimate",
    "report": "rd_report",
    "manipulation": "manipulation_test",
    "manipulation-band": "manipulation_band",
    "balance": "rd_balance",
    "placebos": "rd_placebos",
    "subgroups": "rd_subgroups",
    "efficiency": "efficiency_bound",
    "validate": "validate",
    "bandwidth": "select_bandwidth",
    "binned": "rd_plot",
    "honest": "rd_honest",
    "sensitivity": "smoothness_sensitivity",
    "smoothness-bound": "smoothness_bound",
    "max-smoothness": "max_smoothness",
    "ate": "trimmed_ate_band",
    "late": "late_band",
    "mean": "mean_band",
    "density": "density_band",
    "cv": "coverage",
    "adjust": "adjust",
    "breakdown": "breakdown_ratio",
    "simulate": "simulate_coverage",
    "replicate": "replicate",
}
YX = {"y": "y", "x": "x"}
# A command, its flags, and the same as the function's arguments.
CASES = [
    ("rd", "--y y --x x", YX),
    (
        "rd",
        "--y y --x x --cutoff 0.01 --bandwidths 0.5,0.9 --bandwidths 0.7 --kernel uniform --order 2"
        " --deriv 1 --rho 0.8 --left-ratio 1.1 --neighbors 5 --alpha 0.1 --alternative less",
        {**YX, "cutoff": 0.01, "bandwidths": [0.5, 0.7, 0.9], "kernel": "uniform", "order": 2}
        | {"deriv": 1, "rho": 0.8, "left_ratio": 1.1, "neighbors": 5, "alpha": 0.1}
        | {"alternative": "less"},
    ),
    (
        "rd",
        "--y y --x x --h-range 0.3 1 --n-grid 6 --treatment d --covariates z,group --weights w"
        " --cluster school --critical design --threads 1",
        {**YX, **GRID, "treatment": "d", "covariates": ["z", "group"], "weights": "w"}
        | {"cluster": "school", "critical": "design"},
    ),
    (
        "rd",
        "--y y --x x --h-range 0.3 1 --n-grid 6 --treatment d --smoothness 2,0.5 --vce hc1"
        " --smoothness-class taylor",
        {**YX, **GRID, "treatment": "d", "smoothness": (2, 0.5), "vce": "hc1"}
        | {"smoothness_class": "taylor"},
    ),
    ("rd", "--y y --x x --smoothness rot", {**YX, "smoothness": "rot"}),
    (
        "rd",
        "--y y --x x --h-range 0.3 1 --n-grid 6 --treated below --donut 0.01 --absorb group"
        " --no-small-sample --reference mserd",
        {**YX, **GRID, "treated": "below", "donut": 0.01, "absorb": ["group"]}
        | {"small_sample": False, "reference": "mserd"},
    ),
    ("effect", "--y y --x x --treatment d", {**YX, "treatment": "d"}),
    (
        "effect",
        "--y y --x x --smoothness 2 --h-range 0.3 1",
        {**YX, "smoothness": 2, "h_range": (0.3, 1)},
    ),
    ("estimate", "--y y --x x --cluster school", {**YX, "cluster": "school"}),
    ("manipulation", "--x x --bandwidth 0.4,0.5", {"x": "x", "bandwidth": (0.4, 0.5)}),
    ("manipulation-band", "--x x --h-range 0.3 1 --n-grid 6", {"x": "x", **GRID}),
    ("balance", "--x x --covariates z --n-grid 3", {"x": "x", "covariates": ["z"], "n_grid": 3}),
    (
        "placebos",
        "--y y --x x --cutoffs 0.5 --donuts 0.02 --n-grid 3",
        {**YX, "cutoffs": [0.5], "donuts": [0.02], "n_grid": 3},
    ),
    ("subgroups", "--y y --x x --by group --n-grid 3", {**YX, "by": "group", "n_grid": 3}),
    (
        "efficiency",
        "--y y --x x --smoothness 2 --criterion one-sided",
        {**YX, "smoothness": 2, "criterion": "one-sided"},
    ),
    ("bandwidth", "--y y --x x", YX),
    (
        "bandwidth",
        "--y y --x x --method mserd --treatment d",
        {**YX, "method": "mserd", "treatment": "d"},
    ),
    (
        "binned",
        "--y y --x x --bins 5,7 --alpha 0.1",
        {**YX, "bins": (5, 7), "alpha": 0.1, "draw": False},
    ),
    (
        "honest",
        "--y y --x x --smoothness 3 --criterion length",
        {**YX, "smoothness": 3, "criterion": "length"},
    ),
    (
        "sensitivity",
        "--y y --x x --smoothness-range 1 9 --n-grid 3",
        {**YX, "smoothness_range": (1, 9), "n_grid": 3},
    ),
    ("smoothness-bound", "--y y --x x --group-size 100", {**YX, "group_size": 100}),
    ("max-smoothness", "--y y --x x --bandwidth 0.5", {**YX, "bandwidth": 0.5}),
    (
        "ate",
        "--y y --treatment d --covariates x,group --method aipw --bandwidths 0,0.2",
        {"y": "y", "treatment": "d", "covariates": ["x", "group"], "method": "aipw"}
        | {"bandwidths": [0, 0.2]},
    ),
    (
        "ate",
        "--y y --treatment d --covariates x --vce bootstrap --n-draws 50 --seed 3 --n-jobs 1",
        {"y": "y", "treatment": "d", "covariates": ["x"], "vce": "bootstrap", "n_draws": 50}
        | {"seed": 3, "n_jobs": 1},
    ),
    (
        "late",
        "--y y --treatment d --instrument x --h-range 0.3 0.9",
        {"y": "y", "treatment": "d", "instrument": "x", "h_range": (0.3, 0.9)},
    ),
    (
        "mean",
        "--y y --x x --at -1 --support -1 inf --h-range 0.3 1 --n-grid 6",
        {**YX, **GRID, "at": -1, "support": (-1, None)},
    ),
    ("density", "--x x --at 0 --h-range 0.3 0.9", {"x": "x", "at": 0, "h_range": (0.3, 0.9)}),
]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)


def function_of(command):
    home = {"replicate": replication, "validate": validation}.get(command, bws)
    return getattr(home, FUNCTIONS[command])


@pytest.mark.parametrize(("command", "flags", "arguments"), CASES, ids=[case[0] for case in CASES])
def test_command_equals_its_function_in_every_format(command, flags, arguments):
    with warnings.catch_warnings(action="ignore", category=bws.BwsnoopingWarning):
        result = function_of(command)(data=DATA, **arguments)
        line = f"{command} data.csv {flags}"
        assert_same(table_of(line), result.table)
        # A warning goes to standard error, and is not repeated as a note.
        notes = tuple(note for note in result.notes if not warning_of(note))
        assert run(line).stdout.split() == replace(result, notes=notes).summary().split()
        assert r"\bottomrule" in run(f"{line} --format latex").stdout
        assert json_of(line)["settings"]["function"] == FUNCTIONS[command]


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
@pytest.mark.parametrize(
    ("command", "flags", "arguments"),
    [case for case in CASES if FUNCTIONS[case[0]].endswith("_band")],
)
def test_bands_pickle_and_rerun_from_their_json(command, flags, arguments):
    band = function_of(command)(data=DATA, **arguments)
    copy = pickle.loads(pickle.dumps(band))
    assert copy.summary() == band.summary()
    assert_same(copy.at(band.path.bandwidth), band.table)
    settings = json_of(f"{command} data.csv {flags}")["settings"]
    rerun = getattr(bws, settings.pop("function"))(data=DATA, **settings)
    assert_same(rerun.table, band.table)


@pytest.mark.parametrize("command", FUNCTIONS)
def test_every_argument_has_a_flag_with_the_same_default(command):
    flags = {parameter.name: parameter for parameter in main.commands[command].params}
    for name, argument in inspect.signature(function_of(command)).parameters.items():
        if (
            name in ("data", "ax", "draw", "progress", "n_draws")
            or argument.kind is argument.VAR_KEYWORD
        ):
            continue
        default = flags[name].to_info_dict()["default"]
        if name == "small_sample" and default is None:
            default = flags[name].callback(None, None, None)
        if command == "estimate" and name in ("method", "small_sample"):
            # These flags spell the same defaults otherwise, so compare what they lead to.
            expected = bws.rd_estimate(data=DATA, **YX).settings[name]
            assert json_of("estimate data.csv --y y --x x")["settings"][name] == expected
        elif argument.default not in (argument.empty, None):
            (default,) = default if flags[name].multiple else [default]
            assert default == argument.default or str(argument.default) in (
                default,
                f"{default}.0",
            ), name
        elif argument.default is None:
            assert default is None, name


def test_every_command_is_tested_and_has_help():
    assert set(main.commands) == {*FUNCTIONS, "datasets", "translate"}
    for command in main.commands:
        assert run(f"{command} --help").stdout.startswith(f"Usage: bwsnooping {command}")
    assert "..." not in run("--help").stdout.split("Commands:")[1]
    assert run("--version").stdout == f"bwsnooping {bws.__version__}\n"


def test_lee_gives_the_papers_interval():
    content = json_of("rd --dataset lee08 --h-range 2 40 --order 2 --at-h 29.3869 --p-values")
    (row,) = content["table"]
    assert (row["estimate"], row["se"]) == pytest.approx((6.6809, 1.1166), abs=5e-5)
    assert (row["uniform_lower"], row["uniform_upper"]) == pytest.approx((3.82, 9.54), abs=0.01)
    assert row["pointwise_p_value"] < row["adjusted_p_value"] < 1e-6


def test_several_specifications_give_a_joint_band(tmp_path):
    bands = {
        f"{y}, order {order}": bws.rd_band(y, "x", data=DATA, order=order, **GRID)
        for y in ("y", "other")
        for order in (1, 2)
    }
    line = f"{RD} --y other --order 1,2"
    assert_same(table_of(line), bws.joint_band(bands).table)
    assert list(json_of(line)["bands"]) == list(bands)
    assert "other, order 2 & " in run(f"{line} --format latex").stdout
    assert "other, order 2  1,500" in run(f"{line} --plot joint.svg").stdout
    assert (tmp_path / "joint.svg").stat().st_size
    separate = table_of(f"{line} --separate").drop(columns="specification")
    assert_same(separate, pd.concat([band.table for band in bands.values()], ignore_index=True))


def test_a_date_cutoff_counts_bandwidths_in_days():
    days = (DATA.x * 300).round()
    dates = pd.Timestamp("2020-03-01") + pd.to_timedelta(days, unit="D")
    pd.DataFrame({"y": DATA.y, "when": dates.dt.strftime("%d.%m.%Y")}).to_csv("a.csv", index=False)
    line = "rd a.csv --y y --x when --cutoff 2020-03-01 --date-format dmy --bandwidths 99,200"
    expected = bws.rd_band(DATA.y, days, bandwidths=[99, 200], critical="design")
    assert_same(table_of(f"{line} --critical design"), expected.table)


def test_all_covariates_are_the_other_columns():
    DATA[["y", "d", "x", "group"]].to_csv("a.csv", index=False)
    line = "ate a.csv --y Y --treatment D"
    assert_same(table_of(f"{line} --all-covariates"), table_of(f"{line} --covariates x,group"))


def test_critical_values_and_coverage():
    table = table_of("cv 1 20 --kernel uniform --order 0 --interior --cv 2.5")
    process = {"kernel": "uniform", "order": 0, "boundary": False}
    np.testing.assert_allclose(table.critical_value, bws.critical_value([1, 20], **process))
    np.testing.assert_allclose(table.coverage, bws.coverage([1, 20], cv=2.5, **process))
    assert table_of("cv --ratio 1 --coverage").coverage[0] == pytest.approx(0.95)
    finite = table_of("cv --bandwidths 0.5,1,2 --order 0")
    assert finite.critical_value[0] == pytest.approx(2.23, abs=0.005)


def test_adjust_and_breakdown():
    expected = bws.adjust(-3, 1.2, 4, alternative="less")
    (row,) = json_of("adjust --estimate -3 --se 1.2 --ratio 4 --alternative less")["table"]
    assert (row["lower"], row["upper"]) == ("-Infinity", expected.upper)
    assert "(1.040, 4.960)" in run("adjust --estimate 3 --se 1 --ratio 1").stdout
    found = table_of("breakdown --estimate 2.4 --se 1").breakdown_ratio[0]
    assert found == pytest.approx(bws.breakdown_ratio(2.4, 1))
    assert "not significant" in run("breakdown --estimate 1 --se 1").stdout
    assert "every ratio" in run("breakdown --estimate 9 --se 1").stdout


def test_simulate():
    expected = bws.simulate_coverage("snooping-2", draws=20, n_grid=5, seed=2, n_jobs=1)
    line = "simulate snooping-2 --draws 20 --n-grid 5 --seed 2 --n-jobs 1"
    assert_same(table_of(line), expected.table)
    assert json_of(line)["pointwise"] == expected.pointwise.tolist()


def test_replicate(tmp_path):
    assert run("replicate out --only table-1 --no-download").stdout
    assert any("table-1" in path.name for path in (tmp_path / "out").iterdir())


def test_datasets_lists_names_and_credits():
    assert list(table_of("datasets").name) == list(bws.datasets.DATASETS)
    assert "Lee (2008)" in run("datasets").stdout


@pytest.mark.parametrize(
    ("line", "start"),
    [
        (f"{RD} --plot a.png", b"\x89PNG"),
        ("binned data.csv --y y --x x --plot a.pdf", b"%PDF"),
        ("sensitivity data.csv --y y --x x --n-grid 3 --plot a.svg", b"<?xml"),
    ],
)
def test_plots(tmp_path, line, start):
    run(line)
    assert (tmp_path / line.split()[-1]).read_bytes().startswith(start)
