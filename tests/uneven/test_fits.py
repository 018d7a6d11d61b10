"""The fitted shapes of uneven light curves, and the test for eclipses."""

import astropy.units as u
import numpy as np
import pytest
import star_scenarios as made
from helpers import lenient, signal_search

import stingray_profiles as sp
from stingray_profiles.series.trial import Trial
from stingray_profiles.uneven.eclipses import Eclipses

pytestmark = lenient
PERIOD, LIMITS = 3.3, (2.5, 4) * u.day


def star_of(rng, size, shape, bands=1, error=0.01):
    """Return a star with this function of phase and band, and its light curve without the noise."""
    time, band = made.nights(rng, size), np.arange(size) % bands
    true = shape(time / PERIOD % 1, band)
    mag = true + error * rng.normal(size=size)
    return made.Star(time, mag, np.full(size, error), band if bands > 1 else None, PERIOD), true


def misfit(star, true):
    """Return the rms difference between the fitted signal and the true one, in units of the errors."""
    fit = signal_search(star.data, *LIMITS).highest.model
    left, band = fit.pulse - true, np.zeros(true.size, int) if star.band is None else star.band
    return np.std(left - (np.bincount(band, left) / np.bincount(band))[band]) / star.error[0]


def sawtooth(phase, nharm=10):
    k = np.arange(1, nharm + 1)
    return np.sin(2 * np.pi * np.outer(phase, k)) @ (0.3 / k)


def eclipse(phase, half_width=0.02, flatness=1.0, centre=0.5):
    return 0.5 * np.maximum(1 - ((phase - centre) / half_width) ** 2, 0) ** flatness


def test_a_sharp_light_curve_gets_the_harmonics_that_it_needs(rng):
    assert misfit(*star_of(rng, 200, lambda phase, band: sawtooth(phase))) < 0.7


def test_a_few_points_still_get_several_harmonics(rng):
    assert misfit(*star_of(rng, 20, lambda phase, band: sawtooth(phase, 3))) < 1


def test_bands_may_differ_in_phase(rng):
    assert misfit(*star_of(rng, 150, lambda phase, band: 0.3 * np.sin(2 * np.pi * phase + 0.3 * band), 3)) < 0.7


def test_bands_may_differ_in_amplitude(rng):
    assert misfit(*star_of(rng, 200, lambda phase, band: (1 + 0.2 * band) * sawtooth(phase), 5, 0.002)) < 1


def test_the_amplitudes_of_bands_with_few_points_are_drawn_together(rng):
    data = signal_search(star_of(rng, 30, lambda phase, band: sawtooth(phase), 5)[0].data, *LIMITS).data
    assert np.log(data.curve.band_scale).std() < 0.12


@pytest.mark.parametrize("flatness", [0.6, 4.0])
def test_a_narrow_eclipse_is_fitted_whatever_its_profile(rng, flatness):
    star, true = star_of(rng, 600, lambda phase, band: eclipse(phase, flatness=flatness))
    assert misfit(star, true) < 0.4


def test_outliers_do_not_widen_the_error_of_the_period(rng):
    star = star_of(rng, 150, lambda phase, band: 0.05 * np.sin(2 * np.pi * phase))[0]
    spoiled = star._replace(mag=star.mag + 0.15 * (np.arange(150) % 12 == 0) * rng.choice([-1, 1], 150))
    clean, wide = (sp.find_candidates(each.data, *LIMITS)["period_err"][0] for each in (star, spoiled))
    assert wide < 1.6 * clean


def test_a_sinusoid_may_be_a_contact_binary_of_twice_the_period(rng):
    star = star_of(rng, 60, lambda phase, band: 0.05 * np.sin(2 * np.pi * phase))[0]
    table = sp.find_candidates(star.data, 2.5 * u.day, 8 * u.day)
    assert table["period"].value[:2] == pytest.approx([PERIOD, 2 * PERIOD], abs=0.01)
    assert 0.001 < table["confidence"][1] < 0.1


@pytest.mark.parametrize(("nights", "is_settled"), [(2, False), (1000, True)])
def test_a_second_eclipse_settles_the_period_unless_it_is_a_few_outliers(rng, nights, is_settled):
    def shape(phase, band):
        second = 0.2 * eclipse(phase, centre=0.75)
        second[np.argsort(-second)[nights:]] = 0
        return eclipse(phase, centre=0.25) + second * (1 if is_settled else 3)

    row = sp.find_candidates(star_of(rng, 500, shape)[0].data, 2.5 * u.day, 8 * u.day)[0]
    assert row["period"].value == pytest.approx(PERIOD, abs=0.01) and (row["confidence"] > 0.95) == is_settled


def test_every_night_in_eclipse_counts_even_beside_the_true_frequency(rng):
    data = signal_search(star_of(rng, 700, lambda phase, band: eclipse(phase, 0.02))[0].data, *LIMITS).data
    eclipses, frequency = Eclipses(data.plan, data.curve), 1 / (PERIOD * 86400)
    true, beside = (eclipses.logp(Trial(frequency + each / data.plan.sampling.widths[0])) for each in (0.0, 0.18))
    assert true < -25 and beside < 0.9 * true


def test_several_aliases_that_fit_equally_well_share_the_confidence(rng):
    time = np.sort(rng.choice(300, 60, replace=False)) + rng.normal(0, 1e-4, 60)
    star = time * u.day, np.sin(2 * np.pi * 4.3 * time) + rng.normal(0, 0.2, 60), 0.2
    assert sp.find_candidates(star, 4.1 / u.day, 5.5 / u.day, nharm=1)["confidence"].data == pytest.approx(
        [1 / 3] * 3, abs=0.1
    )


def test_sixteen_points_give_the_period_of_a_sawtooth_though_other_peaks_are_higher():
    right = 0
    for seed in range(10):
        time = made.nights(rng := np.random.default_rng(seed), 16)
        star = time * u.day, sawtooth(time / 0.53, 3) + rng.normal(0, 0.005, 16), 0.005
        right += abs(sp.search(star, 0.2 * u.day, 1 * u.day).best.period.value / 0.53 - 1) < 3e-4
    assert right >= 7
