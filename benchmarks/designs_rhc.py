"""The effective ratio on the right heart catheterization data, by each kind of standard error.

python benchmarks/designs_rhc.py [--draws N] [--jobs N]
"""

import argparse

import bwsnooping as bws

VARIANTS = {
    "influence": {},
    "influence, refitted": {"refit": True},
    "bootstrap": {"vce": "bootstrap"},
    "bootstrap, refitted": {"vce": "bootstrap", "refit": True},
    "bootstrap, trimmed anew": {"vce": "bootstrap", "retrim": True},
    "bootstrap, trimmed anew, refitted": {"vce": "bootstrap", "retrim": True, "refit": True},
    "doubly robust, influence": {"method": "aipw"},
}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--draws", type=int, default=4000)
    parser.add_argument("--jobs", type=int, default=1)
    args = parser.parse_args()
    rhc = bws.datasets.load("rhc")
    columns = rhc.survival, rhc.rhc, rhc.drop(columns=["survival", "rhc"])
    print(f"{'':34} estimate at 0, 0.1   se at 0, 0.1    kept  eq. (5)  ratio used")
    print(f"{'Armstrong and Kolesar (2018)':34} 0.05929  0.05903  0.0166   0.0143    4728   2.00")
    for name, options in VARIANTS.items():
        band = bws.trimmed_ate_band(
            *columns, n_grid=2, n_draws=args.draws, n_jobs=args.jobs, **options
        )
        low, high = band.table.itertuples()
        ratio = (low.se * low.n_kept / (high.se * high.n_kept)) ** 2
        print(
            f"{name:34} {low.estimate:.5f}  {high.estimate:.5f}  {low.se:.5f}  {high.se:.5f}   "
            f"{high.n_kept}   {ratio:.2f}     {band.ratio:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    main()
