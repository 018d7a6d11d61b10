import numpy as np
import pytest
import real_noise
import scenarios
from real_noise import TIME, events

import stingray_profiles as sp


def red(rng, amplitude=0.0):
    return events(rng, real_noise.flicker(rng, 0.2) + amplitude * np.cos(2 * np.pi * 0.01 * TIME + rng.uniform(0, 7)))


@pytest.mark.slow
def test_single_trials_hold_in_red_noise(rng):
    data = [red(rng) for _ in range(60)]
    tests = sp.z2n, sp.htest, lambda *given, **options: sp.fold(*given, 16, **options).ef()
    for test in tests:
        pvalues = np.array([test(each, 0.01).pvalue for each in data])
        assert 0.33 < np.mean(pvalues < 0.5) < 0.67 and np.mean(pvalues < 0.05) < 0.12


def test_a_named_white_noise_is_kept_with_a_warning(rng):
    data = red(rng)
    for test in (sp.z2n, sp.htest, lambda *given, **options: sp.fold(*given, **options).htest()):
        with pytest.warns(sp.ProfilesWarning, match="not white.*too small"):
            named = test(data, 0.01, noise="poisson")
        found = test(data, 0.01)
        assert (found.value, found.sigma_white) == (named.value, named.sigma) and found.sigma < min(named.sigma, 3)
    with pytest.warns(sp.ProfilesWarning, match="it is 0.2.*too large"):
        sp.z2n(real_noise.dead_time(rng, 50.0), 10.0, noise="poisson")


@pytest.mark.slow
def test_a_periodograms_false_alarms_allow_for_red_noise(rng):
    searches = [sp.search(red(rng), 0.002, 0.02) for _ in range(8)]
    chances = [each.false_alarm_probability(each.power.max()) for each in searches]
    assert min(chances) > 0.01 and np.median(chances) < 0.99
    level = searches[0].false_alarm_level(0.01)
    assert searches[0].false_alarm_probability(np.full(500, level)) == pytest.approx(0.01, rel=0.01)
    searches[0].write("search.fits")
    assert sp.read("search.fits").false_alarm_level(0.01) == pytest.approx(level)


def test_a_bright_drifting_pulsar_in_white_noise_is_as_it_was(rng):
    times, at = scenarios.photons(rng, 20_000, frequency=1.0, amplitude=0.9, fdot=1e-4), sp.Ephemeris(1.0, 1e-4)
    assert sp.htest(times, at, noise="poisson") == sp.htest(times, at)


@pytest.mark.slow
def test_limits_and_errors_allow_for_the_noise(rng):
    profiles = [sp.fold(red(rng, 0.1), 0.01, 16) for _ in range(60)]
    assert np.mean([each.upper_limit(0.9) > 0.1 for each in profiles]) > 0.8
    misses = [(value - 0.1) / error for value, error in (each.pulsed_fraction(1) for each in profiles)]
    assert 0.7 < np.std(misses) < 1.3  # Poisson errors would be 1.7 times smaller


def test_a_named_white_noise_keeps_its_limit(rng):
    data = red(rng)
    with pytest.warns(sp.ProfilesWarning, match="not white"):
        named = sp.fold(data, 0.01, 16, noise="poisson")
    plain = sp.BinnedPoissonProfile(named.counts, exposure=named.exposure)
    assert named.upper_limit() == plain.upper_limit() < sp.fold(data, 0.01, 16).upper_limit()


@pytest.mark.parametrize("suffix", ["fits", "ecsv"])
def test_a_profile_keeps_its_noise(rng, suffix):
    profile = sp.fold(red(rng), sp.Ephemeris(0.01, epoch=0), 16)
    profile.write(f"profile.{suffix}")
    for other in (sp.Profile.read(f"profile.{suffix}"), profile.roll(0), profile.rebin(16)):
        assert (other.htest(), other.upper_limit()) == (profile.htest(), profile.upper_limit())
    assert (profile + profile).pulsed_fraction(1).error == pytest.approx(
        profile.pulsed_fraction(1).error / 2**0.5, rel=0.02
    )
