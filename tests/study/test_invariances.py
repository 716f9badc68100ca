"""The same study gives the same answer, however it is written down."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import bwsnooping as bws
from bwsnooping import errors

pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.BwsnoopingWarning")
N = 1500


def rows(seed):
    rng = np.random.default_rng(seed)
    steps, site = rng.integers(-150, 150, N), rng.integers(0, 6, N)
    d = 1.0 * (rng.random(N) < 0.15 + 0.6 * (steps >= 0))
    columns = {
        "x": steps / 100,
        "d": d,
        "site": site,
        "z": rng.normal(size=N),
        "w": rng.uniform(1, 2, N),
    }
    y = np.sin(steps / 50) + d + site + columns["z"] + rng.normal(size=N)
    return pd.DataFrame(
        {**columns, "y": y, "town": rng.integers(0, 50, N), "half": np.arange(N) % 2}
    )


def answers(data, unit=1.0, origin=0.0, **options):
    """Numbers from every RD entry point, on the scale of the outcome."""
    study, grid = bws.RdStudy("y", "x", data=data, **options), [0.4 * unit, 0.6 * unit]
    effect, fit, honest = study.effect(), study.estimate(), study.honest(bandwidth=0.6 * unit)
    false_cutoffs = [round(origin + side * 0.705 * unit, 3) for side in (-1, 1)]
    placebos = study.placebos(cutoffs=false_cutoffs, donuts=[0.05 * unit], bandwidths=grid)
    band = study.band(bandwidths=[0.3 * unit, 0.35 * unit, *grid], critical="design")
    found = {
        "effect": [effect.estimate, effect.lower, effect.bandwidth / unit],
        "estimate": [fit.estimate, fit.robust_se, fit.small_sample.lower, fit.bandwidth / unit],
        "honest": [honest.estimate, honest.se, honest.max_bias],
        "band": [*band.table.estimate, *band.table.se, *band.table.uniform_lower],
        "selector": study.bandwidth("msesum").h / unit,
        "plot": study.plot(bins=5, bandwidth=0.6 * unit, draw=False).jump,
        "balance": study.balance(["z"], bandwidths=grid).table[
            ["estimate", "mean_treated", "usual_se"]
        ],
        "placebos": np.sort([*placebos.table.estimate, *placebos.donuts.estimate]),
        "subgroups": study.subgroups("half", bandwidths=grid).table[["estimate", "se"]],
    }
    return {name: np.ravel(values) for name, values in found.items()}


def assert_same(ours, other, but=()):
    for name in set(ours) - set(but):
        np.testing.assert_allclose(other[name], ours[name], rtol=1e-6, err_msg=name)


def without(options, *names):
    return {name: value for name, value in options.items() if name not in names}


REWRITES = {
    "row order": lambda d, o: (d.sample(frac=1, random_state=0), o),
    "decimal shift": lambda d, o: (
        d.assign(x=(d.x + 2.7).round(2)),
        o | {"cutoff": 2.7, "origin": 2.7},
    ),
    "own cutoffs": lambda d, o: (
        d.assign(x=(d.x + d.site * 0.7).round(2), c=(d.site * 0.7).round(1)),
        o | {"cutoff": "c"},
    ),
    "rescaled": lambda d, o: (d.assign(x=(d.x * 100).round()), o | {"unit": 100.0}),
    "mirrored": lambda d, o: (d.assign(x=-d.x), o | {"treated": "at_or_below"}),
    "renamed levels": lambda d, o: (d.assign(site=9 - d.site, town="t" + d.town.astype(str)), o),
    "categorical": lambda d, o: (d, without(o, "absorb") | {"categorical": "site"}),
    "zero weights": lambda d, o: (pd.concat([d, rows(99).assign(w=0.0)], ignore_index=True), o),
}
NEEDS = {
    "renamed levels": {"absorb": "site"},
    "categorical": {"absorb": "site"},
    "zero weights": {"weights": "w"},
}
CHOICES = {
    "treatment": "d",
    "absorb": "site",
    "weights": "w",
    "cluster": "town",
    "kernel": "uniform",
}


@pytest.mark.parametrize("rewrite", REWRITES)
@settings(max_examples=4, deadline=None, derandomize=True)
@given(seed=st.integers(0, 50), chosen=st.sets(st.sampled_from(sorted(CHOICES))))
def test_it_is_the_same_study(rewrite, seed, chosen):
    data, options = rows(seed), {name: CHOICES[name] for name in chosen} | NEEDS.get(rewrite, {})
    other_data, other_options = REWRITES[rewrite](data, options)
    ours, other = answers(data, **options), answers(other_data, **other_options)
    # A balance check takes fixed effects from absorb= alone: covariates are what it tests.
    assert_same(ours, other, but=["balance"] if rewrite == "categorical" else [])


# Each size at which the code changes route, and a value that puts these rows on its other side.
SIZES = {
    "the sort": {"problem._ROWS_IN_CACHE": 100},
    "its buckets": {"local.sides._ROWS_PER_SMALL_BUCKET": 50, "local.sides._ROWS_PER_TASK": 200},
    "threads": {"threads._ROWS_PER_THREAD": 100, "local.jump._ROWS_FOR_THREADS": 0},
    "group sums": {"local.group_sums._FEWEST_ROWS": 0, "local.group_sums._ROWS_PER_SUM": 0},
    "closed forms": {"local.products._LEAST_SCORES_SAVED": 0},
    "passes": {
        "local.jump._PRODUCTS_PER_PASS": 1,
        "local.jump._EFFECTS_PER_PASS": 1,
        "local.batch._TOTALS_PER_PASS": 1,
        "local.products._TOTALS_PER_PASS": 2000,
        "local.products._ROWS_PER_BLOCK": 64,
        "local.corrections._BANDWIDTHS_PER_PASS": 1,
        "bandwidth.unsorted._ROWS_PER_BLOCK": 256,
    },
}


@pytest.mark.parametrize("route", SIZES)
@settings(max_examples=3, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 50), chosen=st.sets(st.sampled_from(sorted(CHOICES))), ties=st.booleans()
)
def test_a_route_chosen_by_size_changes_no_answer(route, seed, chosen, ties):
    data, options = rows(seed), {name: CHOICES[name] for name in chosen}
    data = data if ties else data.assign(x=data.x + (data.w - 1) / 100)
    ours = answers(data, **options)
    with pytest.MonkeyPatch.context() as patch:
        for name, size in SIZES[route].items():
            patch.setattr(f"bwsnooping.{name}", size)
        assert_same(ours, answers(data, **options))


@pytest.mark.parametrize("rewrite", REWRITES)
@pytest.mark.usefixtures("blank_figures")
def test_the_report_is_the_same_too(rewrite):
    def p_values(data, options):
        report = bws.rd_report("y", "x", data=data, n_grid=5, **without(options, "unit", "origin"))
        return report.table.set_index("part").p_value[["effect", "estimate", "band", "honest"]]

    data, options = rows(1), {"treatment": "d", "cluster": "town"} | NEEDS.get(rewrite, {})
    other = p_values(*REWRITES[rewrite](data, options))
    np.testing.assert_allclose(other, p_values(data, options), rtol=1e-5)


@pytest.mark.parametrize("rewrite", ["decimal shift", "own cutoffs"])
def test_the_density_tests_take_decimal_distances_as_typed(rewrite):
    def found(data, options):
        options = without(options, "origin")
        test = bws.manipulation_test("x", data=data, **options)
        band = bws.manipulation_band(
            "x", data=data, bandwidths=[0.3, 0.6], kernel="uniform", **options
        )
        return [test.p_value, *(one.p_value for one in test.binomial), *band.table.estimate]

    assert found(*REWRITES[rewrite](rows(0), {})) == pytest.approx(found(rows(0), {}))


def test_false_cutoffs_follow_the_rule_for_ties_and_pass_over_zero_weights():
    data, own = rows(0), {"treated": "above", "bandwidths": [0.3]}
    placebo = bws.rd_placebos("y", "x", data=data, cutoffs=[0.7], donuts=[], **own)
    band = bws.rd_band("y", "x", data=data[data.x > 0], cutoff=0.7, rho=1, **own)
    assert placebo.table.estimate.item() == pytest.approx(band.table.estimate.item())
    near = data.x.abs() < 1
    weighted = bws.rd_placebos("y", "x", data=data, weights=1.0 * near, n_grid=2)
    assert list(weighted.table.cutoff) == list(
        bws.rd_placebos("y", "x", data=data[near], n_grid=2).table.cutoff
    )


def test_a_column_that_the_fixed_effects_determine_is_a_constant():
    data = rows(0).assign(income=lambda d: np.sqrt(d.site + 2) * 17)
    check = bws.rd_balance(["income", "z"], "x", data=data, absorb="site", n_grid=2)
    assert "constant" in check.skipped["income"]
    fit = bws.rd_estimate("income", "x", data=data, absorb="site", bandwidth=0.5)
    assert (fit.estimate, fit.se) == (0, 0)
    with pytest.raises(bws.InputError, match="constant"):
        bws.rd_estimate("y", "x", data=data, absorb="site", treatment="income")


def test_balance_means_differ_by_the_jump_with_fixed_effects():
    data = rows(0).assign(site=lambda d: d.site + 2 * (d.x >= 0))
    own = {"absorb": "site", "bandwidths": [0.4], "bandwidth": 0.4}
    row = bws.rd_balance({"v": data.site + data.z}, "x", data=data, rho=None, **own).table.iloc[0]
    assert row.mean_treated - row.mean_untreated == pytest.approx(row.estimate)
    assert row.usual_treated - row.usual_untreated == pytest.approx(row.usual_estimate)


def test_a_level_in_the_pilots_window_alone_has_no_say_by_its_name():
    data = rows(0)
    data.loc[data.x.between(0.45, 0.7) & (data.half == 0), "site"] = 6
    own = {"bandwidth": 0.4, "pilot": 0.8}
    found = [
        bws.rd_estimate("y", "x", data=data.assign(site=site), **way, **own).robust_estimate
        for site in (data.site, (data.site + 3) % 7)
        for way in ({"absorb": "site"}, {"categorical": "site"})
    ]
    assert np.ptp(found) < 1e-9


@pytest.mark.parametrize("treatment", [None, "d"])
def test_nor_has_such_a_level_of_a_second_factor(treatment):
    data = rows(0).assign(town=lambda d: d.town % 12)
    data.loc[data.x.between(0.6, 0.75) & (data.half == 0), "site"] = 6
    found = []
    for shift in range(7):
        renamed = data.assign(site=(data.site + shift) % 7)
        study = bws.RdStudy("y", "x", data=renamed, absorb=["site", "town"], treatment=treatment)
        fit, honest = study.estimate(bandwidth=0.4, pilot=0.8), study.honest(bandwidth=0.4)
        found.append([fit.robust_estimate, fit.small_sample.lower, study.estimate().h_right])
        found[-1].append(honest.max_bias)
    np.testing.assert_allclose(found, [found[0]] * 7, rtol=1e-8)


@pytest.mark.parametrize("is_panel", [False, True])
def test_levels_that_tie_for_the_nearest_row_go_by_neither_name_nor_sign(is_panel):
    rng, places = np.random.default_rng(0), np.arange(2400)
    x, site = (places % 40 if is_panel else rng.integers(40, size=2400)) - 19.5, places // 40 % 3
    site = np.where((abs(x) > 8) & (places >= 1200), 3, site)
    data = pd.DataFrame({"x": x, "town": rng.integers(8, size=2400)})
    y = (x > 0) + site**2 + rng.normal(size=2400)
    found = [
        sign
        * bws.rd_estimate(
            "y",
            "x",
            data=data.assign(y=sign * y, site=(site + shift) % 4),
            absorb=["town", "site"],
            bandwidth=7,
            pilot=15,
        ).robust_estimate
        for sign in (1, -1)
        for shift in range(4)
    ]
    assert np.ptp(found) < 1e-9


@pytest.mark.parametrize("options", [{}, {"vce": "hc3"}, {"cluster": "town", "weights": "w"}])
def test_a_selector_absorbs_levels_as_it_would_fit_their_dummies(options):
    data = rows(0)
    dummies = pd.get_dummies(data.site, prefix="site", drop_first=True, dtype=float)
    absorbed, fitted = (
        bws.select_bandwidth("y", "x", data=data.join(dummies), method="mserd", **way, **options)
        for way in ({"absorb": "site", "covariates": "z"}, {"covariates": ["z", *dummies]})
    )
    assert (absorbed.h, absorbed.b) == pytest.approx((fitted.h, fitted.b), rel=1e-9)


def test_labels_that_differ_in_case_are_named():
    data = rows(0).assign(town=lambda d: np.where(d.half, "Town ", "town") + d.town.astype(str))
    with pytest.warns(errors.LabelsWarning, match="differ only in case or spacing .*own"):
        bws.rd_estimate("y", "x", data=data, cluster="town")
