"""Which outliers are part of a pulse."""

import numpy as np
import pytest

from stingray_profiles.inputs import prepare
from stingray_profiles.noise import outliers
from stingray_profiles.series.trial import Trial


def test_sorting_only_the_nearby_phases_changes_nothing(rng, monkeypatch):
    time, flux = np.arange(20_000.0), rng.normal(size=20_000)
    flux[rng.choice(time.size, 30)] += 9
    flux[time * 0.0103713 % 1 < 6e-4] += 9
    found = outliers.Outliers(prepare((time, flux, 1.0)).series(True))
    trials = [Trial(0.0103713 * factor) for factor in np.geomspace(1, 1.9, 200)]
    apart = [found._apart_in_phase(trial).tolist() for trial in trials]
    monkeypatch.setattr(outliers, "_POINTS_IN_A_BIN", time.size)
    assert apart == [found._apart_in_phase(trial).tolist() for trial in trials]
    assert len(apart[0]) < found.places.size - 5


@pytest.mark.parametrize("first", [-2, -1, 0, 400])
def test_a_narrow_pulse_is_kept_wherever_phase_zero_falls(rng, first):
    time, flux, trial = np.arange(2001.0), rng.normal(size=2001), Trial(0.0103713)
    pulse = np.argsort((time - 1000) * trial.frequency % 1)[np.arange(first, first + 4)]
    flux[pulse] += 12
    found = outliers.Outliers(prepare((time, flux, 1.0)).series(True))
    assert set(pulse) <= set(found.places)
    assert not set(pulse) & set(found._apart_in_phase(trial))
