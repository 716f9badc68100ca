"""rd_honest and the diagnostics against R's recorded output, the paper and the PyPI peer."""

import math

import numpy as np
import pytest

from bwsnooping import max_smoothness, rd_honest, smoothness_bound
from bwsnooping.errors import SmoothnessWarning
from bwsnooping.honest import folded
from bwsnooping.validation import recorded

# The peers give the same digits in silence where a sample is too small for them.
pytestmark = pytest.mark.filterwarnings("ignore::bwsnooping.errors.SmallSampleWarning")
RECORDED = recorded("RDHonest_lee08")
CLASSES = {"H": "holder", "T": "taylor"}
LOWER_CRITERION_THAN_R = ("epanechnikov-H-0.0046-OCI-nan", "triangular-T-0.0046-OCI-nan")
NAMES = {
    "estimate": "estimate",
    "se": "std.error",
    "max_bias": "maximum.bias",
    "lower": "conf.low",
    "upper": "conf.high",
}


@pytest.fixture(scope="module")
def lee(dataset):
    data = dataset("lee08")
    return data["voteshare"].to_numpy(), data["margin"].to_numpy()


@pytest.fixture(scope="module")
def peer():
    return pytest.importorskip("rdhonest")


def assert_agrees(fit, expected, tolerance):
    found = as_the_peer_reports(fit)
    for ours, theirs in NAMES.items():
        assert found[ours] == pytest.approx(expected[theirs], rel=tolerance, abs=0), ours


def as_the_peer_reports(fit):
    """The peer's fuzzy limits are the delta method's, which follow from our three numbers."""
    found, numbers = fit.row(), (fit.estimate, fit.se, fit.max_bias)
    if fit.first_stage is not None:
        found["lower"], found["upper"] = folded.limits(*numbers, fit.alpha, "two-sided")
        found["p_value"] = folded.p_value(*numbers, "two-sided")
    return found


def case_name(row):
    return "-".join(str(row[name]) for name in ("kern", "sclass", "M", "opt.criterion", "h_given"))


@pytest.mark.parametrize("row", RECORDED.dropna(subset="M").to_dict("records"), ids=case_name)
def test_matches_r(lee, row):
    given = None if math.isnan(row["h_given"]) else row["h_given"]
    options = {
        "smoothness": row["M"],
        "smoothness_class": CLASSES[row["sclass"]],
        "kernel": row["kern"],
        "criterion": row["opt.criterion"],
        "bandwidth": given,
    }
    # The figures of docs/validation.md.
    tolerance = 1e-12 if given else 2e-6 if row["kern"] == "optimal" else 3e-6
    if case_name(row) in LOWER_CRITERION_THAN_R:
        tolerance = 6e-4
    fit = rd_honest(*lee, **options)
    assert_agrees(fit, row, tolerance)
    if row["kern"] != "optimal":
        assert fit.bandwidth == pytest.approx(row["bandwidth"], rel=tolerance, abs=0)
    one_sided = rd_honest(*lee, alternative="greater", **options)
    assert one_sided.lower == pytest.approx(row["conf.low.onesided"], rel=tolerance, abs=0)
    assert one_sided.upper == math.inf


def test_rule_of_thumb_matches_r_and_is_announced(lee):
    row = RECORDED[RECORDED["M"].isna()].iloc[0]
    with pytest.warns(SmoothnessWarning, match="smoothness=0.1428"):
        fit = rd_honest(*lee)
    assert fit.smoothness == pytest.approx(row["M_used"], rel=1e-10)
    assert_agrees(fit, row, 3e-6)
    assert "rule of thumb" in fit.summary()


def test_largest_constants_are_the_papers_given_its_standard_errors(lee):
    table = max_smoothness(*lee, smoothness_class="taylor").table
    ours = table["max_smoothness"] / 2
    assert ours.round(4).tolist() == [0.0017, 0.0020]
    # The constant is proportional to the standard error. The paper's half-lengths give its own.
    their_errors = np.array([1.71, 2.52]) / 1.96
    assert (ours * their_errors / table["se"]).round(4).tolist() == [0.0018, 0.0023]
    assert table["estimate"].round(2).tolist() == [7.99, 6.68]


def test_lower_bounds_are_the_papers(lee):
    left, right, _ = smoothness_bound(*lee, smoothness_class="taylor").table["estimate"] / 2
    assert left == pytest.approx(0.017, abs=0.0006)
    assert right == pytest.approx(0.008, abs=0.0005)


@pytest.mark.parametrize("kind", ["H", "T"])
def test_lower_bound_matches_the_peer_where_noise_does_not_matter(lee, peer, kind):
    theirs = peer.rd_smoothness_bound(
        peer.rd_honest(*lee, M=0.1, h=10), 100, separate=True, multiple=False, sclass=kind
    )["estimate"]
    ours = smoothness_bound(*lee, group_size=100, smoothness_class=CLASSES[kind]).table["estimate"]
    assert ours[0] == pytest.approx(theirs.iloc[0], rel=1e-6)
    # Here the curvature is one standard error from zero, so the estimate of that error shows.
    assert ours[1] == pytest.approx(theirs.iloc[1], rel=1e-3)


@pytest.fixture(scope="module")
def synthetic():
    rng = np.random.default_rng(0)
    x, cluster = rng.uniform(-1, 1, 600), rng.integers(0, 60, 600)
    treatment = (rng.random(600) < 0.1 + 0.8 * (x >= 0)).astype(float)
    y = x + treatment + rng.normal(size=600) + rng.normal(size=60)[cluster]
    weights = rng.integers(2, 5, 600).astype(float)
    return {"y": y, "x": x, "treatment": treatment, "weights": weights, "cluster": cluster}


# The peer fails on a fuzzy design with the neighbour variance, with clusters or with no bandwidth.
@pytest.mark.parametrize(
    ("extras", "vce"),
    [
        ("weights", "nn"),
        ("weights", "hc0"),
        ("cluster", "cr0"),
        ("cluster weights", "cr0"),
        ("treatment", "hc0"),
        ("treatment weights", "hc0"),
    ],
)
@pytest.mark.parametrize(("kernel", "kind"), [("triangular", "H"), ("uniform", "T")])
def test_matches_the_peer(peer, synthetic, extras, vce, kernel, kind):
    given = {name: synthetic[name] for name in extras.split()}
    bound = (2.0, 0.5) if "treatment" in given else 2.0
    y, x = synthetic["y"], synthetic["x"]
    fit = rd_honest(
        y,
        x,
        smoothness=bound,
        smoothness_class=CLASSES[kind],
        kernel=kernel,
        bandwidth=0.7,
        vce=vce,
        **given,
    )
    theirs = peer.rd_honest(
        y,
        x,
        M=bound,
        sclass=kind,
        kern=kernel,
        h=0.7,
        se_method="nn" if vce == "nn" else "EHW",
        D=given.get("treatment"),
        weights=given.get("weights"),
        clusterid=given.get("cluster"),
    ).coefficients.iloc[0]
    assert_agrees(fit, theirs, 1e-9)
    assert as_the_peer_reports(fit)["p_value"] == pytest.approx(theirs["p.value"], rel=1e-8)


def test_fuzzy_retirement_data_and_its_rule_of_thumb_match_the_peer(peer, dataset):
    data = dataset("rcp").iloc[::5]
    y, x, retired = np.log(data["cn"]), data["elig_year"], data["retired"].astype(float)
    with pytest.warns(SmoothnessWarning):
        fit = rd_honest(y, x, treatment=retired, bandwidth=9, vce="hc0")
    arrays = y.to_numpy(), x.to_numpy(dtype=float)
    theirs = peer.rd_honest(*arrays, D=retired.to_numpy(), h=9, se_method="EHW").coefficients
    assert_agrees(fit, theirs.iloc[0], 1e-9)


def test_clustered_head_start_data_match_the_peer(peer, dataset):
    data = dataset("headst").dropna(subset=["mortHS", "povrate", "statefp"])
    y, x, state = (data[name].to_numpy(dtype=float) for name in ("mortHS", "povrate", "statefp"))
    fit = rd_honest(y, x, cluster=state, smoothness=0.3, bandwidth=12)
    theirs = peer.rd_honest(y, x, clusterid=state, M=0.3, h=12, se_method="EHW").coefficients
    assert_agrees(fit, theirs.iloc[0], 1e-9)


@pytest.mark.filterwarnings("ignore::bwsnooping.errors.LeverageWarning")
@pytest.mark.parametrize("weighted", [False, True])
def test_exact_ties_give_the_peers_digits_on_rounded_data(peer, dataset, weighted):
    data = dataset("headst").dropna(subset=["mortHS", "povrate", "pop"])
    y, x, people = (data[name].to_numpy(dtype=float) for name in ("mortHS", "povrate", "pop"))
    weights = people if weighted else None
    fit = rd_honest(y, x, weights=weights, smoothness=0.3, bandwidth=9, exact_ties=True)
    assert_agrees(fit, peer.rd_honest(y, x, weights=weights, M=0.3, h=9).coefficients.iloc[0], 1e-9)
