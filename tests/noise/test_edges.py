"""Rates that are tied to the gaps, such as a background that rises near the Earth's limb."""

import numpy as np
import pytest
from helpers import discoveries, lenient

import stingray_profiles as sp

pytestmark = lenient


def photons(rng, orbits, length, rate):
    """Return photons and their good time. The `rate`, at most 6, depends on the time and on that since the last gap."""
    gti = 5700.0 * np.arange(orbits)[:, None] + [0, length]
    offset = rng.uniform(0, length, (orbits, 90_000 // orbits))
    time = gti[:, :1] + offset
    return np.sort(time[rng.uniform(0, 6, time.shape) < rate(time, offset)]), gti


@pytest.mark.slow
@pytest.mark.parametrize(
    ("orbits", "length", "distance"),
    [
        (6, 3200, lambda offset: np.minimum(offset, 3200 - offset) / 120),
        (17, 1300, lambda offset: np.minimum(offset, 1300 - offset) / 16),
        (18, 2200, lambda offset: np.abs(offset - 700) / 100),
    ],
)
def test_a_rate_that_repeats_with_the_gaps_is_no_pulsar(rng, orbits, length, distance):
    for _ in range(3):
        heights = rng.uniform(1, 4, (orbits, 1))
        time, gti = photons(rng, orbits, length, lambda time, offset, top=heights: 1 + top * np.exp(-distance(offset)))
        assert not len(discoveries(sp.find_candidates(time, 1e-3, 0.1, gti=gti)))


@pytest.mark.slow
def test_a_pulsar_at_a_harmonic_of_the_gaps_is_found_beside_such_a_rate(rng):
    def rate(time, offset):
        return 1 + 3 * np.exp(-np.minimum(offset, 3200 - offset) / 120) + 0.15 * np.cos(2 * np.pi * time / 57)

    time, gti = photons(rng, 6, 3200, rate)
    assert discoveries(sp.find_candidates(time, 1e-3, 0.1, gti=gti)) == pytest.approx([1 / 57], rel=1e-3)
