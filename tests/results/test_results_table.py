import io
import json
import pickle

import numpy as np
import pandas as pd
import pytest

import bwsnooping as bws

RNG = np.random.default_rng(0)
X = RNG.uniform(-1, 1, 2000)
TAKEN = 1.0 * (RNG.random(2000) < 0.2 + 0.6 * (X >= 0))
DATA = pd.DataFrame({"x": X, "taken": TAKEN, "region": RNG.integers(0, 5, 2000)})
DATA["pay_%"] = np.sin(3 * X) + TAKEN + RNG.normal(0, 0.5, 2000)
COMMON = ["term", "outcome", "estimate", "se", "lower", "upper", "p_value", "inference", "alpha"]


@pytest.fixture(scope="module")
def fits():
    given = {"y": "pay_%", "x": "x", "data": DATA}
    return {
        "plain": bws.rd_estimate(**given),
        "<fuzzy>": bws.rd_estimate(**given, treatment="taken", method="msetwo", absorb="region"),
    }


def cells(table, label):
    (line,) = (line for line in table.to_latex().splitlines() if line.startswith(f"{label} &"))
    return line.removesuffix(r" \\").replace("$", "").split(" & ")[1:]


def test_each_cell_is_its_fits_own_number(fits):
    table, (plain, fuzzy) = bws.results_table(fits, digits=3, stars=True), fits.values()
    asked = bws.results_table(fits, digits=3, rows=["small_sample_interval"])
    assert cells(table, "Estimate") == [f"{f.estimate:.3f}" for f in fits.values()]
    starred = [f"{{{f.robust_estimate:.3f}}}^{{***}}" for f in fits.values()]
    assert cells(table, "Bias-corrected estimate") == starred
    assert cells(table, r"Robust 95\% interval")[0] == f"[{plain.lower:.3f}, {plain.upper:.3f}]"
    small = fuzzy.small_sample
    assert (
        cells(asked, r"Small-sample 95\% interval")[1] == f"[{small.lower:.3f}, {small.upper:.3f}]"
    )
    assert cells(table, "First stage") == ["", f"{fuzzy.first_stage.estimate:.3f}"]
    assert cells(table, "Bandwidth")[1] == f"{fuzzy.h_left:.4g} / {fuzzy.h_right:.4g}"
    assert cells(table, "Fixed effects") == ["", "region"]
    assert cells(table, "Outcome") == [r"pay\_\%"] * 2
    assert f"({plain.se:.3f})" in str(table)
    assert "&lt;fuzzy&gt;" in table.to_html()


def test_csv_and_tidy_keep_every_digit(fits):
    table = bws.results_table(list(fits.values()))
    read = pd.read_csv(io.StringIO(table.to_csv()), index_col="statistic")
    assert read.loc["lower"].astype(float).tolist() == [fit.lower for fit in fits.values()]
    assert table.tidy().columns[:10].tolist() == ["name", *COMMON]
    assert table.tidy().robust_se.tolist() == [fit.robust_se for fit in fits.values()]
    assert json.loads(table.to_json())["settings"]["fits"]["(2)"]["method"] == "msetwo"
    assert len(stored := pickle.dumps(table)) < 10_000
    assert pickle.loads(stored).summary() == table.summary()


def test_a_band_gives_its_uniform_interval(fits):
    band = fits["plain"].band(n_grid=5)
    h = 1.5 * band.reference.bandwidth
    rows = bws.results_table([band, (band, h)]).tidy()
    assert rows.lower.tolist() == [
        band.at(own).uniform_lower for own in (band.reference.bandwidth, h)
    ]
    assert rows.p_value[1] == band.p_values([h]).adjusted_p_value.item()


def test_maketables_takes_the_fits(fits):
    maketables = pytest.importorskip("maketables")
    plain = fits["plain"]
    layout = "b:.3f* \n (se:.3f) \n [ci95l:.3f, ci95u:.3f]"
    text = maketables.ETable(list(fits.values()), coef_fmt=layout).df.to_string()
    for shown in (f"{plain.estimate:.3f}***", f"({plain.se:.3f})", f"{plain.lower:.3f}", "region"):
        assert shown in text
    assert f"{plain.n_left + plain.n_right:,}" in text


@pytest.mark.parametrize(
    ("given", "message"),
    [([], "one or more"), ({"a": 1.5}, "is a float"), ({1: None, "1": None}, "must differ")],
)
def test_bad_fits(given, message):
    with pytest.raises(bws.InputError, match=message):
        bws.results_table(given)


def test_a_bias_aware_fit_stands_beside_the_others(fits):
    honest = bws.rd_honest("pay_%", "x", data=DATA, smoothness=9)
    table = bws.results_table([fits["plain"], honest], digits=3)
    interval = f"[{honest.lower:.3f}, {honest.upper:.3f}]"
    assert cells(table, r"Bias-aware 95\% interval") == ["", interval]
    assert honest.tidy().columns[:9].tolist() == COMMON
    maketables = pytest.importorskip("maketables")
    assert f"{honest.estimate:.3f}" in maketables.ETable([fits["plain"], honest]).df.to_string()
