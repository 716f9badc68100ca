"""Each command runs and prints, with little beyond its defaults."""

import numpy as np
import pandas as pd
import pytest
from command_line import run

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")

EXAMPLES = """
adjust --estimate 38.97 --se 16.45 --ratio 4
ate --dataset rhc --all-covariates --h-range 0 0.1
ate study.csv --y wage --treatment enrolled --covariates score,age,region
balance study.csv --x score --covariates age,region
bandwidth --dataset lee08 --method mserd
binned --dataset lee08 --bins 20 --plot binned.png
binned --dataset lee08 --plot lee.png
breakdown --estimate 38.97 --se 16.45
cv --bandwidths 0.5,1,2 --order 0
cv 2 4 20 --coverage
datasets
density --dataset lee08 --x margin --at 20 --h-range 2 20
density study.csv --x age --at 40 --h-range 2 10
efficiency --dataset lee08 --smoothness 0.1 --criterion one-sided
estimate --dataset lee08
estimate --dataset lee08 --method msetwo --order 2 --exact-ties
estimate study.csv --y wage --x score --where 'age >= 30' --absorb region --donut 0.01
honest --dataset lee08 --smoothness 0.1
late study.csv --y wage --treatment enrolled --instrument score --h-range 0.1 0.8
manipulation --dataset lee08 --plot density.png
manipulation study.csv --x score
manipulation-band --dataset lee08
max-smoothness --dataset lee08
mean --dataset lee08 --y voteshare --x margin --at 30 --h-range 3 30
mean study.csv --y wage --x age --at 40 --h-range 2 10
placebos --dataset lee08 --plot placebos.png
rd study.csv --y wage --x born --cutoff 1990-09-01 --h-range 60 300 --critical design
rd study.csv --y wage --x score --h-range 0.2 1
rd study.csv --y wage --x score --treatment enrolled --covariates age,region --rho 1
rd study.csv --y wage --y hours --x score --order 1,2 --h-range 0.2 1 --n-grid 20
replicate results --only table-1
sensitivity --dataset lee08 --bandwidth 10 --plot sensitivity.pdf
sensitivity --dataset lee08 --n-grid 10 --plot sensitivity.png
simulate snooping-1 --draws 100 --n-jobs 1
simulate snooping-1 --h-range 0.2 0.8 --draws 300
smoothness-bound --dataset lee08
subgroups study.csv --y wage --x score --by region
""".strip().splitlines()


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    rng, folder = np.random.default_rng(0), tmp_path_factory.mktemp("examples")
    score, age, noise = (
        rng.uniform(-1, 1, 4000),
        rng.normal(40, 9, 4000),
        rng.normal(size=(2, 4000)),
    )
    enrolled = (rng.random(4000) < 0.1 + 0.7 * (score >= 0)).astype(int)
    study = {
        "wage": score + enrolled + 0.02 * age + noise[0],
        "hours": 30 + noise[1],
        "score": score,
        "enrolled": enrolled,
        "age": age,
        "region": rng.choice(["north", "south"], 4000),
        "born": pd.Timestamp("1990-09-01") + pd.to_timedelta(np.floor(365 * score), unit="D"),
    }
    pd.DataFrame(study).to_csv(folder / "study.csv", index=False)
    return folder


@pytest.mark.parametrize("line", EXAMPLES)
def test_it_prints_a_result(line, folder, dataset, monkeypatch):
    words = line.split()
    if "--dataset" in words:
        dataset(words[words.index("--dataset") + 1])
    monkeypatch.chdir(folder)
    assert run(line).stdout.strip()
    assert "--plot" not in words or (folder / words[words.index("--plot") + 1]).stat().st_size
