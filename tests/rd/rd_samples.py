"""Seeded samples and option sets shared by the RD tests."""

import numpy as np
from hypothesis import strategies as st


def sample(n=600, seed=0, decimals=None):
    """Columns for any design. `decimals` rounds x, which makes ties."""
    rng = np.random.default_rng(seed)
    x = rng.uniform(-1, 1, n)
    x = x if decimals is None else x.round(decimals)
    z = rng.normal(size=(n, 2)) + x[:, None]
    treatment = 1.0 * (rng.uniform(size=n) < 0.15 + 0.7 * (x >= 0))
    noise = (0.3 + 0.2 * np.abs(x)) * rng.normal(size=n)
    return {
        "y": np.sin(2 * x) + treatment + z @ [0.4, -0.2] + noise,
        "x": x,
        "treatment": treatment,
        "covariates": z,
        "weights": rng.gamma(3, size=n),
        "cluster": rng.integers(0, 45, n),
    }


@st.composite
def designs(draw, max_order=4):
    """A sample's y and x, and keyword arguments that both `rd_band` and the twin take."""
    columns = sample(seed=draw(st.integers(0, 10**6)), decimals=draw(st.sampled_from([None, 2, 3])))
    order = draw(st.integers(0, max_order))
    options = {
        "kernel": draw(st.sampled_from(["uniform", "triangular", "epanechnikov"])),
        "order": order,
        "deriv": draw(st.integers(0, min(order, 2))),
        "rho": draw(st.sampled_from([None, 1.0, 0.6, 1.3])),
        "left_ratio": draw(st.sampled_from([1.0, 1.0, 0.8, 1.5])),
        "neighbors": draw(st.sampled_from([3, 1, 2, 6])),
        "vce": draw(st.sampled_from(["nn", "nn", "hc0", "hc1", "hc2", "hc3", "cr1"])),
    }
    used = [name for name in ("treatment", "covariates", "weights") if draw(st.booleans())]
    used += ["cluster"] * (options["vce"] == "cr1")
    return columns["y"], columns["x"], options | {name: columns[name] for name in used}
