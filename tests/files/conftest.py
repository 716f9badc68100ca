from pathlib import Path

import pandas as pd
import pytest

from bwsnooping import read_table

INPUTS = Path(__file__).parents[1] / "inputs"


@pytest.fixture(scope="session")
def inputs():
    return INPUTS


@pytest.fixture(scope="session")
def clean():
    """The table of clean.csv, read without our reader."""
    rows = [line.split(",") for line in (INPUTS / "clean.csv").read_text().splitlines()[1:]]
    return pd.DataFrame([[float(cell) for cell in row] for row in rows], columns=["score", "wage"])


@pytest.fixture(scope="session")
def read(tmp_path_factory):
    """Saves text or bytes as a file and reads it."""
    folder = tmp_path_factory.mktemp("files")

    def save_and_read(content, name="data.csv", **options):
        (folder / name).write_bytes(content.encode() if isinstance(content, str) else content)
        return read_table(folder / name, **options)

    return save_and_read
