"""From a labelled file to tables that can be submitted."""

import shutil
import subprocess
import warnings

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner
from scipy import stats

import bwsnooping as bws
from bwsnooping import errors
from bwsnooping.cli import main

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.SmallSampleWarning")
OUTCOMES = [f"y{i}" for i in range(7)]
TITLES = {
    name: f"Log of household earnings, age ≥ {20 + i}, β_{i} & 5%"
    for i, name in enumerate(OUTCOMES)
}
TITLES |= {"x": "Test score", "age": "Age at the test", "sex": "Sex"}


@pytest.fixture(scope="module")
def path(tmp_path_factory):
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 2000)
    frame = pd.DataFrame({name: 900 * (x >= 0) + rng.normal(0, 2500, 2000) for name in OUTCOMES})
    frame = frame.assign(x=x, age=rng.normal(40, 9, 2000), sex=rng.integers(1, 3, 2000))
    frame["t"] = np.where(rng.uniform(size=2000) < 0.15 + 0.7 * (x >= 0), 1, 2)
    frame["hours"] = np.where(np.arange(2000) < 60, -99, rng.integers(10, 60, 2000))
    frame["scale"] = rng.integers(0, 11, 2000)
    codes = {"sex": {1: "male", 2: "female"}, "t": {1: "Yes", 2: "No"}, "hours": {-99: "Refused"}}
    codes["scale"] = {0: "Left", 10: "Right"}
    path = tmp_path_factory.mktemp("labelled") / "study.dta"
    frame.to_stata(path, write_index=False, variable_labels=TITLES, value_labels=codes, version=118)
    return path


@pytest.fixture(scope="module")
def data(path):
    return bws.read_table(path)


@pytest.fixture(scope="module")
def fit(data):
    return bws.rd_estimate("y0", "x", data=data)


def compiled(folder, *names):
    """The text of the pages, which must have no overfull box."""
    if not (shutil.which("pdflatex") and shutil.which("pdftotext")):
        pytest.skip("needs pdflatex and pdftotext")
    body = "".join(rf"\noindent\input{{{name}}}\clearpage" for name in names)
    (folder / "paper.tex").write_text(
        r"\documentclass[11pt]{article}\usepackage[margin=1in]{geometry}\usepackage{booktabs}"
        rf"\begin{{document}}{body}\end{{document}}"
    )
    run = subprocess.run(
        ["pdflatex", "-halt-on-error", "paper"], cwd=folder, capture_output=True, input=b""
    )
    assert run.returncode == 0, run.stdout[-800:]
    assert b"Overfull" not in run.stdout
    text = subprocess.run(["pdftotext", "paper.pdf", "-"], cwd=folder, capture_output=True).stdout
    return " ".join(text.decode().split())


def lines(table):
    return [line.split("  ")[0] for line in str(table).split("\n\n")[0].splitlines()[1:]]


def test_from_a_labelled_file_to_compiled_tables(path, tmp_path):
    study = bws.RdStudy("y0", "x", data=bws.read_table(path))
    specifications = {"Linear": {}, "Quadratic": {"order": 2}, "Controls": {"covariates": ["age"]}}
    table = study.table(
        OUTCOMES, specifications, stars=True, caption="Main results", label="tab:main"
    )
    table.save(tmp_path / "main.tex")
    study.balance(["age", "sex"], categorical=["sex"]).usual_table().save(tmp_path / "balance.tex")

    text = compiled(tmp_path, "main", "balance")
    for shown in (
        "Table 1: Main results",
        "Log of household",
        "in parentheses",
        "Age at the test",
        "Sex: female",
    ):
        assert shown in text


def test_every_exported_table_fits_the_page(data, tmp_path):
    fits = {TITLES[y]: bws.rd_estimate(y, "x", data=data) for y in OUTCOMES}
    many = pd.DataFrame(np.random.default_rng(1).normal(size=(2000, 45))).add_prefix(
        "a_long_name_of_a_column_"
    )
    results = [
        bws.results_table(fits, stars=True),
        bws.results_table(fits, layout="rows"),
        bws.results_table({"Panel A": [*fits.values()][:3], "Panel B": [*fits.values()][3:6]}),
        bws.rd_band("y0", "x", data=data, treatment="t", treatment_level="Yes", smoothness=(1, 1)),
        bws.rd_effect("y0", "x", data=data),
        bws.rd_balance(many, data.x, n_grid=2).usual_table(),
    ]
    for place, result in enumerate(results):
        result.save(tmp_path / f"t{place}.tex")
    with warnings.catch_warnings(action="ignore"):
        bws.rd_report("y0", "x", data=data, balance=["age"], by="sex").save(tmp_path / "r.html")
    names = [f"t{place}" for place in range(len(results))]
    assert "Panel B" in compiled(
        tmp_path,
        *names,
        *(f"r_files/{p.stem}" for p in tmp_path.glob("r_files/*.tex") if p.stem != "methods"),
    )


def test_the_conventional_interval(fit):
    margin = stats.norm.ppf(0.975) * fit.se
    p_value = 2 * stats.norm.sf(abs(fit.estimate) / fit.se)
    assert fit.conventional == pytest.approx(
        (fit.estimate - margin, fit.estimate + margin, p_value)
    )


def test_stars_sit_on_the_estimate_that_they_test():
    rng = np.random.default_rng(0)
    x = rng.uniform(-1, 1, 2000)
    y = 0.7 * (x >= 0) + 1.5 * np.sign(x) * x**2 + rng.normal(size=x.size)
    fit = bws.rd_estimate(y, x, bandwidth=1, kernel="uniform")

    def said(**options):
        return " ".join(str(bws.results_table([fit], stars=True, digits=2, **options)).split())

    conventional = f"Estimate {fit.estimate:.2f} ({fit.se:.2f})"
    corrected = f"stimate {fit.robust_estimate:.2f}*** ({fit.robust_se:.2f})"
    assert f"{conventional} Bias-corrected e{corrected}" in said()
    assert f"E{corrected} Robust" in said(inference="robust")
    assert f"{conventional} Conventional" in said(inference="conventional")


def test_no_default_star_rests_on_too_small_a_standard_error():
    rng, family = np.random.default_rng(3), np.arange(2000) // 2
    fit = bws.rd_estimate(rng.normal(size=2000), rng.uniform(-1, 1, 2000), absorb=family)
    assert fit.p_value < 0.05 < 0.1 < fit.small_sample.p_value
    assert "*" not in str(bws.results_table([fit], stars=True)).split("\n\n")[0]
    assert fit.__maketables_coef_table__.p.item() == fit.small_sample.p_value


def test_rows_are_kept_dropped_ordered_renamed_and_added(fit):
    own = {"labels": {"n_obs": "N"}, "add": {"Controls": ["no"]}, "notes": "Source: made up."}
    table = bws.results_table(
        [fit], rows=["Observations", "estimate", "pilot"], drop="pilot", **own
    )
    assert lines(table) == ["N", "Estimate", "", "Controls"]
    assert "Source: made up." in table.to_latex().split(r"\bottomrule")[1]
    assert "Kernel" not in lines(bws.results_table([fit, fit]))
    with pytest.raises(bws.InputError, match="Did you mean 'bandwidth'"):
        bws.results_table([fit], rows=["bandwith"])
    with pytest.raises(bws.InputError, match="one for each of the 1 columns"):
        bws.results_table([fit], add={"Controls": ["no", "yes"]})


def test_it_takes_an_effect_and_a_first_stage(data):
    study = bws.RdStudy("y0", "x", data=data, treatment="t", treatment_level="Yes")
    fit, effect = study.estimate(), study.effect()
    table = bws.results_table({"First stage": fit.first_stage, "Effect": effect}).tidy()
    assert table.estimate.tolist() == [fit.first_stage.estimate, effect.estimate]
    assert fit.first_stage.estimate > 0.5


def test_the_balance_table_has_rd_estimates_numbers(data):
    row = bws.rd_balance(["age"], "x", data=data, bandwidth=0.4).usual_table().table.iloc[0]
    fit = bws.rd_estimate("age", "x", data=data, bandwidth=0.4)
    wanted = (
        fit.mean_left,
        fit.mean_right,
        fit.estimate,
        fit.se,
        fit.p_value,
        0.4,
        fit.n_left + fit.n_right,
    )
    assert row.iloc[1:8].tolist() == pytest.approx(wanted)


def test_word_gets_a_table_in_which_labels_stay_text(fit, tmp_path):
    bws.results_table({r"{\b β}": fit}).save(tmp_path / "t.rtf")
    text = (tmp_path / "t.rtf").read_text(encoding="ascii")
    assert r"\u123?\u92?b \u946?\u125?\cell" in text
    assert text.count("{") == text.count("}")


def test_labels_reach_axes_and_can_be_overridden(data):
    axes = bws.rd_plot("y0", "x", data=data, labels={"y0": "Pay"}).ax
    assert (axes.get_xlabel(), axes.get_ylabel()) == ("Test score", "Pay")
    assert bws.rd_band("age", "x", data=data).plot().get_ylabel() == "Effect on Age at the test"


def test_labels_reach_the_checks_figures(data):
    study = bws.RdStudy("age", "x", data=data)
    assert study.manipulation().plot().get_xlabel() == "Test score"
    assert study.placebos(n_grid=2).plot().axes[0].get_ylabel() == "Jump in Age at the test"


def test_spss_labels_are_kept(tmp_path):
    pyreadstat = pytest.importorskip("pyreadstat")
    own = {"column_labels": ["Took part"], "variable_value_labels": {"t": {1: "Yes", 2: "No"}}}
    pyreadstat.write_sav(pd.DataFrame({"t": [1.0, 2.0]}), str(tmp_path / "a.sav"), **own)
    assert bws.read_table(tmp_path / "a.sav").attrs == {
        "variable_labels": {"t": "Took part"},
        "value_labels": {"t": [(1, "Yes"), (2, "No")]},
    }


def test_codes_that_may_mislead_are_warned_of(data):
    with pytest.warns(errors.LabelsWarning, match="treatment_level='Yes'"):
        bws.rd_estimate("y0", "x", data=data, treatment="t")
    for own in ({"y": "hours"}, {"y": "y0", "covariates": ["hours"]}):
        with pytest.warns(errors.LabelsWarning, match=r"-99 \('Refused'\) in 60 rows"):
            bws.rd_estimate(x="x", data=data, **own)
    assert not bws.rd_estimate("scale", "x", data=data).notes


@pytest.mark.parametrize("baseline", ["female", 2])
def test_groups_go_by_name(data, baseline):
    check = bws.rd_subgroups("y0", "x", data=data, by="sex", baseline=baseline, n_grid=2)
    assert list(check.bands) == ["male", "female"]
    assert check.settings["baseline"] == "female"


def test_the_command_line_takes_labels_and_gives_outcomes_by_specifications(path, data):
    words = f"estimate {path} --x x --y y0 --y age --order 1,2 --layout rows --treatment t".split()
    done = CliRunner().invoke(
        main, [*words, "--treatment-level", "Yes", "--where", "sex == female"]
    )
    assert f"keeps {(data.sex == 2).sum():,} of" in done.stderr
    assert done.stdout.splitlines()[0].count("mserd, order") == 2
    assert "Age at the test" in done.stdout


def test_a_warning_is_not_repeated_as_a_note(path):
    done = CliRunner().invoke(main, f"effect {path} --x x --y hours".split())
    assert "Refused" in done.stderr
    assert "Refused" not in done.stdout


@pytest.mark.parametrize("clustered", [False, True])
def test_a_curves_limits_equal_the_plain_sandwich(data, clustered):
    cluster = np.arange(2000) % 40 if clustered else None
    fits = bws.rd_plot(
        "age", "x", data=data, bandwidth=0.5, limits=True, cluster=cluster, draw=False
    ).fits
    point, near = fits[fits.side == "right"].iloc[50], data.x.between(0, 0.5).to_numpy()
    x, y = data.x[near].to_numpy(), data.age[near].to_numpy()
    design, weights = np.c_[x * 0 + 1, x], 1 - x / 0.5
    solve = np.linalg.solve(design.T * weights @ design, design.T * weights)
    terms = pd.Series([1, point.x] @ solve * (y - design @ solve @ y))
    sums = terms.groupby(cluster[near]).sum() if clustered else terms
    variance = sums @ sums * len(sums) / (len(sums) - 1) * (len(x) - 1) / (len(x) - 2)
    quantile = stats.t.ppf(0.975, len(sums) - (1 if clustered else 2))
    assert point.upper - point.fit == pytest.approx(quantile * variance**0.5)


def test_ordinary_summaries_are_short(data):
    study = bws.RdStudy("y0", "x", data=data)
    counts = [
        len(str(own).splitlines()) for own in (study.effect(), study.estimate(), study.band())
    ]
    assert max(counts[:2]) <= 16
    assert counts[2] <= 24


def test_adjust_takes_whatever_was_printed(tmp_path):
    wanted, z = bws.adjust(0.1, 0.04, 4), stats.norm.ppf(0.975)
    for given in (
        {"interval": (0.1 - 0.04 * z, 0.1 + 0.04 * z)},
        {"estimate": 0.1, "p_value": 2 * stats.norm.sf(2.5)},
    ):
        assert bws.adjust(ratio=4, **given).p_value == pytest.approx(wanted.p_value)
    assert bws.adjust(0.1, 0.04, bandwidths=[1, 2, 4]).critical_value == bws.finite_critical_value(
        [1, 2, 4]
    )
    (tmp_path / "a.csv").write_text("name,estimate,se,lower,upper\na,0.1,0.04,,\nb,9,9,0.02,0.18\n")
    table = bws.adjust(tmp_path / "a.csv", ratio=4).table
    assert table.adjusted_lower.tolist() == [
        wanted.lower,
        bws.adjust(interval=(0.02, 0.18), ratio=4).lower,
    ]
    with pytest.raises(bws.InputError, match="or interval alone"):
        bws.adjust(0.1, ratio=4)


def test_a_failed_save_leaves_the_page_and_its_folder_together(data, tmp_path, monkeypatch):
    with warnings.catch_warnings(action="ignore"):
        old, new = (bws.rd_report(y, "x", data=data, cutoffs=[0.5]) for y in OUTCOMES[:2])
    old.save(tmp_path / "r.html")
    before, calls = {p: p.read_bytes() for p in tmp_path.rglob("*.*")}, iter(range(5))

    def fills_up(_):
        if next(calls, None) is None:
            raise OSError(28, "No space left on device")

    monkeypatch.setattr("os.fsync", fills_up)
    with pytest.raises(bws.InputError, match="No space"):
        new.save(tmp_path / "r.html")
    assert {p: p.read_bytes() for p in tmp_path.rglob("*.*")} == before


def test_each_row_of_estimates_may_have_its_own_search():
    rows = pd.DataFrame({"Estimate": 2, "se": 1, " Order": 2, "bandwidths": ["1,2,4", [1, 2, 4]]})
    wanted = bws.finite_critical_value([1, 2, 4], order=2)
    assert bws.adjust(rows, ratio=2).table.critical_value.tolist() == [wanted] * 2
    with pytest.raises(bws.InputError, match="Row 1 of the estimates: estimate must be"):
        bws.adjust({"estimate": ["2**"], "se": [1]}, ratio=2)


def test_specifications_may_be_a_list(data):
    study = bws.RdStudy("y0", "x", data=data)
    assert study.table(None, [{}, {"order": 2}]).tidy().order.tolist() == [1, 2]
    with pytest.raises(bws.InputError, match="specifications must"):
        study.table(None, {"a": None})
