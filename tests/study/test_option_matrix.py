"""Every RD entry point takes each option that applies to it, under one name and with help."""

import inspect

import numpy as np
import pytest

import bwsnooping as bws
from bwsnooping import parameters
from bwsnooping.cli import main

STUDY = inspect.signature(bws.RdStudy).parameters
# `labels` is for the functions whose results go into tables and figures.
SHARED = set(STUDY) - {"y", "x", "labels"}
SHARP = {"treatment", "treatment_level"}
CONTROLS = {"covariates", "categorical", "absorb"}
VARIANCE = {"vce", "neighbors", "exact_ties"}
LOCAL_LINEAR = {"order", "deriv"}
NO_INTERVAL = {"small_sample", "alpha", "alternative"}
# The density is that of x alone, and its test has a jackknife variance and one thread.
DENSITY = (
    SHARP | CONTROLS | VARIANCE | {"weights", "donut", "serial", "deriv", "small_sample", "threads"}
)
# By function: its command, its method of a study, and the shared options that do not apply to it.
MATRIX = {
    "rd_effect": ("effect", "effect", set()),
    "rd_estimate": ("estimate", "estimate", set()),
    "rd_band": ("rd", "band", set()),
    "rd_bands": ("rd", None, set()),
    "rd_report": ("report", "report", {"alternative"}),
    "select_bandwidth": ("bandwidth", "bandwidth", NO_INTERVAL),
    "rd_plot": (
        "binned",
        "plot",
        SHARP | VARIANCE | {"deriv"} | NO_INTERVAL - {"alpha"},
    ),
    "rd_balance": ("balance", "balance", SHARP | {"alternative"}),
    "rd_placebos": ("placebos", "placebos", {"alternative"}),
    "rd_subgroups": ("subgroups", "subgroups", {"alternative"}),
    "manipulation_test": ("manipulation", "manipulation", DENSITY | {"alternative"}),
    "manipulation_band": ("manipulation-band", "manipulation_band", DENSITY),
    "rd_honest": ("honest", "honest", LOCAL_LINEAR),
    "smoothness_sensitivity": ("sensitivity", None, LOCAL_LINEAR | {"small_sample"}),
    "max_smoothness": ("max-smoothness", None, SHARP | LOCAL_LINEAR | {"small_sample"}),
    "smoothness_bound": (
        "smoothness-bound",
        None,
        SHARP | LOCAL_LINEAR | {"kernel", "small_sample", "alternative"},
    ),
    # Its theorem is for independent rows without covariates, and it reports no estimate.
    "efficiency_bound": (
        "efficiency",
        None,
        SHARED - {"data", "cutoff", "treated", "donut", "weights", "alpha", "threads"},
    ),
}
# A released default that is a function's own.
OWN_DEFAULTS = {"order", "kernel", "alpha", "covariates"}
NO_FLAG = {"data", "outcomes", "ax", "draw"}


def named(function):
    listed = inspect.signature(function).parameters
    return {name: one for name, one in listed.items() if one.kind != one.VAR_KEYWORD}


@pytest.mark.parametrize("name", MATRIX)
def test_signature_flags_and_help(name):
    function, (command, _, left_out) = getattr(bws, name), MATRIX[name]
    taken = named(function)
    with pytest.raises(TypeError, match="has no argument 'options'"):
        function(options={})
    assert SHARED - set(taken) == left_out
    for option in SHARED & set(taken) - OWN_DEFAULTS:
        assert taken[option].default == STUDY[option].default, option
    assert set(taken) - NO_FLAG <= {flag.name for flag in main.commands[command].params}
    assert set(taken) <= set(parameters.entries(function.__doc__))
    assert "As in `" not in "".join(parameters.entries(function.__doc__).values())


@pytest.mark.parametrize("name", [name for name, (_, method, _) in MATRIX.items() if method])
def test_a_method_takes_its_functions_own_options(name):
    method = getattr(bws.RdStudy, MATRIX[name][1])
    ours, theirs = named(method), named(getattr(bws, name))
    for option in set(theirs) - set(STUDY):
        assert ours[option].default == theirs[option].default, option
    assert set(ours) - {"self"} <= set(parameters.entries(method.__doc__))


def test_the_study_describes_every_argument():
    assert set(STUDY) == set(parameters.entries(bws.RdStudy.__doc__))


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
@pytest.mark.parametrize("name", [name for name, row in MATRIX.items() if "vce" not in row[2]])
@pytest.mark.usefixtures("blank_figures")
def test_an_unused_option_gets_the_same_note_everywhere(name):
    x, y = np.random.default_rng(0).normal(size=(2, 500))
    own = {
        "rd_subgroups": {"by": np.arange(500) % 2},
        "select_bandwidth": {"method": "mserd"},
        "smoothness_sensitivity": {"n_grid": 2},
    }
    found = getattr(bws, name)(y, x, vce="hc1", neighbors=5, **own.get(name, {}))
    found = next(iter(found.values())) if name == "rd_bands" else found
    notes = found.sections["estimate"].notes if name == "rd_report" else found.notes
    assert sum(note.startswith("neighbors has no effect here") for note in notes) == 1


@pytest.mark.parametrize("name", [name for name in MATRIX if "treatment" not in MATRIX[name][2]])
def test_rdrobusts_word_leads_to_ours(name):
    with pytest.raises(TypeError, match=rf"{name}\(\) has no argument 'fuzzy'.*'treatment'"):
        getattr(bws, name)("y", "x", fuzzy="d")
