"""A whole `bwsnooping rd` run on a large CSV, against pandas reading the two columns it uses.

Usage: python benchmarks/read_csv.py [ROWS]
"""

import functools
import sys
import tempfile
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from timing import best_time, command_time

import bwsnooping as bws

COLUMNS = ["x", "y"]


def tables(n_rows: int) -> dict[str, dict[str, np.ndarray]]:
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, n_rows)
    y = x + 0.5 * (x >= 0) + rng.normal(size=n_rows)
    others = {
        "id": np.arange(n_rows),
        "state": np.array(["Ohio", "New York", "Texas"])[rng.integers(3, size=n_rows)],
        "age": rng.integers(18, 90, n_rows),
    }
    return {
        "2 columns, all digits": {"x": x, "y": y},
        "2 columns, 4 decimals": {"x": x.round(4), "y": y.round(4)},
        "5 columns, all digits": {**others, "x": x, "y": y},
    }


def compare(name: str, file: Path) -> None:
    run = functools.partial(command_time, repeats=3)
    pandas = best_time(lambda: pd.read_csv(file, usecols=COLUMNS), 3)
    ours = best_time(lambda: bws.read_table(file, columns=COLUMNS, numeric=COLUMNS), 3)
    script = run("-c", f"import pandas; pandas.read_csv({str(file)!r}, usecols={COLUMNS})")
    whole = run("-m", "bwsnooping", "rd", str(file), "--y", "y", "--x", "x")
    print(
        f"{name}: pandas.read_csv {pandas:.2f} s, or {script:.2f} s as a script\n"
        f"  read_table    {ours:.2f} s, {ours / pandas:.2f} times read_csv\n"
        f"  bwsnooping rd {whole:.2f} s, {whole / script:.2f} times the script and "
        f"{whole / pandas:.2f} times read_csv alone"
    )


def main() -> None:
    n_rows = int(float(sys.argv[1])) if len(sys.argv) > 1 else 10_000_000
    print(f"{n_rows:,} rows, pandas {pd.__version__}")
    with tempfile.TemporaryDirectory() as folder:
        file = Path(folder) / "data.csv"
        for name, columns in tables(n_rows).items():
            pyarrow.csv.write_csv(pa.table(columns), file)
            compare(name, file)


if __name__ == "__main__":
    main()
