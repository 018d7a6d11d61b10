"""The windows that need no sum over points, and those that copies of a series share."""

from dataclasses import replace

import numpy as np
import pytest

from stingray_profiles.inputs import prepare
from stingray_profiles.kernels.intervals import interval_sums
from stingray_profiles.series.trial import STEADY, Tile

FREQUENCY = np.array([1e-4, 0.0137, 0.5, 1.0, 1.99999, 2.0, 7.31])


def brute_force(series, frequency, nharm):
    return np.exp(2j * np.pi * np.arange(nharm + 1)[:, None, None] * np.outer(frequency, series.time)) @ series.window


@pytest.mark.parametrize("size", [1000, 1001])
def test_even_samples(rng, size):
    series = prepare((3 + 0.5 * np.arange(size), rng.normal(size=size), 1.0)).series(True)
    np.testing.assert_allclose(series.window_sums(FREQUENCY, STEADY, 5), brute_force(series, FREQUENCY, 5), atol=1e-10)


def test_the_edges_of_good_time(rng):
    gti = np.sort(rng.uniform(0, 1e4, 200)).reshape(-1, 2)
    series, frequency = prepare(rng.uniform(0, 1e4, 500), gti=gti).series(True), FREQUENCY[1:]
    start, length = series.gti[:, 0], np.diff(series.gti)[:, 0]
    expected = interval_sums(np.outer(frequency, start), np.outer(frequency, length), None, length, 6)
    np.testing.assert_allclose(series.window_sums(frequency, STEADY, 6), expected, atol=1e-11)


def test_a_copy_shares_the_window_only_while_it_has_the_same(rng):
    series = prepare((np.sort(rng.uniform(0, 100, 300)), rng.normal(size=300), rng.uniform(1, 2, 300))).series(True)
    tile = Tile(0.1 + 0.01 * np.arange(50), 0.01)
    first = series.window_over(tile, 2, map)(STEADY)[0]
    assert replace(series, score=-series.score).window_over(tile, 2, map)(STEADY)[0] is first
    for other in (replace(series, window=series.window[::-1].copy()), replace(series, time=series.time + 3), series):
        found = other.window_over(tile, 2, map)(STEADY)[0]
        np.testing.assert_allclose(found, brute_force(other, tile.frequency, 2), atol=1e-8)
