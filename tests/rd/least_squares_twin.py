"""An RD fit at one bandwidth by plain weighted least squares. It shares no code with bwsnooping."""

import math
from types import SimpleNamespace

import numpy as np

KERNELS = {
    "uniform": lambda u: 1.0 * (u <= 1),
    "triangular": lambda u: np.maximum(1 - u, 0),
    "epanechnikov": lambda u: np.maximum(1 - u**2, 0),
}
EQUALLY_FAR = math.sqrt(np.finfo(float).eps)


def neighbor_residuals(x, z, neighbors):
    """z has a column for each variable."""
    values, group = np.unique(x, return_inverse=True)
    counts = np.bincount(group)
    sums = np.zeros((len(values), z.shape[1]))
    np.add.at(sums, group, z)
    gaps = np.r_[np.inf, values, np.inf]
    total, size = np.zeros_like(sums), np.zeros(len(values))
    for own, value in enumerate(values):
        low, high = own, own + 1
        while counts[low:high].sum() <= min(neighbors, len(x) - 1):
            below, above = abs(value - gaps[low]), abs(gaps[high + 1] - value)
            tied = math.isclose(below, above, rel_tol=EQUALLY_FAR)
            low, high = low - (tied or below < above), high + (tied or above < below)
        total[own], size[own] = sums[low:high].sum(axis=0), counts[low:high].sum()
    others = size[group, None] - 1
    return np.sqrt(others / (others + 1)) * (z - (total[group] - z) / others)


def _regression(t, weights, order):
    """The design matrix, and the matrix that maps outcomes to coefficients."""
    scale = np.abs(t[weights > 0]).max() or 1.0
    powers = np.arange(order + 1)
    root = np.sqrt(weights)
    solve = np.linalg.pinv(root[:, None] * (t[:, None] / scale) ** powers) * root
    return t[:, None] ** powers, solve / scale ** powers[:, None]


def _side(t, z, weights, cluster, h, b, kernel, order, deriv, vce, neighbors):
    near, pilot = weights * kernel(np.abs(t) / h), weights * kernel(np.abs(t) / b)
    inside = (near > 0) | (pilot > 0)
    t, z, near, pilot = t[inside], z[inside], near[inside], pilot[inside]
    level = z[np.abs(t).argmin()]
    z = z - level
    fits = [_regression(t, near, order), _regression(t, pilot, order + 1)]
    plain = math.factorial(deriv) * fits[0][1][deriv]
    corrected = plain - (plain @ t ** (order + 1)) * fits[1][1][order + 1]
    fit_residuals = [z - design @ (solve @ z) for design, solve in fits]
    if vce == "nn":
        residuals = [neighbor_residuals(t, z, neighbors)] * 2
    else:
        residuals = []
        for (design, solve), residual in zip(fits, fit_residuals, strict=True):
            n, k = design.shape
            leverage = (design * solve.T).sum(axis=1)[:, None]
            if vce == "cr1":
                count = len(np.unique(cluster[inside]))
                residual = residual * math.sqrt((n - 1) / (n - k) * count / (count - 1))
            elif vce == "hc1":
                residual = residual * math.sqrt(n / (n - k))
            elif vce != "hc0":
                residual = residual / (1 - leverage) ** {"hc2": 0.5, "hc3": 1}[vce]
            residuals.append(residual)
    return SimpleNamespace(
        rows=np.flatnonzero(inside),
        count=int((near > 0).sum()),
        weights=[plain, corrected],
        residuals=residuals,
        values=[w @ z for w in (plain, corrected)],
        level=level * (deriv == 0),
        partialled=np.sqrt(near / h)[:, None] * fit_residuals[0],
    )


def rd_twin(
    y,
    x,
    h,
    *,
    cutoff=0.0,
    kernel="triangular",
    order=1,
    deriv=0,
    treatment=None,
    covariates=None,
    weights=None,
    cluster=None,
    vce=None,
    neighbors=3,
    rho=None,
    left_ratio=1.0,
):
    """Estimate, se, counts, each row's estimator weight, and each row's or cluster's score."""
    vce = vce or ("nn" if cluster is None else "cr1")
    t = np.asarray(x, dtype=float) - cutoff
    outcomes = [y] if treatment is None else [y, treatment]
    z = np.column_stack(outcomes if covariates is None else [*outcomes, covariates]).astype(float)
    weights = np.ones(len(t)) if weights is None else np.asarray(weights, dtype=float)
    labels = np.arange(len(t)) if cluster is None else np.unique(cluster, return_inverse=True)[1]
    shape = KERNELS[kernel] if isinstance(kernel, str) else lambda u: (u <= 1) * kernel(u)
    left, right = (
        _side(t, z, weights * on, labels, w, w / (rho or 1), shape, order, deriv, vce, neighbors)
        for on, w in ((t < 0, h * left_ratio), (t >= 0, h))
    )
    stacked, k = np.vstack([left.partialled, right.partialled]), len(outcomes)
    slopes = np.linalg.lstsq(stacked[:, k:], stacked[:, :k], rcond=None)[0]
    adjust = np.vstack([np.eye(k), -slopes])
    jumps = [
        (right.level - left.level + right.values[i] - left.values[i]) @ adjust for i in range(2)
    ]
    estimate, gradient = jumps[0][0], np.ones(1)
    if treatment is not None:
        estimate = jumps[0][0] / jumps[0][1]
        gradient = np.array([1, -estimate]) / jumps[0][1]

    def scores(which, combination):
        return np.concatenate(
            [
                np.bincount(
                    labels[side.rows],
                    side.weights[which] * (side.residuals[which] @ (adjust @ combination)),
                    minlength=labels.max() + 1,
                )
                for side in (left, right)
            ]
        )

    reported = int(rho is not None)
    signed = np.zeros(len(t))
    signed[left.rows], signed[right.rows] = -left.weights[reported], right.weights[reported]
    return SimpleNamespace(
        estimate=estimate + gradient @ (jumps[reported] - jumps[0]),
        se=np.linalg.norm(scores(reported, gradient)),
        conventional_estimate=estimate,
        conventional_se=np.linalg.norm(scores(0, gradient)),
        first_stage=jumps[reported][-1],
        first_stage_se=np.linalg.norm(scores(reported, np.eye(k)[-1])),
        n_left=left.count,
        n_right=right.count,
        scores=scores(reported, gradient),
        weights=signed,
    )
