"""A plain twin of R's stream and simulation: numpy's MT19937, scipy's quantile, one product."""

import numpy as np
from scipy.special import ndtri


def r_normals(count, seed=7):
    words = []
    for _ in range(50 + 625):
        seed = (69069 * seed + 1) % 2**32
        words.append(seed)
    twister = np.random.MT19937()
    twister.state = {"bit_generator": "MT19937", "state": {"key": words[-624:], "pos": 624}}
    first, second = twister.random_raw((count, 2)).T * 2.3283064365386963e-10
    return ndtri((np.floor(2**27 * first) + second) / 2**27)


def running_statistics(weights, draws, alpha):
    """The two critical values and two coverages (rows) at each row of weights (columns)."""
    normals = r_normals(draws * weights.shape[1]).reshape(draws, -1)
    process = normals @ weights.T / np.sqrt(np.maximum((weights**2).sum(axis=1), 1e-10))
    one, two = (np.maximum.accumulate(path, axis=1) for path in (process, abs(process)))
    return np.array(
        [
            np.quantile(one, 1 - alpha, axis=0),
            np.quantile(two, 1 - alpha, axis=0),
            (one < ndtri(1 - alpha)).mean(axis=0),
            (two < ndtri(1 - alpha / 2)).mean(axis=0),
        ]
    )
