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
