"""Whether the bias-aware band covers at the worst admissible bias, in the limit experiment.

Usage: python benchmarks/folded_band.py [--only REGEX] [--ratios R ...] [--draws N] [--extra X]

The band is estimate(h) +- se(h) cv(t(h)) for h in [1, r], where t is the worst-case bias over the
standard error and cv(t) is the quantile of |N(t, 1)| with tail p = 2 (1 - Phi(c)). With Z the
limit process and b the bias over the standard error, it misses if |Z + b| > cv(t) at any h.

One side of the cutoff is enough: the two share an equivalent kernel, so their biases add to that
of one function with twice the bound. For every order and derivative, t grows as h^(5/2).

Each cell searches for the mean that misses most, then measures it on fresh draws against zero
bias (M = 0) on the same grid and draws. A search can overlook a worse mean. What is proved is
weaker: cv(t) - t >= Phi^-1(1 - p), so the band with p / 2 in place of p contains the event
sup |Z| <= c, and covers whatever the bias. That adds 0.2 to 0.3 to c.

Columns, with coverage in percent and simulation standard errors in brackets:
  t(r)      t at the largest bandwidth, in the worst case found
  zero      coverage at zero bias; the grid lifts it above 1 - alpha for the uniform kernel
  loss      zero less the coverage in the worst case
  needed    what c must gain to cancel the loss
  left      the loss with c + extra
"""

import argparse
import itertools
import re
import zlib
from dataclasses import dataclass

import numpy as np
from numpy.polynomial import Polynomial
from scipy.special import expit, ndtr, ndtri

from bwsnooping import critical_value

KERNELS = {"triangular": [1, -1], "uniform": [1], "epanechnikov": [1, 0, -1]}
ESTIMATORS = (1, 0), (2, 0), (1, 1), (2, 1)
RATIOS = 2, 4, 20, 100
PIECES, SWITCHES = 400, 11
SCREEN_DRAWS, CLIMB_DRAWS, BATCH = 8000, 60_000, 10_000
SMOOTHING = 0.03
X = Polynomial([0, 1])


def equivalent_kernel(kernel, order, deriv):
    """The boundary kernel on [0, 1], scaled so that its square integrates to one."""
    k = Polynomial(KERNELS[kernel])
    powers = range(order + 1)
    moments = [[(k * X ** (i + j)).integ()(1) for i in powers] for j in powers]
    w = k * Polynomial(np.linalg.inv(moments)[deriv])
    return w / np.sqrt((w**2).integ()(1))


def correlation(w, h):
    ratio = np.minimum.outer(h, h) / np.maximum.outer(h, h)
    product = sum(a * ratio**i * (w * X**i).integ()(1) for i, a in enumerate(w.coef))
    return np.sqrt(ratio) * product


def bias_map(w, h, edges, smoothness):
    """The matrix from a shape in [-1, 1] on each piece to b(h), scaled so that t(r) = 1.

    The shape is f'' / M in the Hölder class, and the remainder over M u^2 / 2 in Taylor's.
    """
    g = w.integ(2, lbnd=1) if smoothness == "holder" else w * X**2 / 2
    pieces = np.diff(g.integ()(np.minimum(edges / h[:, None], 1)))
    worst = np.abs(np.diff(g.integ()(np.linspace(0, 1, 10_001)))).sum()
    return (h[:, None] / h[-1]) ** 2.5 * pieces / worst


def folded_quantile(t, c):
    """cv(t), by Newton's method from the one-sided quantile, which lies below it."""
    p = 2 * ndtr(-c)
    x = np.full_like(t, -ndtri(p))
    for _ in range(7):
        density = (np.exp(-(x**2) / 2) + np.exp(-((x + 2 * t) ** 2) / 2)) / np.sqrt(2 * np.pi)
        x += (ndtr(-x) + ndtr(-x - 2 * t) - p) / density
    return t + x


class Draws:
    """Paths of Z in mirrored pairs, each pushed towards the band at a random h and reweighted."""

    def __init__(self, rng, corr, shift, pairs):
        values, vectors = np.linalg.eigh(corr)
        root = (vectors * np.sqrt(values.clip(0))).astype(np.float32)
        z = root @ rng.standard_normal((len(corr), pairs), dtype=np.float32)
        z += (shift * corr).astype(np.float32)[:, rng.integers(len(corr), size=pairs)]
        weight = np.exp(shift**2 / 2) / np.cosh(np.float32(shift) * z).mean(0, dtype=float)
        self.z, self.weight = np.hstack([z, -z]), np.tile(weight, 2)

    def excess(self, b, cv):
        """How far each path is outside the band at each bandwidth."""
        out = self.z + b.astype(np.float32)[:, None]
        np.abs(out, out=out)
        out -= cv.astype(np.float32)[:, None]
        return out

    def misses(self, b, cv):
        """One independent, unbiased estimate of the chance of a miss for each pair."""
        return (self.weight * (self.excess(b, cv).max(0) > 0)).reshape(2, -1).mean(0)

    def smooth_miss(self, b, cv):
        return np.mean(self.weight * expit(self.excess(b, cv).max(0) / SMOOTHING))

    def gradient(self, b, cv):
        """Of smooth_miss in b, up to a positive factor."""
        excess = self.excess(b, cv)
        close = np.flatnonzero(np.abs(excess.max(0)) < 6 * SMOOTHING)
        at = excess[:, close].argmax(0)
        miss = expit(excess[at, close] / SMOOTHING)
        side = np.sign(self.z[at, close] + b[at])
        return np.bincount(at, self.weight[close] * miss * (1 - miss) * side, len(b))


@dataclass
class Cell:
    c: float
    h: np.ndarray
    edges: np.ndarray
    corr: np.ndarray
    bias: np.ndarray

    @classmethod
    def of(cls, smoothness, kernel, order, deriv, r, alpha):
        w = equivalent_kernel(kernel, order, deriv)
        h = np.geomspace(1, r, round(30 + 18 * np.log(r)))
        edges = np.r_[0, np.geomspace(0.02, r, PIECES)]
        c = critical_value(r, kernel, order=order, deriv=deriv, alpha=alpha)
        return cls(c, h, edges, correlation(w, h), bias_map(w, h, edges, smoothness))

    def b(self, size, shape):
        return size * (self.bias @ shape)

    def cv(self, size, extra=0.0):
        return folded_quantile(size * (self.h / self.h[-1]) ** 2.5, self.c + extra)

    def draws(self, rng, pairs):
        return Draws(rng, self.corr, self.c, pairs)


def bang_bang(cell):
    """Shapes with no, one or two sign switches. A shape and its negative cover equally often."""
    r = cell.h[-1]
    points = np.r_[np.geomspace(0.1, r / 8, 4)[:-1], r * np.linspace(1 / 8, 0.85, SWITCHES - 3)]
    return [
        (-1.0) ** np.searchsorted(switches, cell.edges[1:])
        for count in range(3)
        for switches in itertools.combinations(points, count)
    ]


def climb(cell, draws, size, shape):
    """Alternate Frank-Wolfe steps in the shape with steps in the size, keeping what misses more."""

    def scored(size, shape):
        return draws.smooth_miss(cell.b(size, shape), cell.cv(size)), size, shape

    best = scored(size, shape)
    for factor in 1.4, 1.4, 1.25, 1.25, 1.1, 1.1:
        _, size, shape = best
        corner = np.sign(draws.gradient(cell.b(size, shape), cell.cv(size)) @ cell.bias)
        moves = [scored(size, shape + step * (corner - shape)) for step in (1, 0.3)]
        _, size, shape = best = max(best, *moves, key=lambda one: one[0])
        moves = [scored(size * step, shape) for step in (factor, 1 / factor)]
        best = max(best, *moves, key=lambda one: one[0])
    return best


def search(cell, rng):
    """The size t(r) and the shape that miss most. The largest start has t(sqrt(r)) = 5."""
    shapes, draws = bang_bang(cell), cell.draws(rng, SCREEN_DRAWS)
    starts = []
    for size in np.r_[0.2, 0.4, 0.7, 1.2, 2.2, np.geomspace(4, 5 * cell.h[-1] ** 1.25, 4)]:
        cv = cell.cv(size)
        scores = [draws.smooth_miss(cell.b(size, shape), cv) for shape in shapes]
        starts += [(size, shapes[i]) for i in {0, *np.argsort(scores)[-2:]}]
    draws = cell.draws(rng, CLIMB_DRAWS)
    starts.sort(key=lambda one: -draws.smooth_miss(cell.b(*one), cell.cv(one[0])))
    return max((climb(cell, draws, *one) for one in starts[:3]), key=lambda one: one[0])[1:]


def measure(cell, rng, size, shape, pairs, extra):
    """Mean and standard error of: the zero-bias miss, the loss, and the loss with c + extra."""
    b, rows = cell.b(size, shape), []
    for _ in range(-(-pairs // BATCH)):
        draws = cell.draws(rng, BATCH)
        zero = draws.misses(0 * b, cell.cv(0))
        rows.append([zero, *(draws.misses(b, cell.cv(size, x)) - zero for x in (0, extra))])
    rows = np.hstack(rows)
    return rows.mean(1), rows.std(1) / np.sqrt(rows.shape[1])


def cells(ratios):
    for smoothness in "holder", "taylor":
        for kernel, estimator, r in itertools.product(KERNELS, ESTIMATORS, ratios):
            default = (kernel, estimator) == ("triangular", (1, 0))
            for alpha in (0.05, 0.01, 0.1) if default else (0.05,):
                yield smoothness, kernel, *estimator, r, alpha


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--only", default="", help="such as 'holder triangular 1 0 20 0.05'")
    parser.add_argument("--draws", type=int, default=400_000, help="fresh pairs of paths a cell")
    parser.add_argument("--ratios", type=float, nargs="+", default=RATIOS)
    parser.add_argument("--seed", type=int, default=0)
    parser.add_argument("--extra", type=float, default=0.05, help="the enlargement of c to test")
    args = parser.parse_args()
    if args.draws < 1 or args.extra <= 0:
        parser.error("--draws and --extra must be positive")
    print(f"{'class kernel order deriv r alpha':34}     c    t(r)  zero", end="")
    print(*(f"{title:>15}" for title in ("loss", "needed", "left")))
    for spec in cells(args.ratios):
        name = "{} {} {} {} {:g} {}".format(*spec)
        if not re.search(args.only, name):
            continue
        rng = np.random.default_rng([args.seed, zlib.crc32(name.encode())])
        cell = Cell.of(*spec)
        size, shape = search(cell, rng)
        mean, error = measure(cell, rng, size, shape, args.draws, args.extra)
        (zero, loss, left), (_, loss_se, left_se) = 100 * mean, 100 * error
        slope = (loss - left) / args.extra
        print(
            f"{name:34} {cell.c:5.3f} {size:7.2f} {100 - zero:5.2f} {loss:6.3f} ({loss_se:.3f})",
            f"{loss / slope:7.4f} ({loss_se / slope:.4f}) {left:6.3f} ({left_se:.3f})",
            flush=True,
        )


if __name__ == "__main__":
    main()
