"""The report shows its parts' own numbers, survives their failures, and gives no row away."""

import json
import pickle
import pickletools
import re
import warnings
from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

import bwsnooping as bws
from bwsnooping.cli import main
from bwsnooping.columns import Reading
from bwsnooping.designs.rd.binned import PlotRequest
from bwsnooping.designs.rd.report import parts, pictures
from bwsnooping.designs.rd.report.section import Picture
from bwsnooping.problem import Problem

Y = '<script>alert("y")</script> $a_1$ \\input{x} 100%'
AGE = "</svg><img src=a onerror=b> it's"
OPTIONS = {"treated": "below", "donut": 0.01, "weights": "w", "cluster": "site"}


def table(n=1200):
    rng = np.random.default_rng(3)
    x, noise, age, taste = rng.normal(size=(4, n))
    x[0], noise[0] = 7.654321, 1234.5678 / 100  # Alone in its bin.
    columns = {"x": x, "y": noise + (x < 0), "age": age, "sorted": age + 2 * (x < 0)}
    columns |= {"d": 1.0 * (taste + 3 * (x < 0) > 1.5), "w": rng.uniform(1, 2, n)}
    return pd.DataFrame(columns | {"site": np.arange(n) % 150, "kind": np.arange(n) % 3})


def binned(y, x, data=None):
    problem = Problem.read({"y": y, "x": x, "data": data, "cutoff": 0.0}, Reading())
    return pictures.binned(problem, PlotRequest.checked())


DATA = table()


def quietly(function, *columns, **options):
    with warnings.catch_warnings(action="ignore", category=bws.BwsnoopingWarning):
        return function(*columns, **options)


@pytest.fixture
def undrawn(monkeypatch):
    """Figures take most of the time, and one report draws them all."""

    def blank(name, caption, draw):
        return Picture(name, caption, "<svg></svg>", b"/Creator (bwsnooping)")

    monkeypatch.setattr(pictures, "drawn", blank)
    monkeypatch.setattr(parts, "drawn", blank)


@pytest.fixture(scope="module")
def named():
    return DATA.rename(columns={"y": Y, "age": AGE})


@pytest.fixture(scope="module")
def report(named):
    own = {"balance": [AGE, "sorted"], "by": "kind", "h_range": (0.5, 2), "cutoffs": [-1, 1]}
    return quietly(bws.rd_report, Y, "x", data=named, **OPTIONS, **own)


class Page(HTMLParser):
    def __init__(self, text):
        super().__init__()
        self.tags, self.attributes, self.texts = [], [], []
        self.feed(text)

    def handle_starttag(self, tag, attributes):
        self.tags.append(tag)
        self.attributes += attributes

    def handle_data(self, text):
        self.texts.append(text)


def test_each_part_equals_its_own_function(report, named):
    given = {"data": named, **OPTIONS}
    density = {"data": named, "treated": "below", "cluster": "site"}
    own = {
        "estimate": quietly(bws.rd_estimate, Y, "x", **given),
        "band": quietly(bws.rd_band, Y, "x", h_range=(0.5, 2), **given),
        "honest": quietly(bws.rd_honest, Y, "x", **given),
        "manipulation": quietly(bws.manipulation_test, "x", **density),
        "manipulation_band": quietly(bws.manipulation_band, "x", **density),
        "balance": quietly(bws.rd_balance, [AGE, "sorted"], "x", **given),
        "placebos": quietly(bws.rd_placebos, Y, "x", cutoffs=[-1, 1], **given),
        "subgroups": quietly(bws.rd_subgroups, Y, "x", by="kind", **given),
    }
    for name, result in own.items():
        assert report.sections[name].numbers["table"] == json.loads(result.to_json())["table"]
    pd.testing.assert_frame_equal(report.sections["donut"].table, own["placebos"].donuts)
    assert report.sections["balance"].verdict == own["balance"].verdict


def test_it_finds_what_was_planted(report):
    findings = report.table.set_index("part")["finding"]
    assert findings["estimate"] == findings["band"] == "significant"
    assert findings["balance"] == "concern"
    assert findings["manipulation"] == findings["placebos"] == "not rejected"
    assert "1 raises a concern: covariate balance" in report.verdict


def test_it_says_where_options_do_not_apply(report):
    assert "h_range= applies only to: band over bandwidths." in report.notes
    assert any(note.startswith("donut=, weights= do not apply to: manip") for note in report.notes)
    assert "without the weights or the donut" in " ".join(report.sections["manipulation"].notes)


def test_the_methods_are_those_that_ran(report):
    for told in ("weighted by w", "cluster-robust", "within 0.01", "2 false cutoffs", "3 groups"):
        assert told in report.methods
    assert "Noack" not in report.methods
    cited = set(re.findall(r"\((\d{4}[ab]?)\)", report.methods))
    assert cited == {re.search(r"\((\w+)\)", work)[1] for work in report.references}


def test_the_page_stands_alone_and_names_stay_text(report, tmp_path):
    report.save(tmp_path / "r.html")
    text = (tmp_path / "r.html").read_text(encoding="utf-8")
    page = Page(text)
    assert not {"script", "img", "iframe"} & set(page.tags)
    assert not re.search(r"https?:|@import|url\((?!#)", text)
    ids = [value for name, value in page.attributes if name == "id"]
    assert len(ids) == len(set(ids))
    links = {value for name, value in page.attributes if name.endswith("href")}
    assert links <= {"data:,", *(f"#{name}" for name in ids)}
    assert page.tags.count("svg") == len(list(tmp_path.glob("r_files/*.pdf"))) == 9
    assert AGE in Page(report.sections["balance"].pictures[0].svg).texts
    assert Y in Page(report.sections["plot"].pictures[0].svg).texts
    tables = list(tmp_path.glob("r_files/*.tex"))
    expected = {"overview", "methods", "subgroups_2", *report.table["part"]}
    assert {path.stem for path in tables} == expected
    for path in tables:
        code = re.sub(r"(?m)^%.*", "", path.read_text(encoding="utf-8"))
        assert not re.search(r"\\input|<script|(?<!\\)%", code), path.name


def test_it_holds_no_rows(report):
    stored = pickle.dumps(report)
    operands = [value for _, value, _ in pickletools.genops(stored)]
    assert not [text for text in operands if str(text).startswith(("bwsnooping.", "numpy", "pand"))]
    assert not {value for value in operands if isinstance(value, float)} & set(DATA["y"])
    assert pickle.loads(stored).to_html() == report.to_html()
    assert report.sections["plot"].table["n"].min() >= 5
    assert not re.search(r"12\.3456|7\.65432", json.dumps(report.sections["plot"].numbers))


def test_its_call_reruns_it(report, named, undrawn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    quietly(exec, report.call, namespace := {"data": named})
    assert namespace["report"].to_json() == report.to_json()


def test_other_formats(report, tmp_path):
    for suffix in ("txt", "json", "csv", "tex"):
        report.save(tmp_path / f"r.{suffix}")
    report.save(tmp_path / "r.html", files=False)
    assert not (tmp_path / "r_files").exists()
    assert "METHODS" in (tmp_path / "r.txt").read_text(encoding="utf-8")
    pd.testing.assert_frame_equal(pd.read_csv(tmp_path / "r.csv"), report.table)
    with pytest.raises(bws.InputError, match="no one picture"):
        report.save(tmp_path / "r.pdf")


def test_failed_parts_say_why_and_leave_no_old_files(report, undrawn, tmp_path, capsys):
    y, x, d = DATA[["y", "x", "d"]].to_numpy().T
    own = {"treatment": d, "by": np.zeros(len(x)), "cutoffs": [50], "progress": True}
    with pytest.warns(bws.BwsnoopingWarning) as issued:
        found = bws.rd_report(np.where(x > 3, np.nan, y), x, treated="below", **own)
    assert sum("missing" in str(one.message) for one in issued) == 1
    assert "[10/10] Subgroups" in capsys.readouterr().err
    not_run = {name: one.verdict for name, one in found.sections.items() if not one.ran}
    assert list(not_run) == ["balance", "placebos", "donut", "subgroups"]
    assert "needs 2 to" in not_run["subgroups"]
    assert "does not show that the design is valid" in found.verdict
    assert "false cutoff" not in found.methods
    assert "Noack" in found.methods
    assert len(json.dumps(found.settings)) < 200
    report.save(tmp_path / "r.html")
    (tmp_path / "r_files" / "donut.tex").write_text("mine")
    found.save(tmp_path / "r.html")
    left = {path.name for path in (tmp_path / "r_files").iterdir()}
    assert {"donut.tex", "plot_treatment.pdf"} <= left
    assert not {"balance.tex", "balance.pdf", "subgroups_2.tex"} & left


def test_a_coded_column_of_balance_does_not_enter_the_fits(undrawn):
    own = {"balance": ["kind"], "categorical": "kind", "covariates": "age", "deriv": 1}
    found = quietly(bws.rd_report, "y", "x", data=DATA, cutoffs=[1], donuts=[], **own).sections
    assert found["estimate"].numbers["settings"]["covariates"] == ["age"]
    assert found["band"].numbers["settings"]["order"] == 2
    assert found["balance"].table["covariate"].tolist() == ["kind[0]", "kind[1]", "kind[2]"]
    assert (found["honest"].ran, found["donut"].ran) == (False, False)


def test_dates_labels_and_two_way_clusters_from_a_lazy_table(undrawn):
    polars = pytest.importorskip("polars")
    days = pd.Timestamp("2020-06-01") + pd.to_timedelta((100 * DATA["x"]).round(), unit="D")
    frame = DATA.assign(x=days, d=np.where(DATA["d"], "yes", "no"), wave=DATA.index % 47)
    lazy = polars.DataFrame({name: frame[name].tolist() for name in frame}).lazy()
    own = {"cutoff": "2020-06-01", "treatment": "d", "treatment_level": "yes", "absorb": "kind"}
    own |= {"cluster": ["site", "wave"], "bandwidth": 150}
    more = {"balance": "age", "cutoffs": [100], "donuts": [5], "h_range": (60, 120)}
    with pytest.warns(bws.BwsnoopingWarning) as issued:
        found = bws.rd_report("y", "x", data=lazy, **own, **more)
    assert [one.category for one in issued].count(bws.errors.AllRowsWarning) == 1
    assert [name for name, one in found.sections.items() if not one.ran] == []
    fit = quietly(bws.rd_estimate, "y", "x", data=frame, **own)
    assert found.sections["estimate"].numbers["estimate"] == pytest.approx(fit.estimate, rel=1e-12)
    assert "uses the first of the two" in " ".join(found.sections["manipulation"].notes)
    assert "outside the band's range" in found.notes[-1]
    assert "in clusters of site and wave" in found.methods


def test_a_small_sample_keeps_its_rows_in_wider_bins():
    _, shown = binned(y="y", x="x", data=DATA[:80])
    assert shown.table["n"].min() >= 5
    assert shown.table["n"].sum() == 80


def test_an_outlier_does_not_take_the_bins_and_a_discrete_x_keeps_its_values():
    _, shown = binned(y="y", x="x", data=DATA)
    assert shown.table["side"].value_counts().min() >= 10
    _, shown = binned(y=DATA["y"], x=DATA.index % 4 - 2)
    assert shown.table["x"].tolist() == [-2, -1, 0, 1]


@pytest.mark.parametrize(
    ("mistake", "message"),
    [
        ({"balance": ["agee"]}, "balance: data has no column 'agee'"),
        ({"by": "knd"}, "by: data has no column"),
        ({"kernel": "round"}, "kernel"),
        ({"smoothness": -1}, "smoothness"),
        ({"check_range": (2, 1)}, "check_range is reversed"),
        ({"cutoff": 99}, "cutoff"),
        ({"baseline": 1}, "Give by="),
        ({"balanse": 1}, "Did you mean 'balance'"),
    ],
)
def test_a_mistake_in_the_call_is_an_error(mistake, message):
    with pytest.raises(bws.InputError, match=message):
        bws.rd_report("y", "x", data=DATA, **mistake)


def run(*words):
    return CliRunner().invoke(main, ["report", *words], catch_exceptions=False)


def test_the_command_needs_only_a_data_set(dataset, undrawn, tmp_path, monkeypatch):
    dataset("lee08")
    monkeypatch.chdir(tmp_path)
    done = run("--dataset", "lee08")
    assert done.exit_code == 0
    assert "t = 1.43" in " ".join(done.stdout.split())
    assert "[1/9]" in done.stderr
    text = "".join(Page((tmp_path / "report.html").read_text(encoding="utf-8")).texts)
    assert "bwsnooping report --dataset lee08" in text
    assert "data = bws.datasets.load('lee08')" in text
    assert (tmp_path / "report_files" / "estimate.tex").exists()


def test_the_command_keeps_what_is_not_its_own(undrawn, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "out_files").mkdir()
    for name in ("report.html", "out_files/band.tex"):
        DATA.to_csv(name)
    columns = ["--y", "y", "--x", "x", "--cutoffs", "1", "--sep", ","]
    assert "is the input file" in run("report.html", *columns).stderr
    assert "no report of ours" in run("out_files/band.tex", *columns).stderr
    DATA.to_csv("data.csv")
    (tmp_path / "out_files" / "band.tex").unlink()
    (tmp_path / "out_files" / "band.tex").hardlink_to("data.csv")
    assert "is the input file" in run("data.csv", *columns, "-o", "out.html").stderr
    assert [path.name for path in (tmp_path / "out_files").iterdir()] == ["band.tex"]
    assert (tmp_path / "report.html").read_text() == (tmp_path / "data.csv").read_text()
