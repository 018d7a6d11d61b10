"""What must not change a statistic."""

import astropy.units as u
import numpy as np
import pytest
import scenarios
from helpers import lenient
from hypothesis import given
from hypothesis import strategies as st

import stingray_profiles as sp

pytestmark = lenient
seeds = st.integers(0, 2**32)


def star(seed):
    rng = np.random.default_rng(seed)
    time, error = rng.uniform(0, 100, 150), rng.uniform(1, 3, 150)
    return time, np.sin(2 * np.pi * 0.731 * time) + error * rng.normal(size=150), error


def statistics(data, ephemeris, **options):
    profile = sp.fold(data, ephemeris, 16, **options)
    results = sp.z2n(data, ephemeris, **options), sp.htest(data, ephemeris, **options), profile.htest(), profile.ef()
    return pytest.approx([result.value for result in results], rel=1e-5, abs=1e-6)


@given(seeds, st.floats(0, 1), st.integers(-40, 40))
def test_a_rotation_of_phase(seed, phase0, bins):
    data, profile = star(seed), sp.fold(star(seed), 0.731, 32)
    assert sp.htest(data, sp.Ephemeris(0.731, phase0=phase0)).value == pytest.approx(sp.htest(data, 0.731).value)
    assert profile.roll(bins).htest().value == pytest.approx(profile.htest().value)
    assert profile.roll(bins).ef().value == pytest.approx(profile.ef().value)


@given(seeds, st.sampled_from([u.ms, u.min, u.day, u.yr]), st.sampled_from([u.uJy, u.W / u.m**2 / u.Hz]))
def test_a_change_of_unit(seed, time_unit, flux_unit):
    time, flux, error = star(seed)
    other = (time * u.s).to(time_unit), (flux * u.Jy).to(flux_unit), error * u.Jy
    assert statistics(other, (0.731 * u.Hz).to(time_unit**-1)).expected == statistics((time, flux, error), 0.731)


@given(seeds, st.floats(-1e8, 1e8), st.sampled_from(["stated", "scatter"]))
def test_an_added_baseline(seed, baseline, noise):
    time, flux, error = star(seed)
    assert statistics((time, flux + baseline, error), 0.731, noise=noise).expected == statistics(
        star(seed), 0.731, noise=noise
    )


@given(seeds, st.integers(-(10**9), 10**9))
def test_a_shift_of_time_and_epoch(seed, shift):
    times, gti = scenarios.photons(np.random.default_rng(seed), 300, scenarios.ORBITS), scenarios.ORBITS
    moved = statistics(times + shift, sp.Ephemeris(0.0131, 1e-7, epoch=shift + 5), gti=gti + shift)
    assert moved.expected == statistics(times, sp.Ephemeris(0.0131, 1e-7, epoch=5), gti=gti)


@given(seeds)
def test_shuffling(seed):
    order = np.random.default_rng(seed).permutation(150)
    assert statistics(tuple(part[order] for part in star(seed)), 0.731).expected == statistics(star(seed), 0.731)
