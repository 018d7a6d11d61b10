"""Pulsed fractions, limits and lags are those of the source, and not of the instrument or of the fold."""

import numpy as np
import pytest
import real_noise
import scenarios
from stingray import Lightcurve

import stingray_profiles as sp


@pytest.mark.parametrize("dead_time", [None, 2.5e-3])
def test_dead_time_does_not_lower_a_pulsed_fraction(rng, dead_time):
    events = real_noise.dead_time(rng, 200.0, frequency=7.0, amplitude=0.3)
    value, error = sp.fold(events, 7.0, dead_time=dead_time).pulsed_fraction()
    assert abs(value - 0.3) < 3 * error < 0.03
    assert sp.fold(events, 7.0, dead_time=0).pulsed_fraction().value < 0.17


def test_a_dead_time_that_cannot_be_is_refused(rng):
    with pytest.raises(sp.InputError, match="mean time between events"):
        sp.fold(real_noise.dead_time(rng), 7.0, dead_time=2.5)
    with pytest.raises(sp.InputError, match="for photons and counts"):
        sp.fold((np.arange(50.0), rng.normal(size=50)), 0.13, dead_time=1e-3)


def test_long_bins_do_not_lower_a_pulsed_fraction(rng):
    time, frequency = np.arange(5000.0) + 0.5, 0.3712
    counts = rng.poisson(100 * (1 + 0.2 * np.sinc(frequency) * np.cos(2 * np.pi * frequency * time)))
    profile = sp.fold(Lightcurve(time, counts, dt=1, skip_checks=True), frequency)
    assert profile.pulsed_fraction().value == pytest.approx(0.2, abs=0.008) and profile.upper_limit() > 0.196


def test_a_limit_is_on_the_fraction_of_a_double_pulse_too(rng):
    time = np.sort(rng.uniform(0, 2000, 80_000))
    time = time[rng.uniform(0, 1.25, time.size) < 1 + 0.2 * np.cos(4 * np.pi * 0.7 * time)]
    bands = sp.fold_by(time, 0.7, rng.random(time.size), 30, nbin=16, gti=[[0, 2000]])
    assert np.mean(bands.upper_limit(definition="rms") > 0.2 / 2**0.5) > 0.75


def test_folds_with_their_own_epochs_show_no_lag(rng):
    time = scenarios.photons(rng, 20_000, frequency=0.7, amplitude=0.4)
    soft, hard = sp.fold(time[::2], 0.7), sp.fold(time[1::2][300:], 0.7)
    assert abs(soft.ephemeris.epoch - hard.ephemeris.epoch).value > 1
    lag, error = hard.shift(soft)
    assert abs(lag) < 3 * error < 0.04
