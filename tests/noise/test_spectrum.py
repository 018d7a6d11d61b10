import numpy as np
import pytest
import real_noise
from real_noise import TIME, events

from stingray_profiles.inputs import prepare
from stingray_profiles.noise.measure import is_dense, measure_spectrum
from stingray_profiles.noise.models import POISSON


def spectrum_of(data, low=0.001, high=2.0):
    return measure_spectrum([prepare(data).series(True)], POISSON, low, high, np.empty((0, 2)))


def with_spectrum(rng, level):
    colour = np.sqrt(level(np.fft.rfftfreq(TIME.size, real_noise.STEP).clip(1 / real_noise.SPAN)))
    return TIME, np.fft.irfft(np.fft.rfft(rng.normal(size=TIME.size)) * colour), 1.0


def test_white_noise_is_found_to_be_white(rng):
    spectra = [spectrum_of(events(rng, np.ones(TIME.size), real_noise.ORBITS)) for _ in range(20)]
    assert not any(each.departs(0.001, 2.0) for each in spectra)
    assert np.mean([each.at(np.geomspace(0.05, 2, 10)).level == 1 for each in spectra]) > 0.95


SHAPES = {
    "red": (lambda f: 1 + 0.1 / f, [0.01, 0.05, 0.5], 0.15),
    "QPO": (lambda f: 1 + 8 / (1 + (16 * (f / 0.3 - 1)) ** 2), [0.27, 0.3, 0.33], 0.35),
    "too low": (lambda f: 0.3 + 0 * f, [0.1, 0.5, 1.5], 0.04),
}


@pytest.mark.parametrize("name", SHAPES)
def test_the_level_and_its_error(rng, name):
    level, lines, precision = SHAPES[name][0], np.array(SHAPES[name][1]), SHAPES[name][2]
    found = [spectrum_of(with_spectrum(rng, level)).at(lines) for _ in range(15)]
    misses = np.log([each.level / level(lines) for each in found])
    assert np.sqrt(np.mean(misses**2, axis=0)).max() < precision
    assert 0.3 < np.sqrt(np.mean(misses**2 * [each.independent for each in found])) < 1.6


def test_the_tail_of_red_noise_is_not_taken_for_white(rng):
    found = [spectrum_of(with_spectrum(rng, lambda f: 1 + 0.04 / f)).at(np.array([0.5])).level[0] for _ in range(20)]
    assert np.mean(found) == pytest.approx(1.08, abs=0.02) and np.mean(np.equal(found, 1)) < 0.1


def test_dead_time_is_as_theory_says(rng):
    lines, rate, dead = np.array([10.0, 200, 305, 600]), 400, 2.5e-3
    phi = np.exp(2j * np.pi * lines * dead) * rate / (rate - 2j * np.pi * lines)
    found = spectrum_of(real_noise.dead_time(rng, 100.0), 5, 700).at(lines)
    assert found.level == pytest.approx(((1 + phi) / (1 - phi)).real, rel=0.1)


def test_other_lines_do_not_raise_the_level(rng):
    time, flux, error = with_spectrum(rng, np.ones_like)
    found = spectrum_of((time, flux + 0.5 * np.cos(2 * np.pi * 0.5 * time), error))
    assert found.at(np.array([0.55])).level < 1.2  # the line has the power of 500 frequencies of noise
    assert np.exp(found.continuum[1]).max() < 3  # its side lobes alone give 2


def test_past_the_nyquist_frequency_the_spectrum_folds(rng):
    found = spectrum_of(with_spectrum(rng, SHAPES["red"][0]), high=10.0)
    reddest = 0.01 - 4 * 1e-3  # the sampling rate may wander so far
    assert found.at(np.array([3.99, 4.01])).level == pytest.approx(found.at(np.array([reddest])).level[0], rel=0.1)


def test_a_line_among_few_frequencies_hardly_raises_the_continuum(rng):
    time, flux, error = with_spectrum(rng, np.ones_like)
    found = spectrum_of((time, flux + 0.25 * np.cos(2 * np.pi * 0.00625 * time), error))
    assert np.exp(np.interp(np.log(0.00625), *found.continuum)) < 4  # the line's power is 125


@pytest.mark.parametrize(("size", "expected"), [(30, False), (1000, True)])
def test_a_few_points_have_no_spectrum(rng, size, expected):
    assert is_dense([prepare((TIME[:size], rng.normal(size=size), 1.0)).series(True)], 0.5) == expected


def test_noise_is_not_white_where_a_trend_leaks_a_line(rng):
    found = spectrum_of(events(rng, 0.9 + 0.2 * TIME / TIME[-1], real_noise.ORBITS), 0.004, 0.1)
    assert found.departs(0.004, 0.1) and not found.departs(0.05, 0.1)
