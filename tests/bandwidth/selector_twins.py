"""The selectors as their papers write them, by plain least squares, at a cutoff of zero."""

import numpy as np

TRIANGULAR = lambda u: np.maximum(1 - np.abs(u), 0)  # noqa: E731


def curved_sample(seed, n=600, steps=None):
    rng = np.random.default_rng(seed)
    x = 2 * rng.beta(2, 3, n) - 1
    if steps:
        x = np.round(x * steps) / steps
    return np.sin(3 * x) + (x >= 0) * (1 + 2 * x**2) + rng.normal(0, 0.3, n), x


def top_coefficient(x, y, order, jump=False):
    design = np.vander(x, order + 1)
    if jump:
        design = np.column_stack([design, x >= 0])
    lengths = np.linalg.norm(design, axis=0)
    return np.linalg.lstsq(design / lengths, y)[0][0] / lengths[0]


def ik_twin(y, x, nearest_half=False, separate_sides=False):
    """h and b for the triangular kernel. The constants are exact integrals, worked by hand."""
    n, sides = len(x), (x < 0, x >= 0)
    h1 = 1.84 * x.std(ddof=1) * n**-0.2
    density = (np.abs(x) <= h1).mean() / (2 * h1)
    variances = [y[side & (np.abs(x) <= h1)].var(ddof=1) for side in sides]
    used = np.full(n, True)
    if nearest_half:
        used = (x >= np.median(x[sides[0]])) & (x <= np.median(x[sides[1]]))
    found = []
    for order, uniform, noise, constant in (2, 200, 180, 3.4375**5 / 4), (3, 2450, 2800, 1400 / 3):
        steep = top_coefficient(x[used], y[used], order + 1, jump=True)
        tops, penalty = [], 0
        for side, variance in zip(sides, variances, strict=True):
            width = (uniform * variance / (density * side.sum() * steep**2)) ** (
                1 / (2 * order + 3)
            )
            near = side & (np.abs(x) <= width)
            tops.append(top_coefficient(x[near], y[near], order))
            penalty += 3 * noise * variance / (near.sum() * width ** (2 * order))
        bias = (tops[1] - (-1) ** order * tops[0]) ** 2 + penalty
        if separate_sides:
            bias = tops[0] ** 2 + tops[1] ** 2
        found.append((constant * sum(variances) / (density * n * bias)) ** (1 / (2 * order + 1)))
    return found


def cv_twin(y, x, h, kernel=TRIANGULAR, order=1, weights=None, share=0.5):
    """The mean squared prediction error, from one regression for each row."""
    weights = np.ones(len(x)) if weights is None else weights
    total = mass = 0
    for side in x < 0, x >= 0:
        d, outcome, w = np.abs(x[side]), y[side], weights[side]
        for row in np.flatnonzero(d <= np.quantile(d, share)):
            u = (d - d[row]) / h
            k = w * kernel(u) * (u > 0)
            used = k > 0
            if len(np.unique(u[used])) <= order:
                return np.nan
            design = np.vander(u[used] / u[used].max(), order + 1) * np.sqrt(k[used])[:, None]
            fit = np.linalg.lstsq(design, (outcome[used] - outcome[row]) * np.sqrt(k[used]))[0]
            total, mass = total + w[row] * fit[-1] ** 2, mass + w[row]
    return total / mass


def cct_twin(y, x, p=1, nu=0):
    """h and b of Section S.2.6 for the triangular kernel, with hc0 variances."""
    n, sides = len(x), (x < 0, x >= 0)
    quartiles = np.quantile(x, [0.25, 0.75], method="averaged_inverted_cdf")
    v = 2.58 * min(x.std(ddof=1), np.ptp(quartiles) / 1.349) * n**-0.2

    def fit(side, h, order, deriv):
        design, k = np.vander(x[side], order + 1, increasing=True), TRIANGULAR(x[side] / h)
        smoother = np.linalg.pinv(design * np.sqrt(k)[:, None]) * np.sqrt(k)
        residuals = y[side] - design @ (smoother @ y[side])
        return smoother[deriv] @ y[side], np.sum((smoother[deriv] * residuals) ** 2)

    def step(order, deriv, pilot):
        powers = np.arange(order + 1)
        moment = lambda j: 1 / ((j + 1) * (j + 2))  # noqa: E731
        bias = np.linalg.solve(moment(powers[:, None] + powers), moment(powers + order + 1))[deriv]
        fits = [
            fit(side, pilot, order + 1, order + 1)
            if pilot
            else (top_coefficient(x[side], y[side], order + 1), 0)
            for side in sides
        ]
        gap = fits[1][0] - (-1) ** (nu + order + 1) * fits[0][0]
        variance = v ** (2 * deriv + 1) * sum(fit(side, v, order, deriv)[1] for side in sides)
        below = 2 * (order + 1 - deriv) * bias**2 * (gap**2 + 3 * (fits[0][1] + fits[1][1]))
        return ((2 * deriv + 1) * variance / below) ** (1 / (2 * order + 3))

    b = step(p + 1, p + 1, step(p + 2, p + 2, None))
    return step(p, nu, b), b
