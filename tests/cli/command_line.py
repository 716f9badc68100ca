"""Running the command line in this process, on one synthetic table."""

import io
import json
import shlex

import numpy as np
import pandas as pd
from click.testing import CliRunner

from bwsnooping.cli import main


def synthetic_table(n=1500):
    rng = np.random.default_rng(7)
    x, z, noise = rng.uniform(-1, 1, n), rng.normal(size=n), rng.normal(size=n)
    treated = (rng.random(n) < 0.15 + 0.6 * (x >= 0) + 0.1 * x).astype(int)
    table = {
        "y": x + 2 * treated + z + noise,
        "other": noise - x,
        "x": x,
        "d": treated,
        "z": z,
        "w": rng.uniform(1, 2, n),
        "group": rng.choice(["a", "b", "c"], n),
        "school": [f"s{code}" for code in rng.integers(0, 200, n)],
    }
    return pd.DataFrame(table).round(6)


def run(line, status=(0,), **options):
    result = CliRunner().invoke(main, shlex.split(line), catch_exceptions=False, **options)
    assert result.exit_code in status, result.output
    return result


def table_of(line, **options):
    return pd.read_csv(io.StringIO(run(f"{line} --format csv", **options).stdout))


def json_of(line):
    def refuse(constant):
        raise AssertionError(f"{constant} is not JSON")

    return json.loads(run(f"{line} --format json").stdout, parse_constant=refuse)


def assert_same(found, expected):
    pd.testing.assert_frame_equal(found, expected, check_dtype=False, rtol=1e-11, atol=1e-13)
