import numpy as np
import pytest

from stingray_profiles.inputs import prepare
from stingray_profiles.noise.repetition import repeats
from stingray_profiles.series.trial import Trial


@pytest.mark.parametrize(
    ("cycles", "seen", "expected"), [(4, 2, False), (4, 4, True), (400, 8, False), (400, 40, True)]
)
def test_a_pulse_must_be_seen_in_many_of_its_cycles_or_in_very_many(rng, cycles, seen, expected):
    time = np.arange(20.0 * cycles)
    flux = 30 * np.exp(-0.5 * (time % 20 - 10) ** 2) * (time // 20 % (cycles // seen) == 0)
    series = prepare((time, flux + rng.normal(size=time.size), 1.0)).series(True)
    assert repeats([series], Trial(0.05), [np.ones(6)], 1e3, True) == expected


def test_a_sinusoid_repeats_in_a_dozen_points_of_a_survey(rng):
    for frequency in rng.uniform(0.1, 3, 20):
        time = np.sort(rng.uniform(0, 1000, 12))
        series = prepare((time, 5 * np.cos(2 * np.pi * frequency * time) + rng.normal(size=12), 1.0)).series(True)
        assert repeats([series], Trial(frequency), [np.ones(1)], 150, True)


@pytest.mark.parametrize("frequency", [0.26, 0.3213, 0.49, 0.7, 0.95, 1.4])
def test_a_pulse_of_few_points_repeats_in_red_noise_and_two_outliers_do_not(rng, frequency):
    time, walk = np.arange(2000.0), np.cumsum(rng.normal(size=2000))
    pulsed = prepare((time, 3 * walk + 6 * np.cos(2 * np.pi * frequency * time) + time / 2, 1.0)).series(True)
    spiked = prepare((time, walk + 1e3 * np.isin(time, [300, 1300]), 1.0)).series(True)
    assert repeats([pulsed], Trial(frequency), [np.ones(1)], 1e3, False)
    assert not repeats([spiked], Trial(round(frequency, 2)), [np.ones(1)], 1e3, False)
