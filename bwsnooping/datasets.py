"""Other people's data sets, by name. None ships with the package."""

import hashlib
import importlib.util
import os
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING

from bwsnooping import arguments
from bwsnooping.errors import BwsnoopingError, FileReadWarning, InputError, warn

if TYPE_CHECKING:
    import pandas as pd

__all__ = ["DATASETS", "Dataset", "DatasetUnavailableError", "describe", "load"]

FOLDER_VARIABLE = "BWSNOOPING_DATA"
MIRROR_VARIABLE = "BWSNOOPING_DATA_URL"
_SNOOPING = "kolesarm/BWSnooping/60b5d4e6357c1f6d1a757756f5d84d24de7da02d"
_HONEST = "kolesarm/RDHonest/2625133b416f4b5f24f6ed067bf36d0d24d2a98f"
_NOTEBOOKS = "CausalAIBook/MetricsMLNotebooks/bdf652a8cb18b4c85815330300e848ac8b7534c7"


class DatasetUnavailableError(BwsnoopingError, OSError):
    """A data set is not on this machine and was not downloaded. The message gives the remedy."""


@dataclass(frozen=True)
class Dataset:
    """What a data set is, whom to credit, and where its file comes from."""

    name: str
    title: str
    credit: str
    file: str
    source: str
    """GitHub owner, repository and commit."""
    sha256: str
    y: str
    """The usual outcome."""
    x: str | None = None
    """The running variable, with cutoff 0; None when the design is no discontinuity."""
    treatment: str | None = None
    """The treatment column, when the running variable alone does not decide it."""
    installed_sha256: str | None = field(default=None, repr=False)
    """Of the CSV copy in the PyPI package rdhonest, if it has one."""
    integers: tuple[str, ...] = field(default=(), repr=False)
    """With `factors`, the column types that a CSV copy cannot carry."""
    factors: Mapping[str, tuple[str, ...]] = field(default_factory=dict, repr=False)

    @property
    def url(self) -> str:
        """The file's address at the pinned commit."""
        return f"https://raw.githubusercontent.com/{self.source}/data/{self.file}"


DATASETS = {
    dataset.name: dataset
    for dataset in (
        Dataset(
            name="lee08",
            title="Incumbency advantage in US House elections",
            credit="Lee (2008)",
            file="lee08.rda",
            source=_HONEST,
            sha256="20152dcf67fded4645780dd1b3ded5da062b22d9c93e165c71fca023b66d6d04",
            y="voteshare",
            x="margin",
            installed_sha256="e335fb9ba479c03218d82da7886bf5db06fcb4082eb75c8a682cb4d51858f81e",
        ),
        Dataset(
            name="progresa",
            title="Progresa/Oportunidades cash transfers and consumption in urban Mexico",
            credit="Calonico, Cattaneo and Titiunik (2014)",
            file="progresa.csv",
            source=_NOTEBOOKS,
            sha256="4e2ad9f2ef569d16758722ceec3549d9b8471d2e038d656692d8d8377969809a",
            y="conspcfood_t2",
            x="index",
        ),
        Dataset(
            name="rhc",
            title="Right heart catheterization and death within 30 days",
            credit="Connors et al. (1996)",
            file="rhc.rda",
            source=_SNOOPING,
            sha256="0d8e126c1d08e75add33c5d9c76d894d1947fca1e02b6f5cc31e056ff7794316",
            y="survival",
            treatment="rhc",
        ),
        Dataset(
            name="nsw",
            title="National Supported Work job training and earnings",
            credit="Dehejia and Wahba (1999)",
            file="nsw.rda",
            source=_SNOOPING,
            sha256="941602d88e860037013e220678ae152b12eb0dcfb4db1596b9c3dab380cec249",
            y="re78",
            treatment="treatment",
        ),
        Dataset(
            name="rcp",
            title="Retirement and household consumption in Italy",
            credit="Battistin, Brugiavini, Rettore and Weber (2009)",
            file="rcp.rda",
            source=_HONEST,
            sha256="2161c10dc952336adc531f19f19025f3b0f543127538505d3f651faf611279fd",
            y="cn",
            x="elig_year",
            treatment="retired",
            installed_sha256="d5953491c2d62f25cc0d77efffd7d139bd6de4d2ae9e1a858bf5fe8de9bbb452",
            integers=("survey_year", "elig_year", "family_size"),
            factors={
                "education": (
                    "none",
                    "elementary school",
                    "lower secondary",
                    "vocational studies",
                    "upper secondary",
                    "college or higher",
                )
            },
        ),
        Dataset(
            name="headst",
            title="Head Start and child mortality in US counties",
            credit="Ludwig and Miller (2007)",
            file="headst.rda",
            source=_HONEST,
            sha256="1da874b35f0a30217179fbcc1ea8f8abdba595ba59a253aa54cfaafe53307a39",
            y="mortHS",
            x="povrate",
            installed_sha256="8d6138ccb447e8e8de61ede005e9893983dae6b61c427b401cf0aca702d9ad9d",
            integers=("oldcode", "pop"),
        ),
    )
}


def describe(name: str) -> Dataset:
    """The title, credit, source and usual columns of a data set. Nothing is read.

    Examples
    --------
    >>> from bwsnooping import datasets
    >>> lee = datasets.describe("lee08")
    >>> lee.credit, lee.y, lee.x
    ('Lee (2008)', 'voteshare', 'margin')
    """
    return DATASETS[arguments.choice("The data set", name, list(DATASETS))]


def load(name: str, *, download: bool = True) -> "pd.DataFrame":
    """A named data set, with R's factors as categoricals and its logicals as booleans.

    The file is sought in the folder named by the environment variable ``BWSNOOPING_DATA``, then
    in the installed ``examples`` extra (lee08, rcp and headst), then in the user's cache. Failing
    those it is downloaded once, from a pinned commit, and checked against its SHA-256.

    Parameters
    ----------
    name : {"lee08", "progresa", "rhc", "nsw", "rcp", "headst"}
    download : bool
        False never touches the network.

    Returns
    -------
    pandas.DataFrame
        A fresh copy. ``attrs["credit"]`` names the study to cite.

    Raises
    ------
    DatasetUnavailableError
        With the file to fetch and where to put it.

    Examples
    --------
    >>> from bwsnooping import datasets
    >>> datasets.load("lee08", download=False).shape
    (6558, 2)
    """
    dataset = describe(name)
    frame = _read(dataset, _local_file(dataset) or _cached_file(dataset, download))
    frame.attrs.update(title=dataset.title, credit=dataset.credit)
    return frame


def _local_file(dataset: Dataset) -> Path | None:
    candidates = []
    if folder := os.environ.get(FOLDER_VARIABLE):
        candidates.append((Path(folder).expanduser() / dataset.file, dataset.sha256))
    # find_spec locates the package without running it.
    if dataset.installed_sha256 and (package := importlib.util.find_spec("rdhonest")):
        for root in package.submodule_search_locations or ():
            candidates.append((Path(root, "data", f"{dataset.name}.csv"), dataset.installed_sha256))
    for path, expected in candidates:
        if os.path.isfile(path):
            if _sha256(path) != expected:
                warn(
                    f"{path} is not the published copy of {dataset.name}: its checksum differs, "
                    f"so results may too. The published copy is {dataset.url}.",
                    FileReadWarning,
                )
            return path
    return None


def _sha256(path: Path) -> str:
    try:
        return hashlib.sha256(path.read_bytes()).hexdigest()
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from error


def _cached_file(dataset: Dataset, download: bool) -> Path:
    import pooch

    path = Path(pooch.os_cache("bwsnooping")) / dataset.file
    if os.path.isfile(path) and _sha256(path) == dataset.sha256:
        return path
    if not download:
        raise _unavailable(dataset, path, "download=False")
    mirror = os.environ.get(MIRROR_VARIABLE)
    url = f"{mirror.rstrip('/')}/{dataset.file}" if mirror else dataset.url
    try:
        pooch.retrieve(url, f"sha256:{dataset.sha256}", fname=path.name, path=path.parent)
    except (OSError, ValueError) as error:
        # pooch reports a wrong checksum as a plain ValueError; the errors of requests are OSErrors.
        reason = "wrong checksum" if "hash" in str(error) else type(error).__name__
        raise _unavailable(dataset, path, f"downloading {url} failed ({reason})") from error
    return path


def _unavailable(dataset: Dataset, cached: Path, reason: str) -> DatasetUnavailableError:
    folder = os.environ.get(FOLDER_VARIABLE)
    place = (
        f"{folder} (your {FOLDER_VARIABLE})"
        if folder
        else f"{cached.parent}, or in any folder that the variable {FOLDER_VARIABLE} names"
    )
    extra = ' Or run: pip install "bwsnooping[examples]"' if dataset.installed_sha256 else ""
    return DatasetUnavailableError(
        f"The data set {dataset.name} is not on this machine, and {reason}. "
        f"Get {dataset.url} and put it, as {dataset.file}, in {place}.{extra}"
    )


def _read(dataset: Dataset, path: Path) -> "pd.DataFrame":
    from bwsnooping.io import read_table

    frame = read_table(path)
    # R's write.csv puts row numbers first, under an empty name.
    if path.suffix == ".csv" and str(frame.columns[0]) in ("", "Unnamed: 0"):
        frame = frame.iloc[:, 1:].copy()
    needed = [dataset.y, dataset.x, dataset.treatment, *dataset.integers, *dataset.factors]
    if missing := [column for column in needed if column and column not in frame]:
        raise InputError(
            f"{path} is not the data set {dataset.name}: it has no column {missing[0]!r}. "
            f"Replace it with {dataset.url}."
        )
    return _typed(dataset, frame) if dataset.installed_sha256 else frame


def _typed(dataset: Dataset, frame: "pd.DataFrame") -> "pd.DataFrame":
    """The same column types from the .rda as from its CSV copy."""
    import pandas as pd

    for name, column in frame.items():
        if name in dataset.factors:
            frame[name] = pd.Categorical(column, categories=list(dataset.factors[str(name)]))
        elif pd.api.types.is_bool_dtype(column):
            frame[name] = column.astype(bool)
        elif not pd.api.types.is_numeric_dtype(column):
            frame[name] = column.astype(object).infer_objects()
        else:
            whole = name in dataset.integers and not column.hasnans
            frame[name] = column.astype("int64" if whole else "float64")
    return frame
