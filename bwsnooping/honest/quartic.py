"""The rule of thumb for the smoothness bound (Armstrong and Kolesár 2020)."""

import numpy as np
from numpy.polynomial import legendre

from bwsnooping._typing import FloatArray
from bwsnooping.errors import InputError
from bwsnooping.local import SingularFit, polynomial_fit
from bwsnooping.threads import checkpoint

_ORDER = 4
_ROWS_PER_BLOCK = 16_384
# Normal equations square the condition number. Beyond this, QR takes over.
_WORST_CONDITION = 1e6


def rule_of_thumb(
    x: FloatArray, y: FloatArray, cutoff: float, weights: FloatArray | None = None
) -> float:
    """The largest |f''| of a quartic fitted to all the rows on each side, over their range."""
    used = np.True_ if weights is None else weights > 0
    bounds = []
    for name, on_side in (("left", x < cutoff), ("right", x >= cutoff)):
        rows = np.flatnonzero(on_side & used)
        side_weights = None if weights is None else weights[rows]
        bounds.append(quartic_curvature(x[rows] - cutoff, y[rows], side_weights, name))
    return max(bounds)


def quartic_curvature(x: FloatArray, y: FloatArray, weights: FloatArray | None, side: str) -> float:
    """The rule of thumb for the rows of one side, in any order."""
    try:
        if len(x) <= _ORDER or (low := x.min()) == (high := x.max()):
            raise SingularFit
        half_width = (high - low) / 2
        series = _fit_quartic((x - low) / half_width - 1, y - y[0], weights)
    except SingularFit:
        count = len(np.unique(x))
        found = f"there are {count}" if count <= _ORDER else "they are too close together"
        raise InputError(
            f"The rule of thumb for smoothness fits a quartic on each side of the cutoff, which "
            f"needs 5 distinct values of x, but on the {side} {found}. "
            "Give smoothness, a bound on the second derivative."
        ) from None
    second = legendre.legder(series, 2)
    places = [-1.0, 1.0]
    if abs(second[1]) < 3 * abs(second[2]):
        places.append(-second[1] / (3 * second[2]))
    with np.errstate(over="ignore"):
        bound = np.abs(legendre.legval(np.array(places), second)).max() / half_width / half_width
    if not np.isfinite(bound):
        raise InputError("The rule of thumb for smoothness overflows. Rescale x or the outcome.")
    return float(bound)


def _fit_quartic(t: FloatArray, y: FloatArray, weights: FloatArray | None) -> FloatArray:
    """Legendre coefficients of the least-squares fit, for t from -1 to 1."""
    gram, moments = np.zeros((_ORDER + 1, _ORDER + 1)), np.zeros(_ORDER + 1)
    for start in range(0, len(t), _ROWS_PER_BLOCK):
        checkpoint()
        rows = slice(start, start + _ROWS_PER_BLOCK)
        design = legendre.legvander(t[rows], _ORDER)
        weighted = design.T if weights is None else design.T * weights[rows]
        gram += weighted @ design
        moments += weighted @ y[rows]
    eigenvalues = np.linalg.eigvalsh(gram)
    if eigenvalues[0] * _WORST_CONDITION > eigenvalues[-1]:
        return np.asarray(np.linalg.solve(gram, moments), dtype=np.float64)
    fit = polynomial_fit(t, np.ones(len(t)) if weights is None else weights, _ORDER)
    return fit.basis.from_legendre @ fit.coefficients(y)
