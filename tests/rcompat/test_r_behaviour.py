"""Look-ups, warnings, refusals, figures, lazy loading and Ctrl-C."""

import _thread
import io
import signal
import subprocess
import sys
import threading
import time
import warnings

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from matplotlib import pyplot

import bwsnooping as bws
from bwsnooping.errors import InputError, RKernelWarning, UndercoverageWarning
from bwsnooping.rcompat import simulation
from bwsnooping.rcompat.equivalent import DESIGNS

SMALL = {"S": 50, "T": 200}
RD = "triangular", True, 1


@pytest.fixture(scope="module")
def cvs():
    return bws.snoopingcvs


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


@given(ratio=st.floats(1, 99.99), design=st.sampled_from(DESIGNS), alpha=st.sampled_from([1, 5]))
def test_a_look_up_follows_the_rule_of_r(cvs, ratio, design, alpha):
    rows = cvs[cvs["t"].between(ratio, 1.01 * ratio) & (cvs["level"] == 1 - alpha / 100)]
    row = rows.groupby(["kernel", "boundary", "order"], observed=True).first().loc[design]
    for column in simulation.STATISTICS:
        flags = column.endswith("onesided"), column.startswith("ua")
        assert bws.SnoopingCV(ratio, *design, *flags, alpha / 100) == row[column]


@pytest.mark.parametrize(
    ("ratio", "alpha", "simulates"),
    [(99.99999999999996, 0.05, False), (2, 1 - 0.95, False), (100, 0.05, True), (2, 0.06, True)],
)
def test_it_says_when_it_simulates(ratio, alpha, simulates, caplog):
    bws.SnoopingCV(ratio, *RD, alpha=alpha, **SMALL)
    assert ("Simulating" in caplog.text) == simulates


@pytest.mark.parametrize(
    "call",
    [
        lambda: bws.SnoopingCV(100, "uniform", True, 1, **SMALL),
        lambda: bws.SnoopingCV(2, "uniform", False, 2, coverage=True, alpha=0.2, **SMALL),
        lambda: bws.SnoopingCV(2, lambda u: abs(u) < 1, **SMALL),
        lambda: bws.SnoopingCV(1e5, *RD, **SMALL),
        lambda: bws.SnoopingCV(1e300, *RD, **SMALL),
        lambda: bws.DFSnoopingCV(50, 200, 3),
        lambda: bws.GridSnoopingCV(50, 200, 3, bws.EqKern()),
        lambda: bws.TableSnoopingCVNearBd([2, 3], "uniform", [0, 1], ngr=3, **SMALL),
        lambda: bws.TableSnoopingCVNearBd(2, db=1e6, ngr=3, **SMALL),
    ],
)
def test_a_value_known_to_undercover_comes_with_one_warning(call):
    with pytest.warns(UndercoverageWarning, match="critical_value") as caught:
        call()
    assert [warning.filename for warning in caught] == [__file__]


def test_a_loop_shows_the_warning_once():
    with warnings.catch_warnings(record=True, action="default") as caught:
        for ratio in (100, 110, 120):
            bws.SnoopingCV(ratio, "uniform", True, 1, **SMALL)
    assert len(caught) == 1


def test_a_high_order_near_a_boundary_warns_of_the_integration():
    with pytest.warns(RKernelWarning, match="Above order 4"):
        bws.TableSnoopingCVNearBd(2, db=1, order=5, ngr=2, **SMALL)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.UndercoverageWarning")
@pytest.mark.parametrize(
    ("ratio", "order", "covers"), [(2, 0, 0.944), (20, 0, 0.944), (100, 1, 0.93), (1e5, 1, 0.86)]
)
def test_the_uniform_kernel_undercovers_as_the_manual_says(ratio, order, covers):
    value = bws.SnoopingCV(ratio, "uniform", True, order)
    assert bws.coverage(ratio, "uniform", order=order, cv=value) == pytest.approx(covers, abs=0.005)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("SnoopingCV", (0.5, *RD), "bwratio must be at least 1"),
        ("SnoopingCV", (np.nan, *RD), "bwratio"),
        ("SnoopingCV", (1e305, *RD), "bwratio must be at most"),
        ("SnoopingCV", ([2, 3], *RD), "bwratio"),
        ("SnoopingCV", (2, "triangle", True, 1), "Did you mean 'triangular'"),
        ("SnoopingCV", (2, "triangular"), "needs boundary and order"),
        ("SnoopingCV", (2, "triangular", "FALSE", 1), "boundary must be True or False"),
        ("SnoopingCV", (2, "triangular", True, 3), "order"),
        ("SnoopingCV", (2, *RD, 0.05), "onesided"),
        ("SnoopingCV", (2, *RD, False, False, 5), "alpha"),
        ("SnoopingCV", (200, *RD, False, False, 0.05, 0), "S must"),
        ("SnoopingCV", (2, lambda u: 0 * u), "kernel is zero"),
        ("SnoopingCV", (2, lambda u: np.sqrt(1 - u)), "finite"),
        ("SnoopingCV", (2, lambda u: "one"), "kernel must"),
        ("SnoopingCV", (2, lambda u: 1j * u), "kernel must"),
        ("SnoopingCV", (2, lambda: 1), "kernel must"),
        ("EVSnoopingCV", ([2, 0.9], *RD), "at least 1"),
        ("EVSnoopingCV", ([], *RD), "bwratio"),
        ("EVSnoopingCV", (2, lambda u: abs(u) < 0.5), "jumps inside"),
        ("DFSnoopingCV", (9, 9, [1, 2, 5]), "reciprocals"),
        ("DFSnoopingCV", (9, 9, [1, 0]), "reciprocals"),
        ("GridSnoopingCV", (9, 9, 3, "triangular"), "EqKern"),
        ("TableSnoopingCVNearBd", (2,), "db is required"),
        ("TableSnoopingCVNearBd", (0.5, "triangular", 1), "bwratios must be at least 1"),
        ("TableSnoopingCVNearBd", (2, "triangular", -1), "db must"),
        ("SnoopingCVNearBd", (9, 9, 2, "triangular", 1, [0, 1], 3), "db must"),
        ("SnoopingTablesGraphs", (None,), "DataFrame"),
    ],
)
def test_bad_input_is_named(name, values, message):
    with pytest.raises(InputError, match=message):
        getattr(bws, name)(*values)


@pytest.mark.parametrize(
    ("name", "values", "message"),
    [
        ("SnoopingCV", (200, *RD, False, False, 0.05, 1e12), "S must"),
        ("DFSnoopingCV", (10, 1e7, 10), "T must"),
        ("DFSnoopingCV", (10, 10, 1e9), "ngr must"),
        ("DFSnoopingCV", (1e7, 1e5, 2), "S times T"),
        ("DFSnoopingCV", (1e7, 10, 1000), "S times the grid"),
        ("DFSnoopingCV", (10, 1e6, 1000), "T times the grid"),
        ("GridSnoopingCV", (9, 9, 3, abs, np.linspace(0.1, 0.2, 101)), "alpha"),
        ("TableSnoopingCVNearBd", (range(1, 200), "triangular", range(200)), "39,800 cells"),
    ],
)
def test_an_oversized_simulation_is_refused(name, values, message):
    with pytest.raises(InputError, match=message):
        getattr(bws, name)(*values)


def test_extreme_values_keep_the_shape_of_the_ratios():
    values = bws.EVSnoopingCV([2, 100], *RD)
    assert values.tolist() == [bws.EVSnoopingCV(2, *RD), bws.EVSnoopingCV(100, *RD)]


def test_figures_draw_the_rows_asked_for(cvs):
    result = bws.SnoopingTablesGraphs(cvs, maxratio=5, orders=1)
    for name, column in (("cv", "twosided"), ("cov", "ua.twosided")):
        for place in ("interior", "boundary"):
            rows = cvs.query("t <= 5 and order == 1 and level == 0.95")
            rows = rows[rows["boundary"] == (place == "boundary")]
            drawn = [line.get_xydata() for line in result[f"{name}.{place}"].axes[0].get_lines()]
            np.testing.assert_array_equal(np.vstack(drawn), rows[["t", column]])
    assert result.cv_boundary is result["cv.boundary"]
    assert not hasattr(result, "cv")


def test_tables_take_a_shuffled_part_of_the_rows(cvs):
    part = cvs.query("kernel == 'triangular' and t < 4.5").sample(frac=1, random_state=0)
    table = bws.SnoopingTablesGraphs(part)["table.twosided"]
    assert list(table) == ["boundary", "order", "t", "0.9t", "0.95t", "0.99t"]
    assert table["0.95t"].iloc[-1] == bws.SnoopingCV(4, "triangular", True, 2)


def test_tables_refuse_what_they_cannot_print(cvs):
    with pytest.raises(InputError, match=r"99\.9 in place of 100"):
        bws.SnoopingTablesGraphs(cvs, bwr_print=[2, 100])
    with pytest.raises(InputError, match="no column 'level'"):
        bws.SnoopingTablesGraphs(cvs.drop(columns="level"))
    with pytest.raises(InputError, match="two values"):
        bws.SnoopingTablesGraphs(cvs.assign(order=0))


def test_the_extreme_value_figure_has_both_curves_in_each_panel():
    panels = bws.PlotEVSnoopingCV().axes
    assert [panel.get_title() for panel in panels[::5]] == [
        "Uniform, order 0",
        "Epanechnikov, order 1",
    ]
    gaussian, extreme = (line.get_xydata() for line in panels[4].get_lines())
    assert gaussian[0].tolist() == [20, bws.SnoopingCV(20, *RD)]
    assert extreme[-1].tolist() == [99, bws.EVSnoopingCV(99, *RD)]


def test_a_look_up_loads_nothing_heavy():
    script = (
        "import sys; from bwsnooping import SnoopingCV; SnoopingCV(2, 'uniform', True, 1);"
        "print({'pandas', 'scipy', 'matplotlib', 'pyreadr', 'pooch'} & set(sys.modules))"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "set()"


def test_changing_the_table_changes_no_look_up():
    before, copy = bws.SnoopingCV(2, *RD), bws.snoopingcvs
    copy.loc[:, "twosided"] = 0.0
    assert bws.SnoopingCV(2, *RD) == before
    assert bws.snoopingcvs["twosided"].min() > 1


@pytest.mark.parametrize("name", ["rhc", "nsw"])
def test_the_data_sets_of_r_are_attributes(name, dataset):
    assert dataset(name).equals(getattr(bws, name))


@pytest.mark.parametrize("terminal", [True, False])
def test_progress_shows_on_a_terminal_only(terminal, monkeypatch):
    stream = type("Stream", (io.StringIO,), {"isatty": lambda self: terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(simulation, "_NUMBERS_WORTH_A_BAR", 1)
    bws.GridSnoopingCV(50, 200, 3, bws.EqKern(*RD))
    assert ("%|" in stream.getvalue()) == terminal


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.UndercoverageWarning")
@pytest.mark.parametrize(
    "call",
    [
        lambda: bws.DFSnoopingCV(1e6, 1e5, 10),
        lambda: bws.DFSnoopingCV(20_000, 10, 20_000),
        lambda: bws.SnoopingCV(2, lambda u: abs(u) < 1, S=1e7, T=1e4),
    ],
    ids=["drawing", "summarising", "function"],
)
def test_ctrl_c_stops_a_long_run_and_its_threads(call, monkeypatch):
    monkeypatch.setattr(simulation, "thread_count", lambda: 2)
    others = set(threading.enumerate())
    timer = threading.Timer(0.7, _thread.interrupt_main)
    # A shell starts background jobs with the signal ignored.
    handler = signal.signal(signal.SIGINT, signal.default_int_handler)
    start = time.process_time()
    try:
        timer.start()
        with pytest.raises(KeyboardInterrupt):
            call()
    finally:
        timer.cancel()
        signal.signal(signal.SIGINT, handler)
    for thread in set(threading.enumerate()) - others:
        thread.join()
    # Two cores for 0.7 s before the signal and 1 s after; a whole run takes minutes.
    assert time.process_time() - start < 3.4


HOSTILE = st.sampled_from(
    [
        0,
        1,
        2,
        3,
        -1,
        0.5,
        1e-320,
        1e300,
        10**400,
        np.nan,
        np.inf,
        None,
        True,
        "2",
        [],
        [[2]],
        [1, 2],
    ]
)
SOUND_CALLS = {
    "SnoopingCV": (200, *RD, False, False, 0.05, 20, 20),
    "EVSnoopingCV": (200, *RD, False, 0.05),
    "DFSnoopingCV": (20, 20, 3),
    "GridSnoopingCV": (20, 20, 3, lambda u: np.maximum(1 - u, 0), 0.05),
    "SnoopingCVNearBd": (20, 20, 2, "triangular", 1, 0.5, 3, 0.05),
}


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
@pytest.mark.parametrize("name", SOUND_CALLS)
@given(data=st.data())
def test_hostile_arguments_give_finite_numbers_or_our_error(name, data):
    values = list(SOUND_CALLS[name])
    values[data.draw(st.integers(0, len(values) - 1))] = data.draw(HOSTILE)
    try:
        result = getattr(bws, name)(*values)
    except InputError:
        return
    assert np.isfinite(result[list(simulation.STATISTICS)] if np.ndim(result) == 2 else result).all(
        axis=None
    )
