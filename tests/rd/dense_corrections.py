"""HC2, CR2 and their degrees of freedom with n by n matrices. It shares no code with bwsnooping."""

import math
from types import SimpleNamespace

import numpy as np
from least_squares_twin import KERNELS, neighbor_residuals
from scipy import stats
from scipy.linalg import block_diag, eigh


def _design(x, order, z):
    powers = np.vander(x, order + 1, increasing=True)
    return np.column_stack([powers * (x >= 0)[:, None], powers * (x < 0)[:, None], z])


def _solver(design, weights):
    root = np.sqrt(weights)
    return np.linalg.pinv(root[:, None] * design) * root


def true_weights(x, z, near, pilot, order, deriv):
    """Each row's weight in the estimate, covariates' slopes and bias correction included."""
    terms, none = order + 1, z[:, :0]
    plain = _solver(_design(x, order, none), near) * math.factorial(deriv)
    right, left = plain[deriv], plain[terms + deriv]
    if pilot is not None:
        higher = _solver(_design(x, terms, none), pilot)
        right = right - (right @ x**terms) * higher[terms]
        left = left - (left @ x**terms) * higher[2 * terms + 1]
    slopes = _solver(_design(x, order, z), near)[2 * terms :]
    return right - left - ((right - left) @ z) @ slopes


def dense_twin(
    y, x, h, *, kernel, order=1, deriv=0, rho=None, covariates=None, weights=None, cluster=None
):
    own = np.ones(len(x)) if weights is None else weights
    near, pilot = (own * KERNELS[kernel](np.abs(x) / r) for r in (h, h / (rho or 1)))
    wide = pilot if (rho or 1) < 1 else near
    rows = np.flatnonzero(wide > 0)
    if cluster is not None:
        rows = rows[np.argsort(cluster[rows], kind="stable")]
    z = np.empty((len(rows), 0)) if covariates is None else covariates[rows]
    y, x, near, pilot, wide = (values[rows] for values in (y, x, near, pilot, wide))
    w = true_weights(x, z, near, pilot if rho else None, order, deriv)
    design, root = _design(x, order + bool(rho), z), np.sqrt(wide)
    maker = np.eye(len(x)) - design @ _solver(design, wide)
    symmetric, e = root[:, None] * maker / root, maker @ y
    if cluster is None:
        shares = w**2 / symmetric.diagonal()
        variance, form = shares @ e**2, np.sqrt(np.outer(shares, shares)) * symmetric
    else:
        groups = [np.flatnonzero(cluster[rows] == label) for label in np.unique(cluster[rows])]
        columns = []
        for g in groups:
            values, vectors = np.linalg.eigh(symmetric[np.ix_(g, g)])
            inverse_root = np.where(values > 1e-8, 1 / np.sqrt(values.clip(1e-8)), 0)
            columns.append(
                (root[g] * (vectors * inverse_root @ vectors.T @ (w[g] / root[g])))[:, None]
            )
        terms = maker.T @ block_diag(*columns)
        variance = np.sum((y @ terms) ** 2) * (w @ w) / np.sum(terms**2)
        pairs = block_diag(*(np.outer(wide[g], wide[g]) for g in groups)) - np.diag(wide**2)
        correlation = (e @ pairs @ e / pairs.sum()) / np.average(e**2, weights=wide**2)
        shared = max(correlation / (1 - correlation), -1 / max(map(len, groups)))
        form = terms.T @ (np.eye(len(x)) + shared * (cluster[rows, None] == cluster[rows])) @ terms
    df = np.trace(form) ** 2 / np.sum(form**2)
    return SimpleNamespace(estimate=w @ y, se=math.sqrt(variance), df=df, weights=w, x=x)


def jackknife_se(y, x, h, *, kernel, covariates=None, cluster=None):
    """HC3 or CR3 of a local linear fit, from a new fit without each row or cluster."""
    near = KERNELS[kernel](np.abs(x) / h)
    design = _design(x, 1, np.empty((len(x), 0)) if covariates is None else covariates)
    labels = np.arange(len(x)) if cluster is None else cluster

    def jump(weights):
        coefficients = _solver(design, weights) @ y
        return coefficients[0] - coefficients[2]

    without = [jump(near * (labels != label)) for label in np.unique(labels[near > 0])]
    return np.linalg.norm(without - jump(near))


def covariance_of(se_of, first, second):
    """Two outcomes' covariance matrix, from what gives any one outcome's standard error."""
    shared = (se_of(first + second) ** 2 - se_of(first - second) ** 2) / 4
    return np.array([[se_of(first) ** 2, shared], [shared, se_of(second) ** 2]])


def larger(first, second):
    """Of two covariance matrices, in each direction that makes both diagonal."""
    values, vectors = eigh(first, second)
    back = np.linalg.inv(vectors)
    return back.T * np.maximum(values, 1) @ back


def floor_twin(outcomes, x, h, widest, *, rho=None, neighbors=3, skewed=None):
    """The neighbours' variance of a triangular local linear fit, with its floor, row by row.

    `outcomes` has a column for each. Skewness is that of `skewed`, or else of the first.
    """
    near, pilot = (KERNELS["triangular"](np.abs(x) / r) for r in (h, h / (rho or 1)))
    weights = true_weights(x, np.empty((len(x), 0)), near, pilot if rho else None, 1, 0)
    skewed = outcomes[:, 0] if skewed is None else skewed
    sides = [side & (np.abs(x) < widest / min(rho or 1, 1)) for side in (x < 0, x >= 0)]
    skewness = max(_skewness(x[side], skewed[side]) for side in sides)
    unbiased, floors, worths = 0, [], []
    for side in sides:
        w, t, own = weights[side], np.abs(x[side]), outcomes[side]
        used = (near + pilot)[side] > 0
        scores = w[used, None] * neighbor_residuals(t[used], own[used], neighbors)
        unbiased = unbiased + scores.T @ scores
        n_pooled = min(math.ceil(max(25 * skewness**2, 30) * 4 / 3), len(t))
        pool = KERNELS["triangular"](t / max(h, 1.01 * np.sort(t)[n_pooled - 1]))
        residuals = neighbor_residuals(t, own, 3)
        floors.append((w @ w) * (residuals.T * pool) @ residuals / pool.sum())
        worths.append((w @ w) ** 2 / np.sum(w**4))
    floor, parts = sum(floors), np.array(floors)[:, 0, 0]
    strength = np.interp(np.log(min(worths) / skewness**2), np.log([3, 12]), [1, 0])
    return SimpleNamespace(
        jumps=weights @ outcomes,
        unbiased=unbiased,
        floor=floor,
        corrected=unbiased + strength * (larger(floor, unbiased) - unbiased),
        df=parts.sum() ** 2 / np.sum(parts**2 / worths) / (1 + 1.3 / neighbors),
        strength=strength,
        skewness=skewness,
    )


def _skewness(x, y):
    """A gap to three neighbours' mean keeps a part of the noise's skewness; among ties, all."""
    residuals, ordered = neighbor_residuals(x, y[:, None], 3), np.sort(x)
    kept, tied = (1 - 3 / 3**3) / (1 + 3 / 3**2) ** 1.5, np.sum(ordered[4:] == ordered[:-4])
    found = stats.moment(residuals[:, 0], 3, center=0) / np.mean(residuals**2) ** 1.5
    return abs(found) / (kept + (1 - kept) * tied / len(x))


def many_rows_twin(y, x, h, cluster):
    """CR0, CR2 and its df for a uniform local linear fit, with matrices of clusters by clusters."""
    y, x, cluster = (values[np.abs(x) <= h] for values in (y, x, cluster))
    basis, triangle = np.linalg.qr(_design(x, 1, np.empty((len(x), 0))))
    w, e = basis @ np.linalg.solve(triangle.T, [1, 0, -1, 0]), y - basis @ (basis.T @ y)
    members = 1.0 * (cluster[:, None] == np.unique(cluster))
    adjusted = np.zeros_like(members)
    for column, rows in enumerate(members.T > 0):
        vectors, values, _ = np.linalg.svd(basis[rows], full_matrices=False)
        added = ((1 - values**2) ** -0.5 - 1) * (w[rows] @ vectors)
        adjusted[rows, column] = w[rows] + vectors @ added
    terms, sizes = adjusted - basis @ (basis.T @ adjusted), members.sum(axis=0)
    correlation = (np.sum((e @ members) ** 2) - e @ e) / (sizes @ (sizes - 1)) / np.mean(e**2)
    shared, totals = max(correlation / (1 - correlation), -1 / sizes.max()), members.T @ terms
    form = terms.T @ terms + shared * totals.T @ totals
    return SimpleNamespace(
        plain_se=np.linalg.norm((w * e) @ members),
        se=np.linalg.norm(y @ terms),
        df=np.trace(form) ** 2 / np.sum(form**2),
    )
