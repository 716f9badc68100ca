import os
from pathlib import Path

import matplotlib
import pytest
from hypothesis import HealthCheck, settings

# For the workers: OpenBLAS's idle threads would spin on the cores that other tests need.
os.environ.setdefault("OPENBLAS_THREAD_TIMEOUT", "12")
matplotlib.use("Agg")
settings.register_profile(
    "seeded",
    derandomize=True,
    deadline=None,
    database=None,
    max_examples=40,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")


@pytest.fixture(scope="session")
def reference():
    """Reads a table of recorded numbers from bwsnooping/validation/tables."""
    from bwsnooping.validation import recorded

    return recorded


@pytest.fixture(scope="session")
def data_file():
    """Finds one of other people's data files, or skips the test."""

    def find(name):
        folder = os.environ.get("BWSNOOPING_DATA")
        if not folder or not (Path(folder) / name).is_file():
            pytest.skip(f"set BWSNOOPING_DATA to a folder that holds {name}")
        return Path(folder) / name

    return find


@pytest.fixture(scope="session")
def dataset():
    """Loads a named data set, or skips the test. It never downloads."""

    def load(name):
        from bwsnooping import datasets

        try:
            return datasets.load(name, download=False)
        except datasets.DatasetUnavailableError:
            pytest.skip(f"set BWSNOOPING_DATA to a folder that holds the data set {name}")

    return load


@pytest.fixture
def blank_figures(monkeypatch):
    """For tests of a report's numbers and words: drawing takes most of its time."""
    from bwsnooping.designs.rd.report import parts, pictures, section

    for module in (parts, pictures):
        monkeypatch.setattr(
            module, "drawn", lambda name, caption, _: section.Picture(name, caption, "", b"")
        )
