"""The compiled stream against R's recorded normals and a twin built on numpy and scipy."""

import os
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from r_twin import r_normals
from scipy.special import ndtri

from bwsnooping._core.r_stream import POWERS, Stream, normal_quantile


def draw(stream, count):
    out = np.empty((1, count))
    stream.normals(out, count)
    return out[0]


def test_first_normals_are_those_of_r():
    recorded = [2.287247161340524, -1.196771682222350, -0.694292510435459]
    np.testing.assert_allclose(draw(Stream(7), 3), recorded, rtol=2e-15)
    np.testing.assert_allclose(r_normals(3), recorded, rtol=2e-15)


@pytest.mark.parametrize("seed", [0, 7, 2**32 - 1])
def test_stream_matches_the_twin(seed):
    np.testing.assert_allclose(draw(Stream(seed), 300_000), r_normals(300_000, seed), rtol=3e-15)


def test_quantile_is_accurate_in_all_three_ranges():
    lower = np.concatenate([np.geomspace(1e-300, 0.5, 2000), np.geomspace(1e-17, 0.5, 4000)])
    p = np.concatenate([lower, 1 - lower[lower > 1e-16], np.nextafter(0.075, [0, 1]), [0.925]])
    np.testing.assert_allclose([normal_quantile(value) for value in p], ndtri(p), rtol=3e-15)


@given(st.lists(st.tuples(st.booleans(), st.sampled_from([0, 1, 5, 311, 312, 313, 700]))))
def test_skipping_and_copying_keep_the_position(steps):
    stream, position = Stream(7), 0
    expected = draw(Stream(7), sum(count for _, count in steps))
    for skip, count in steps:
        if skip:
            stream.skip(count)
        else:
            np.testing.assert_array_equal(draw(stream, count), expected[position:][:count])
        stream, position = stream.copy(), position + count


@given(st.integers(1, 700), st.integers(0, 19), st.data())
def test_power_sums_and_partial_draws_match_the_twin(length, draws, data):
    ends = data.draw(st.lists(st.integers(0, length), min_size=1, max_size=6))
    ends = np.array(sorted(ends, reverse=True))
    normals = r_normals(draws * length + 1)
    y = normals[:-1].reshape(draws, length)
    powers = (np.arange(1, length + 1) / length) ** np.arange(POWERS)[:, None]
    stream, sums = Stream(7), np.empty((len(ends), POWERS, 2 * draws))[:, :, ::2]
    stream.power_sums(sums, ends, length)
    np.testing.assert_allclose(sums, [powers[:, :end] @ y[:, :end].T for end in ends], atol=1e-12)
    assert draw(stream, 1) == pytest.approx(normals[-1], rel=1e-14)
    starts = np.empty((draws, ends[0]))
    Stream(7).normals(starts, length)
    np.testing.assert_allclose(starts, y[:, : ends[0]], rtol=3e-15)


def test_every_instruction_set_gives_the_same_bits():
    script = (
        "import hashlib, numpy as np; from bwsnooping._core.r_stream import Stream;"
        "sums = np.empty((2, 5, 99)); Stream(7).power_sums(sums, np.array([999, 30]), 999);"
        "print(hashlib.sha256(sums).hexdigest())"
    )
    digests = {
        subprocess.check_output(
            [sys.executable, "-c", script], env={**os.environ, "BWSNOOPING_SIMD": cap}
        )
        for cap in ("portable", "avx2", "")
    }
    assert len(digests) == 1


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda stream: stream.skip(-1), "negative"),
        (lambda stream: stream.normals(np.empty((2, 5)), 4), "longer"),
        (lambda stream: stream.power_sums(np.empty((1, 4, 2)), np.array([3]), 3), "shape"),
        (lambda stream: stream.power_sums(np.empty((0, 5, 2)), np.arange(0), 3), "shape"),
        (lambda stream: stream.power_sums(np.empty((1, 5, 2)), np.array([4]), 3), "ends"),
        (lambda stream: stream.power_sums(np.empty((1, 5, 2)), np.array([-1]), 3), "ends"),
        (lambda stream: stream.power_sums(np.empty((2, 5, 2)), np.array([1, 2]), 3), "ends"),
        (lambda stream: normal_quantile(0), "p must"),
        (lambda stream: normal_quantile(np.nan), "p must"),
    ],
)
def test_wrong_sizes_are_refused(call, message):
    with pytest.raises(ValueError, match=message):
        call(Stream(7))
