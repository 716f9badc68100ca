"""What a release offered and stored keeps working. `record.py` made each folder here."""

import importlib
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import bwsnooping as bws
from bwsnooping import _compat
from bwsnooping.bandwidth import ik_bandwidth
from bwsnooping.kernels import KERNELS

HERE = Path(__file__).parent
RELEASES = sorted(path.parent for path in HERE.glob("*/record.json"))
STORED_RESULTS = {"4490452": 13, "bfc087e": 26}


# The samples were pickled under pandas 3, whose columns of text pandas 2.2 cannot read.
READS_TEXT_COLUMNS = pd.__version__ >= "2.3"
needs_text_columns = pytest.mark.skipif(not READS_TEXT_COLUMNS, reason="needs pandas 2.3 or later")
PICKLES = [
    pytest.param(path, marks=[needs_text_columns] if b"StringDtype" in path.read_bytes() else [])
    for path in sorted(HERE.glob("*/*.pickle"))
]


def run(*arguments):
    done = subprocess.run([sys.executable, *arguments], capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def test_every_release_has_its_record_and_all_its_pickles():
    assert {own.name: len(list(own.glob("*.pickle"))) for own in RELEASES} == STORED_RESULTS


@pytest.mark.parametrize("release", RELEASES, ids=lambda folder: folder.name)
@needs_text_columns
def test_names_flags_pickles_and_json(release):
    said = run(HERE / "record.py", "check", release)
    assert f" {STORED_RESULTS[release.name]} stored results; broken: []" in said


@pytest.mark.parametrize("path", PICKLES, ids=lambda path: f"{path.parent.name}-{path.stem}")
def test_an_old_pickle_is_whole_and_is_stored_again_in_todays_format(path):
    old = pickle.loads(path.read_bytes())
    stored = pickle.dumps(old)
    texts = [value for _, value, _ in pickletools.genops(stored) if isinstance(value, str)]
    assert [text for text in texts if text.startswith("bwsnooping.")] == []
    again = pickle.loads(stored)
    assert (again.summary(), again.to_json()) == (old.summary(), old.to_json())
    if isinstance(old, bws.Band):
        assert np.sqrt(again.covariance.diagonal()) == pytest.approx(old.table.se, rel=1e-7)


def test_an_old_band_keeps_its_reference_bandwidth():
    band = pickle.loads((HERE / "4490452" / "sharp.pickle").read_bytes())
    rng = np.random.default_rng(1)
    x, (u, e, z) = rng.uniform(-1, 1, 600), rng.normal(size=(3, 600))
    y = x + (u + 2.5 * (x >= 0) > 1.2) + 0.3 * z + e
    expected = ik_bandwidth(y, x, 0.0, KERNELS["triangular"])
    assert band.reference.bandwidth == pytest.approx(expected, rel=1e-12)


def test_every_former_path_leads_somewhere():
    for former, now in _compat._MOVED_MODULES.items():
        assert importlib.import_module(f"bwsnooping.{former}")
        assert importlib.import_module(f"bwsnooping.{now}")
    for former in _compat._MOVED_NAMES:
        module, _, name = former.rpartition(".")
        assert callable(getattr(importlib.import_module(f"bwsnooping.{module}"), name))


def test_documented_paths_work_after_a_bare_import():
    names = "critical.Adjustment critical.tail_probability band.Reference designs.joint.JointBand"
    run("-c", "import bwsnooping as bws; " + "; ".join(f"bws.{name}" for name in names.split()))
