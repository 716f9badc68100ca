"""Files, streams, mistakes and interruptions."""

import os
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from command_line import assert_same, json_of, run, synthetic_table, table_of

import bwsnooping as bws

DATA = synthetic_table(600)
FLAGS = "--y y --x x --h-range 0.4 1 --n-grid 4"
RD = f"rd data.csv {FLAGS}"
INPUTS = Path(__file__).parents[1] / "inputs"
PROGRAM = [sys.executable, "-m", "bwsnooping"]
PIPES = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
posix_only = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals, pipes and links")


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    DATA.to_csv("data.csv", index=False)


@pytest.mark.parametrize(
    ("line", "message"),
    [
        ("rd --y y --x x", "Give either a FILE"),
        ("rd data.csv --dataset lee08", "Give either a FILE"),
        ("rd data.csv --x x", "Missing option '--y'"),
        ("rd --dataset lee8", "Did you mean 'lee08'"),
        ("rd --dataset lee08 --sep ';'", "--sep is for a FILE"),
        ("rd absent.csv --y y --x x", "absent.csv"),
        ("rd data.csv --y othre --x x", "Did you mean 'other'"),
        ("rd data.csv --y group --x x", "group"),
        ("rd data.csv --y y --x x --h-range 1 0.5", "--h-range is reversed"),
        ("rd data.csv --y y --x x --bandwidths 1,a", "'a' is not a valid float"),
        ("rd data.csv --y y --x x --bandwidths ,", "at least one value"),
        (f"{RD} --cutoff 5", "cutoff"),
        (f"{RD} --cutoff soon", "soon"),
        (f"{RD} --kernel triangle", "Did you mean 'triangular'"),
        (f"{RD} --deriv 2", "--deriv 2 is above --order 1"),
        (f"{RD} --n-grid 999999999", "--n-grid must be"),
        (f"{RD} --smoothness much", "smoothness"),
        (f"{RD} --at-h 2", "--at-h 2 is outside"),
        (f"{RD} --order 1,2 --critical asymptotic", "--separate"),
        (f"{RD} --plot a.gif", ".png, .pdf or .svg"),
        (f"{RD} --plot no/a.png", "no folder"),
        (f"{RD} -o .", "names a folder"),
        (f"{RD} -o a.xlsx", "give --format"),
        (f"{RD} -o a.svg --format csv --plot ./a.svg", "same file"),
        (f"{RD} -o ./data.csv", "is the input file"),
        ("ate data.csv --y y --treatment d", "--all-covariates"),
        ("cv", "Give either a RATIO"),
        ("cv 3 --interior --distance 1", "or --interior"),
        ("cv 0.5", "must be from 1"),
        ("cv --bandwidths 1,2 --coverage", "need a RATIO"),
        ("adjust --estimate 1 --se 0 --ratio 2", "se must be positive"),
        ("simulate nothing", "snooping-1"),
        ("replicate --only table-9 --no-download", "table-1"),
    ],
)
def test_a_mistake_gets_a_message_and_writes_nothing(line, message):
    before = Path("data.csv").read_bytes()
    result = run(line, status=(1, 2))
    assert message in result.stderr
    assert result.stdout == ""
    assert os.listdir() == ["data.csv"]
    assert Path("data.csv").read_bytes() == before


@posix_only
def test_output_never_replaces_the_input_under_another_name(tmp_path, monkeypatch):
    os.symlink("data.csv", "soft.csv")
    os.link("data.csv", "progresa.csv")
    for name in ("soft.csv", "progresa.csv"):
        assert "is the input file" in run(f"{RD} -o {name}", status=(1,)).stderr
    monkeypatch.setenv("BWSNOOPING_DATA", str(tmp_path))
    assert "is the input file" in run("rd --dataset progresa -o data.csv", status=(1,)).stderr
    with open("data.csv") as stream:
        done = subprocess.run(
            [*PROGRAM, *f"rd - {FLAGS} -o data.csv".split()], stdin=stream, **PIPES
        )
    assert "is the input file" in done.stderr


def test_notices_go_to_standard_error_once():
    DATA.assign(y=DATA.y.mask(DATA.index < 3)).to_csv("data.csv", index=False)
    result = run(f"{RD} --order 1,2 --format csv")
    assert result.stderr.count("Warning: Dropped 3 of 600 rows") == 1
    assert len(result.stdout.splitlines()) == 1 + 2 * 4


def test_output_file_takes_its_format_from_its_name():
    assert run(f"{RD} -o a.csv").stdout == ""
    assert Path("a.csv").read_text() == run(f"{RD} --format csv").stdout
    run(f"{RD} -o b.csv --format latex")
    assert r"\toprule" in Path("b.csv").read_text()


def test_json_holds_the_command_that_reruns_it():
    content = json_of(RD)
    assert json_of(" ".join(content["command"][1:-2])) == content


def test_standard_input_and_reader_flags():
    text = "A title\n" + DATA.to_csv(index=False, sep=";", decimal=",") + "Total\n"
    flags = "--sep ';' --decimal , --header-row 2 --skip-footer 1 --encoding utf-16 --na none"
    assert_same(table_of(f"rd - {FLAGS} {flags}", input=text.encode("utf-16")), table_of(RD))


def test_only_the_columns_needed_are_loaded(monkeypatch):
    asked, read = [], bws.read_table

    def spy(path, **options):
        asked.append(options)
        return read(path, **options)

    monkeypatch.setattr("bwsnooping.io.read_table", spy)
    run(f"{RD} --covariates group --cluster school")
    roles = {"numeric": ["y", "x"], "dates": [], "labels": ["school"]}
    assert asked == [{"columns": ["y", "x", "group", "school"], **roles}]


@pytest.mark.parametrize("name", ["semicolon_decimal_comma.csv", "stata.dta", "xz.rda"])
def test_other_kinds_of_file(name):
    flags = "--y wage --x score --n-grid 5"
    expected = table_of(f"rd '{INPUTS / 'clean.csv'}' {flags}")
    assert_same(table_of(f"rd '{INPUTS / name}' {flags}"), expected)


def test_column_names_stay_text():
    name = "=pay in $ & 50% [b]\x1b[2J_$^{"
    DATA.rename(columns={"y": name}).to_csv("data.csv", index=False)
    line = f"rd data.csv --y '{name}' --y other --x x --bandwidths 0.5,1"
    assert r"=pay in $ & 50% [b]\x1b[2J" in run(f"{line} --plot a.svg", color=True).stdout
    assert table_of(line).specification[0].startswith("'=pay")
    assert r"=pay in \$ \& 50\% {[}b{]}" in run(f"{line} --format latex").stdout
    assert json_of(line)["table"][0]["specification"] == name


def test_a_narrow_terminal_encoding_is_no_error():
    DATA.rename(columns={"y": "płaca"}).to_csv("data.csv", index=False)
    result = subprocess.run(
        [*PROGRAM, "rd", "data.csv", "--y", "płaca", "--x", "x"],
        env=os.environ | {"PYTHONIOENCODING": "cp1252"},
        **PIPES,
    )
    assert r"p\u0142aca" in result.stdout


@pytest.mark.parametrize("line", ["--help", "cv 20", "adjust --estimate 3 --se 1 --ratio 4"])
def test_quick_commands_load_no_heavy_library(line):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", *PROGRAM[1:], *line.split()], **PIPES
    )
    loaded = {entry.split("|")[-1].strip() for entry in done.stderr.splitlines()}
    assert "click" in loaded
    assert done.returncode == 0
    assert not loaded & {"pandas", "scipy", "matplotlib", "joblib"}


@posix_only
def test_a_closed_pipe_is_quiet():
    reader, writer = os.pipe()
    os.close(reader)
    done = subprocess.run([*PROGRAM, "datasets"], **PIPES | {"stdout": writer})
    os.close(writer)
    assert (done.returncode, done.stderr) == (1, "")


@posix_only
def test_ctrl_c_ends_without_a_traceback():
    os.mkfifo("slow.csv")
    process = subprocess.Popen(
        [*PROGRAM, *f"rd slow.csv {FLAGS} -o a.csv".split()],
        # A test run in the background passes on an ignored SIGINT.
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
        **PIPES,
    )
    try:
        while (pipe := _open_if_read("slow.csv")) is None and process.poll() is None:
            time.sleep(0.05)
        time.sleep(0.2)
        process.send_signal(signal.SIGINT)
        assert process.communicate(timeout=60) == ("", "Interrupted.\n")
        os.close(pipe)
    finally:
        process.kill()
    assert process.returncode == 130
    assert not Path("a.csv").exists()


def _open_if_read(path):
    try:
        return os.open(path, os.O_WRONLY | os.O_NONBLOCK)
    except OSError:
        return None
