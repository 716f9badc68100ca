"""Finding, downloading and typing the named data sets. Downloads go to a loopback server."""

import dataclasses
import functools
import hashlib
import http.server
import importlib.util
import shutil
import socket
import subprocess
import sys
import threading

import pandas as pd
import pooch
import pytest

from bwsnooping import datasets
from bwsnooping.errors import FileReadWarning, InputError

INSTALLED = ["lee08", "rcp", "headst"]
SHAPES = {
    "lee08": (6558, 2),
    "progresa": (2809, 27),
    "rhc": (5735, 54),
    "nsw": (2675, 12),
    "rcp": (30006, 8),
    "headst": (3127, 18),
}
TOY = b'"","index","conspcfood_t2"\n"1",-0.5,10.5\n"2",0.25,12.5\n'
needs_examples = pytest.mark.skipif(
    importlib.util.find_spec("rdhonest") is None, reason="needs the examples extra"
)


@pytest.fixture(scope="module")
def http_server():
    class Handler(http.server.SimpleHTTPRequestHandler):
        def __init__(self, request, address, server):
            super().__init__(request, address, server, directory=server.folder)

        def log_request(self, *details):
            self.server.requests.append(self.path)

        def log_message(self, *details):
            pass

    with http.server.HTTPServer(("127.0.0.1", 0), Handler) as server:
        thread = threading.Thread(target=functools.partial(server.serve_forever, 0.02))
        thread.start()
        yield server
        server.shutdown()
        thread.join()


@pytest.fixture(autouse=True)
def mirror(http_server, tmp_path, monkeypatch):
    """An empty loopback mirror and an empty cache, so that no test can leave the machine."""
    http_server.folder, http_server.requests = tmp_path / "served", []
    http_server.folder.mkdir()
    monkeypatch.setenv("BWSNOOPING_DATA_URL", f"http://127.0.0.1:{http_server.server_port}/")
    monkeypatch.setenv("no_proxy", "127.0.0.1")
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / "cache")
    return http_server


@pytest.fixture
def no_folder(monkeypatch):
    monkeypatch.delenv("BWSNOOPING_DATA", raising=False)


@pytest.fixture
def toy(monkeypatch, no_folder):
    """Makes TOY the published copy of progresa."""
    dataset = datasets.describe("progresa")
    published = dataclasses.replace(dataset, sha256=hashlib.sha256(TOY).hexdigest())
    monkeypatch.setitem(datasets.DATASETS, "progresa", published)


@pytest.mark.parametrize("name", SHAPES)
def test_each_data_set_has_its_size_columns_and_credit(name, data_file, mirror):
    about = datasets.describe(name)
    assert hashlib.sha256(data_file(about.file).read_bytes()).hexdigest() == about.sha256
    frame = datasets.load(name)
    assert frame.shape == SHAPES[name]
    assert {about.y, about.x, about.treatment} - {None} <= set(frame)
    assert frame.attrs["credit"] == about.credit
    assert frame.index.equals(pd.RangeIndex(len(frame)))
    assert mirror.requests == []


def test_factors_and_logicals_survive(dataset):
    rhc, nsw = dataset("rhc"), dataset("nsw")
    assert list(rhc["income"].cat.categories) == ["Under $11k", "$11-$25k", "$25-$50k", "> $50k"]
    assert "None" in rhc["cat2"].cat.categories
    assert not rhc.isna().any(axis=None)
    assert {rhc["rhc"].dtype.name, rhc["survival"].dtype.name, nsw["ue74"].dtype.name} == {"bool"}
    assert rhc["rhc"].sum() == 2184
    assert rhc["survival"].mean() == pytest.approx(0.334, abs=5e-4)


def test_progresa_has_most_households_at_or_above_the_cutoff(dataset):
    assert (dataset("progresa")["index"] >= 0).value_counts().to_dict() == {True: 2118, False: 691}


@needs_examples
@pytest.mark.parametrize("name", INSTALLED)
def test_installed_copy_equals_the_rda(name, data_file, monkeypatch):
    data_file(f"{name}.rda")
    original = datasets.load(name)
    monkeypatch.delenv("BWSNOOPING_DATA")
    # The CSV holds 15 significant digits.
    pd.testing.assert_frame_equal(datasets.load(name), original, rtol=1e-14, atol=0)


@needs_examples
def test_installed_copy_is_typed_and_needs_no_download(no_folder, mirror):
    rcp = datasets.load("rcp")
    assert rcp["retired"].dtype == bool
    assert rcp["education"].cat.categories[0] == "none"
    assert rcp["education"].notna().all()
    assert mirror.requests == []


@needs_examples
def test_the_package_that_holds_the_copy_is_never_imported(no_folder):
    script = (
        "import sys; from bwsnooping import datasets; assert 'pandas' not in sys.modules;"
        "datasets.load('lee08', download=False); print('rdhonest' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


def test_folder_comes_before_the_installed_copy(tmp_path, monkeypatch):
    (tmp_path / "lee08.rda").write_bytes(b"\0\1 not an R file")
    monkeypatch.setenv("BWSNOOPING_DATA", str(tmp_path))
    with pytest.warns(FileReadWarning, match="checksum"), pytest.raises(InputError):
        datasets.load("lee08")


def test_an_altered_file_is_read_with_a_warning(tmp_path, monkeypatch):
    (tmp_path / "progresa.csv").write_bytes(TOY)
    monkeypatch.setenv("BWSNOOPING_DATA", str(tmp_path))
    with pytest.warns(FileReadWarning, match="not the published copy of progresa"):
        assert datasets.load("progresa").shape == (2, 2)


def test_another_table_under_the_name_is_refused(tmp_path, monkeypatch):
    (tmp_path / "progresa.csv").write_text("a,b\n1,2\n")
    monkeypatch.setenv("BWSNOOPING_DATA", str(tmp_path))
    with pytest.warns(FileReadWarning), pytest.raises(InputError, match="no column"):
        datasets.load("progresa")


def test_downloads_once_and_then_uses_the_cache(toy, mirror):
    (mirror.folder / "progresa.csv").write_bytes(TOY)
    first, second = datasets.load("progresa"), datasets.load("progresa", download=False)
    assert first.to_dict("list") == {"index": [-0.5, 0.25], "conspcfood_t2": [10.5, 12.5]}
    pd.testing.assert_frame_equal(first, second)
    assert mirror.requests == ["/progresa.csv"]


def test_downloads_a_real_r_file(data_file, mirror, monkeypatch):
    shutil.copy(data_file("nsw.rda"), mirror.folder)
    monkeypatch.delenv("BWSNOOPING_DATA")
    assert datasets.load("nsw")["treatment"].sum() == 185
    assert mirror.requests == ["/nsw.rda"]


def test_a_damaged_cache_is_replaced(toy, mirror, tmp_path):
    (mirror.folder / "progresa.csv").write_bytes(TOY)
    (tmp_path / "cache").mkdir()
    (tmp_path / "cache" / "progresa.csv").write_bytes(TOY[:-9])
    assert len(datasets.load("progresa")) == 2
    assert (tmp_path / "cache" / "progresa.csv").read_bytes() == TOY


def test_a_download_with_the_wrong_checksum_is_not_kept(no_folder, mirror, tmp_path):
    (mirror.folder / "progresa.csv").write_bytes(TOY)
    with pytest.raises(datasets.DatasetUnavailableError, match="wrong checksum"):
        datasets.load("progresa")
    assert list((tmp_path / "cache").iterdir()) == []


def test_a_missing_file_on_the_server_is_our_error(no_folder):
    with pytest.raises(datasets.DatasetUnavailableError, match="HTTPError"):
        datasets.load("rhc")


def test_offline_the_error_says_which_file_to_put_where(tmp_path, monkeypatch):
    monkeypatch.setenv("BWSNOOPING_DATA", str(tmp_path))
    with socket.socket() as deaf:
        deaf.bind(("127.0.0.1", 0))
        monkeypatch.setenv("BWSNOOPING_DATA_URL", f"http://127.0.0.1:{deaf.getsockname()[1]}")
        with pytest.raises(datasets.DatasetUnavailableError) as caught:
            datasets.load("rhc")
    assert f"as rhc.rda, in {tmp_path} (your BWSNOOPING_DATA)" in str(caught.value)
    assert datasets.describe("rhc").url in str(caught.value)


def test_download_false_asks_no_server(no_folder, mirror, tmp_path):
    with pytest.raises(datasets.DatasetUnavailableError, match="BWSNOOPING_DATA") as caught:
        datasets.load("nsw", download=False)
    assert str(tmp_path / "cache") in str(caught.value)
    assert mirror.requests == []


def test_without_a_mirror_pooch_gets_the_pinned_address_and_checksum(no_folder, monkeypatch):
    asked = []

    def refuse(url, known_hash, **options):
        asked.append((url, known_hash))
        raise OSError

    monkeypatch.setattr(pooch, "retrieve", refuse)
    monkeypatch.delenv("BWSNOOPING_DATA_URL")
    with pytest.raises(datasets.DatasetUnavailableError):
        datasets.load("nsw")
    ((url, known_hash),) = asked
    assert url.endswith("/BWSnooping/60b5d4e6357c1f6d1a757756f5d84d24de7da02d/data/nsw.rda")
    assert known_hash == f"sha256:{datasets.describe('nsw').sha256}"


@pytest.mark.parametrize("name", ["lee", "Lee08", None, ["lee08"]])
def test_an_unknown_name_lists_the_choices(name):
    with pytest.raises(InputError, match="'lee08', 'progresa'"):
        datasets.load(name)
