import numpy as np
import pytest
import scenarios
from helpers import discoveries
from scenarios import ORBITS

import stingray_profiles as sp


def test_unequal_pulses_half_a_cycle_apart_give_the_whole_period(rng):
    times = np.concatenate(
        [np.arange(n) / 0.5 % 1000 + shift + rng.normal(0, 0.04, n) for n, shift in ((1500, 0), (1000, 1))]
    )
    assert sp.search(times, 0.3, 1.2, statistic="z2n").best.frequency.value == pytest.approx(0.5, abs=1e-4)


def test_another_pulsars_side_lobe_is_no_subharmonic(rng):
    other = 0.6207 / 2 + 7 / 130
    times = np.append(
        scenarios.photons(rng, 13_000, ORBITS, 0.6207, 0.6, width=0.03),
        scenarios.photons(rng, 30_000, ORBITS, other, 0.9),
    )
    found = discoveries(sp.search(times, 0.25, 0.7, gti=ORBITS).candidates())
    assert sorted(found) == pytest.approx([other, 0.6207], abs=1e-4)


def test_a_fraction_of_a_bright_sinusoid_is_not_its_period(rng):
    times = scenarios.photons(rng, 20_000, frequency=0.9, amplitude=0.9)
    assert sp.search(times, 0.1, 1.0).best.frequency.value == pytest.approx(0.9, abs=1e-4)
