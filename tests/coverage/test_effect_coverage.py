"""A quick, seeded version of benchmarks/effect_coverage.py."""

import numpy as np
import pytest
from curved import CURVED

import bwsnooping as bws

DRAWS = 25


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
def test_the_effect_is_covered_and_none_is_claimed_where_the_mean_is_curved():
    found = []
    for name, process in CURVED.items():
        for draw in range(DRAWS):
            given, truth = process(np.random.default_rng([len(name), draw]))
            if "treatment" in given:
                given["y"] = given["y"] - truth * given["treatment"]
            study = bws.RdStudy(**given)
            effect, band = study.effect(), study.band(n_grid=8)
            rejects = effect.band().tests().some_significant.rejected
            claims = "the effect is significant" in " ".join(band.summary().split())
            found.append([effect.contains(0), not rejects, claims])
    interval, band, claims = np.mean(found, axis=0)
    # Two standard errors of these 450 draws are two points.
    assert min(interval, band) >= 0.93
    assert claims <= 0.08
