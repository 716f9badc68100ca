"""Size and power at 5% of the balance, placebo and subgroup tests, beside the usual ones.

python benchmarks/falsification_size.py [--draws 1000] [--power-draws 300] [CHECK[:CASE] ...]

The usual test is the robust one at each fit's own mserd bandwidth, with Bonferroni's correction.
"Wide" is our test in the curved case, on bandwidths 0.1 to 0.7 and without the bias correction.
"""

import argparse
import itertools
import time
import warnings
from types import SimpleNamespace

import numpy as np
from scipy import special

import bwsnooping as bws

N_ROWS = 2_000
N_CLUSTERS = 200
ALPHA = 0.05
CASES = ("curved", "skewed", "clusters")
FALSE_CUTOFFS = (-0.55, -0.35, 0.25)


def draw(rng, case, n=N_ROWS):
    """x, clusters and four columns with no jump. x has the density of the paper's designs."""
    x, cluster, noise = 2 * rng.beta(2, 4, n) - 1, None, rng.normal(size=(4, n))
    if case == "clusters":
        # Most of x, and a third of the noise's variance, belong to the cluster.
        cluster = rng.integers(0, N_CLUSTERS, n)
        x = (2 * rng.beta(2, 4, N_CLUSTERS) - 1)[cluster] + rng.normal(0, 0.05, n)
        noise = (2 / 3) ** 0.5 * noise + (1 / 3) ** 0.5 * rng.normal(size=(4, N_CLUSTERS))[
            :, cluster
        ]
    noise[1] = 0.6 * noise[0] + 0.8 * noise[1]
    means = [2 * np.sin(5 * x), np.exp(2 * x), 3 * special.expit(8 * x), 4 * x**3 - 2 * x**2]
    columns = means + noise
    if case == "skewed":
        columns = [
            np.exp(0.5 * np.sin(5 * x) + noise[0]),
            1.0 * (noise[1] + 0.5 * x**2 + 0.3 * x > 1.6),
            1.0 * (noise[2] < np.sin(3 * x)),
            rng.poisson(np.exp(x + 0.5 * noise[3])),
        ]
    return SimpleNamespace(x=x, cluster=cluster, columns=np.array(columns, dtype=float))


def usual(y, x, cluster, cutoff=0.0):
    return bws.rd_estimate(y, x, cutoff=cutoff, cluster=cluster, small_sample=False)


def rows_of(data, y, rows):
    return y[rows], data.x[rows], None if data.cluster is None else data.cluster[rows]


def balance(rng, data, jump, **options):
    """Four covariates, the last with a fifth of its values missing. The first may jump."""
    columns = data.columns
    columns[0] += jump * (data.x >= 0)
    columns[3, rng.random(len(data.x)) < 0.2] = np.nan
    ours = bws.rd_balance(columns.T, data.x, cluster=data.cluster, **options).p_value
    return ours, lambda: 4 * min(usual(y, data.x, data.cluster).p_value for y in columns)


def placebos(rng, data, jump, **options):
    """Three false cutoffs, and an effect at the true one. The second false one may have a jump."""
    y = data.columns[0] + (data.x >= 0) + jump * (data.x >= FALSE_CUTOFFS[1])
    given = {"cutoffs": FALSE_CUTOFFS, "donuts": [], "cluster": data.cluster}
    ours = bws.rd_placebos(y, data.x, **given, **options).p_value
    return (
        ours,
        lambda: (
            3
            * min(
                usual(*rows_of(data, y, (data.x >= 0) == (c >= 0)), c).p_value
                for c in FALSE_CUTOFFS
            )
        ),
    )


def subgroups(rng, data, jump, **options):
    """Three groups of unequal size and curvature, and one effect. The first's may be larger."""
    group = rng.choice(3, len(data.x), p=[0.45, 0.35, 0.2])
    y = data.columns[0] + group * np.sin(4 * data.x) + (1 + jump * (group == 0)) * (data.x >= 0)
    ours = bws.rd_subgroups(y, data.x, by=group, cluster=data.cluster, **options).p_value

    def pairwise():
        fits = [usual(*rows_of(data, y, group == code)) for code in range(3)]
        largest = max(
            abs(a.robust_estimate - b.robust_estimate) / np.hypot(a.robust_se, b.robust_se)
            for a, b in itertools.combinations(fits, 2)
        )
        return 3 * 2 * special.ndtr(-largest)

    return ours, pairwise


# Each check, and the jump against which its power is measured.
CHECKS = {"balance": (balance, 0.8), "placebos": (placebos, 0.8), "subgroups": (subgroups, 1.6)}


def rejections(check, case, draws, jump=0.0, n=N_ROWS, compare=True, **options):
    """How often our test rejects, and how often the usual one does."""
    rng = np.random.default_rng([list(CHECKS).index(check), CASES.index(case), int(10 * jump)])
    found = []
    with warnings.catch_warnings(action="ignore", category=bws.BwsnoopingWarning):
        for _ in range(draws):
            ours, theirs = CHECKS[check][0](rng, draw(rng, case, n), jump, **options)
            found.append([ours, theirs() if compare else np.nan])
    return (np.array(found) < ALPHA).mean(axis=0)


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("chosen", nargs="*")
    parser.add_argument("--draws", type=int, default=1000)
    parser.add_argument("--power-draws", type=int, default=300)
    given = parser.parse_args()
    print("check      case        draws   ours  usual  CPU s")
    for check, case in itertools.product(CHECKS, (*CASES, "power", "wide")):
        if given.chosen and not {check, case, f"{check}:{case}"} & set(given.chosen):
            continue
        start, draws = time.process_time(), given.draws if case in CASES else given.power_draws
        if case == "wide":
            options = {"compare": False, "rho": None, "h_range": (0.1, 0.7)}
            ours, theirs = rejections(check, "curved", draws := draws // 3, **options)[0], np.nan
        elif case == "power":
            ours, theirs = rejections(check, "curved", draws, CHECKS[check][1])
        else:
            ours, theirs = rejections(check, case, draws)
        spent = time.process_time() - start
        print(f"{check:10} {case:10} {draws:6} {ours:6.1%} {theirs:6.1%} {spent:6.0f}", flush=True)


if __name__ == "__main__":
    main()
