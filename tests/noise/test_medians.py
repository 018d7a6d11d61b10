import numpy as np
import pytest
import scenarios

import stingray_profiles as sp
from stingray_profiles.inputs import prepare
from stingray_profiles.noise.medians import measure_medians
from stingray_profiles.series.trial import STEADY

TIME = np.arange(4096.0)


def test_the_medians_follow_a_bend_and_are_steady(rng):
    frequency = np.array([0.01, 0.02, 0.05, 0.2])
    curves = (prepare((TIME, scenarios.red_noise(rng, TIME.size), 1.0)).series(True) for _ in range(40))
    ratios = np.log([measure_medians(each, 0.005, 0.3, 1, map).level(frequency) for each in curves])
    ratios -= np.log(1 + (0.02 / frequency) ** 2)
    assert ratios.mean(axis=0) == pytest.approx(0, abs=0.4) and ratios.std(axis=0).max() < 0.55


def test_what_leaks_from_a_drift_is_seen_between_the_fourier_frequencies():
    """A curve that ends as it starts leaks next to nothing to whole numbers of cycles, where a plain FFT would look."""
    series = prepare((TIME, 1e3 * np.sin(np.pi * TIME / TIME.size) + 1e3, 1.0)).series(True)
    between = np.array([100.5, 300.5]) / TIME.size
    power = series.powers(between, STEADY, 1).added[0]
    assert np.all(power / measure_medians(series, 0.02, 0.08, 1, map).level(between) < 6)


def test_the_level_at_high_frequencies_rests_on_many_powers(rng):
    series = prepare((np.arange(2.0**15), rng.normal(size=2**15), 1.0)).series(True)
    assert measure_medians(series, 0.2, 0.45, 1, map).level(np.linspace(0.2, 0.45, 30)) == pytest.approx(1, abs=0.12)


@pytest.mark.parametrize("low", [0.01, 0.7])
def test_red_noise_that_is_aliased_above_the_nyquist_frequency_is_no_signal(rng, low):
    time, walk = TIME[:400], np.cumsum(rng.normal(size=400))
    with pytest.warns(sp.ProfilesWarning, match="past the Nyquist frequency"):
        periodogram = sp.search((time, walk, 1.0), low, 1.2, noise="local")
    assert periodogram.false_alarm_probability(periodogram.power.max()) > 0.01
    with pytest.warns(sp.ProfilesWarning, match="no period is significant"):
        assert not len(periodogram.candidates())


def test_a_signal_above_the_nyquist_frequency_is_found_in_red_noise(rng):
    time = TIME[:400]
    flux = np.cumsum(rng.normal(size=400)) + np.cos(2 * np.pi * 0.72 * time)
    with pytest.warns(sp.ProfilesWarning, match="past the Nyquist frequency"):
        found = sp.search((time, flux, 1.0), 0.6, 0.999, noise="local").candidates()
    assert found["frequency"].value == pytest.approx([0.72], abs=5e-4)
