"""Checks of a path that several designs make."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

import numpy as np

from bwsnooping._typing import IntArray
from bwsnooping.errors import (
    FewClustersWarning,
    InputError,
    SparseWindowWarning,
    WeakFirstStageWarning,
)
from bwsnooping.local.regression import Piece
from bwsnooping.local.windows import cluster_counts
from bwsnooping.notes import Note
from bwsnooping.results.notes import (
    WEAK_F,
    few_clusters,
    has_few_clusters,
    is_weak,
    weak_first_stage,
    where,
    zero_variance,
)
from bwsnooping.results.path import EstimatePath

_SQUARABLE = 1e150
# Below these, Student's t is a rough guide, and its intervals are too wide to say anything.
FEWEST_DF, _FEWEST_CLUSTERS = 3, 5
_MAX_CELLS = 250_000_000


def check_path(
    path: EstimatePath, notes: list[str], cause: str, remedy: str, parameter: str = "bandwidth"
) -> None:
    """Refuse a path with no estimate; warn of gaps and of standard errors of zero."""
    missing, grid = np.isnan(path.estimate), path.bandwidth
    if missing.all():
        raise InputError(f"None of the {parameter}s gives an estimate: {cause}. {remedy}")
    extreme = (path.se > _SQUARABLE) | ((path.se > 0) & (path.se < 1 / _SQUARABLE))
    if extreme.any():
        raise InputError(
            f"A standard error of {path.se[extreme][0]:.3g} is too extreme to square. "
            "Rescale the columns."
        )
    if missing.any():
        gaps = where(grid, missing, parameter)
        notes.append(Note(f"There is no estimate {gaps}: {cause}. {remedy}", SparseWindowWarning))
    if (exact := path.se == 0).any():
        notes.append(zero_variance("the outcome", where(grid, exact, parameter)))


def check_clusters(pieces: Sequence[Piece], path: EstimatePath) -> Iterator[Note]:
    """The warning for estimates that rest on few clusters, if there are any."""
    if pieces[0].side.cluster is None:
        return
    fewest, in_all = _cluster_counts(pieces)
    grid, fitted = path.bandwidth, np.isfinite(path.estimate)
    if path.df is None and (few := fitted & has_few_clusters(fewest, in_all)).any():
        yield few_clusters(fewest[few], in_all[few], where(grid, few))
    elif (few := fitted & (fewest < _FEWEST_CLUSTERS)).any():
        yield Note(
            f"The rows used lie in as few as {fewest[few].min()} clusters"
            f"{' on one side' * (len(pieces) > 1)} {where(grid, few)}. Even corrected limits are "
            "rough there. Use larger bandwidths.",
            FewClustersWarning,
        )


def _cluster_counts(pieces: Sequence[Piece]) -> tuple[IntArray, IntArray]:
    return cluster_counts([piece.side for piece in pieces], [piece.windows for piece in pieces])


def trusted_start(path: EstimatePath, pieces: Sequence[Piece]) -> tuple[float, str] | None:
    """Where a corrected default range should start instead, and why; None if where it does."""
    if path.df is None:
        return None
    enough = (path.df >= FEWEST_DF) & np.isfinite(path.error)
    reason = f"the first bandwidth with {FEWEST_DF} degrees of freedom"
    if pieces[0].side.cluster is not None:
        enough &= _cluster_counts(pieces)[0] >= _FEWEST_CLUSTERS
        reason += f" and {_FEWEST_CLUSTERS} clusters{' on each side' * (len(pieces) > 1)}"
    # It stays a range: at least a factor of two, even if part of that is too thin.
    allowed = path.bandwidth <= path.bandwidth[-1] / 2
    if enough[0] or not enough.any() or allowed.sum() < 2:
        return None
    if (enough & allowed).any():
        return float(path.bandwidth[enough.argmax()]), reason
    return float(path.bandwidth[allowed][-1]), "half its end (smaller windows hold too little)"


def check_first_stage(path: EstimatePath, treatment: str) -> Iterator[Note]:
    """The warning for a weak first stage. Inverted sets stay valid, and need it only if all are."""
    grid, fitted = path.bandwidth, np.isfinite(path.estimate)
    weak = fitted & is_weak(path.columns["first_stage"], path.columns["first_stage_se"])
    if path.ratio is None and weak.any():
        yield weak_first_stage(treatment, where(grid, weak))
    elif weak.any() and (weak == fitted).all():
        yield Note(
            f"The first stage of {treatment} is weak (F below {WEAK_F}) at every bandwidth. The "
            "band allows for that, and is wide or unbounded; the estimate and its se say little.",
            WeakFirstStageWarning,
        )


def check_stored_terms(n_grid: int, n_terms: int) -> None:
    """Refuse a covariance matrix whose terms would not fit in memory."""
    if n_grid * n_terms > _MAX_CELLS:
        raise InputError(
            f"A covariance matrix of {n_grid:,} estimates from {n_terms:,} rows is too large. "
            f"Use n_grid={max(_MAX_CELLS // n_terms, 1):,} or fewer, or critical='asymptotic'."
        )
