"""The sums of evenly spaced points, which come from a Fourier table or from one product of matrices."""

import numpy as np
import pytest

from stingray_profiles.kernels.compress import compress_evenly_spaced
from stingray_profiles.series.points import Points
from stingray_profiles.series.trial import STEADY


def brute_force(time, weight, frequency, nharm):
    return np.exp(2j * np.pi * np.arange(nharm + 1)[:, None, None] * np.outer(frequency, time)) @ weight


@pytest.mark.parametrize("size", [3, 10, 101, 4096])
def test_a_table_gives_the_sums_below_at_and_above_the_nyquist_frequency(rng, size):
    time, weight = -3.25 + np.arange(size) / 64, rng.normal(1, 1, size)
    frequency = np.append(rng.uniform(0, 200, 20), [1e-9, 32, 31.9999999, 64])
    found = Points(time, weight).sums(frequency, STEADY, 7)
    np.testing.assert_allclose(found, brute_force(time, weight, frequency, 7), atol=1e-10 * size)


@pytest.mark.parametrize("size", [5000, 5001, 4999])
def test_compressed_samples_keep_their_slow_sums(rng, size):
    time, weight, frequency = 7 + np.arange(size) / 100, rng.normal(1, 1, size), rng.uniform(0, 0.1, 20)
    few, weights = compress_evenly_spaced(weight, time[0], 0.01, 10.0, 32)
    assert few.size < size / 20
    np.testing.assert_allclose(
        brute_force(few, weights, frequency, 3), brute_force(time, weight, frequency, 3), atol=1e-9
    )
