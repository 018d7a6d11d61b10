"""Stars whose period a long model, an alias or red noise could take away, searched with no options."""

import astropy.units as u
import numpy as np
import pytest
import random_photons
import star_scenarios as made
import variable_scenarios as variables
from helpers import lenient

import stingray_profiles as sp
from stingray_profiles.candidates.prediction import block_starts, most_log_odds

pytestmark = lenient


def periods_of(time, values, low, high, **options):
    return variables.periods_in(sp.find_candidates((time * u.day, values, 0.01), low * u.day, high * u.day, **options))


def few_nights(rng):
    time = np.concatenate([night + np.arange(0, 0.35, 0.005) for night in (0, 1, 2, 3, 14)])
    return time + rng.normal(0, 3e-4, time.size)


def sawtooth(phase):
    return np.interp(phase % 1, [0, 0.6, 0.85, 1], [0, 0.9, 1, 0])


def test_modes_on_a_few_nights_are_not_the_harmonics_of_a_long_period(rng):
    time, periods = few_nights(rng), np.array([0.0710, 0.0787, 0.0897])
    values = [0.1, 0.06, 0.04] @ np.cos(2 * np.pi * (time / periods[:, None] + rng.random((3, 1))))
    assert periods_of(time, values + rng.normal(0, 0.01, time.size), 0.04, 1.6) == pytest.approx(periods, rel=1e-3)


def test_a_pulsator_whose_cycles_differ_keeps_its_period(rng):
    time = few_nights(rng)
    values = sawtooth(time / 0.61 + 0.01 * np.sin(time)) * (1 + 0.05 * np.cos(1.3 * time))
    assert periods_of(time, values + rng.normal(0, 0.01, time.size), 0.04, 2)[0] == pytest.approx(0.61, rel=0.01)


@pytest.mark.slow
def test_narrow_eclipses_that_come_in_most_nights(rng):
    time = np.concatenate([night + np.arange(0, 0.2, 0.005) for night in np.sort(rng.choice(60, 20, replace=False))])
    time, phase = time + rng.normal(0, 3e-4, time.size), time / 0.2871 % 1
    values = sum(depth * np.maximum(1 - ((phase - at) / 0.015) ** 2, 0) for at, depth in ((0.2, 1.0), (0.7, 0.4)))
    assert periods_of(time, values + rng.normal(0, 0.01, time.size), 0.04, 10) == pytest.approx([0.2871], rel=1e-3)


@pytest.mark.slow
def test_smooth_changes_that_never_repeat_are_no_discovery(rng):
    found = 0
    for _ in range(5):
        time = few_nights(rng)
        found += len(periods_of(time, made.smooth(rng, time, np.full(time.size, 0.01), 0.3), 0.04, 2))
    assert not found


@pytest.mark.slow
@pytest.mark.parametrize("shortest", [1.1, 1.5])
def test_planets_are_not_each_others_red_noise(real, shortest):
    days, velocity, error = np.loadtxt(real / "stars/HD10180.rv", usecols=(0, 1, 2), comments=("#", "jdb", "--")).T
    found = variables.periods_in(sp.find_candidates((days * u.day, velocity, error), shortest * u.day, 5000 * u.day))
    assert np.sort(found[:6]) == pytest.approx([5.760, 16.35, 49.74, 122.7, 601, 2250], rel=0.02)


def test_a_faint_mode_is_not_the_two_hundredth_harmonic_of_a_slow_signal(rng):
    days = np.sort(rng.uniform(0, 400, 200))
    values = np.sin(2 * np.pi * days / 70) + 0.05 * np.sin(2 * np.pi * 200 * days / 70) + rng.normal(0, 0.01, 200)
    assert periods_of(days, values, 0.3, 100) == pytest.approx([70, 0.35], rel=0.01)


@pytest.mark.slow
def test_every_one_of_forty_modes_is_listed(rng):
    days, frequency = np.arange(0, 27, 1 / 96), np.linspace(5, 40, 40) + rng.uniform(-0.3, 0.3, 40)
    flux = np.cos(2 * np.pi * (np.outer(days, frequency) + rng.random(40))) @ np.geomspace(0.05, 0.003, 40)
    found = 1 / periods_of(days, flux + rng.normal(0, 0.01, days.size), 1 / 45, 1 / 4)
    assert np.sum(np.abs(found[:, None] - frequency).min(axis=0) < 0.005) >= 37 and found.size <= 41


@pytest.mark.slow
def test_a_narrower_range_does_not_lower_the_significance(real):
    for star in made.dwarfs("crater")[1:12:5]:
        wide, narrow = (sp.find_candidates(star.data, low * u.day, 2 * u.day)[0] for low in (0.04, 0.2))
        assert star.has(narrow["frequency"].value) and narrow["sigma"] > wide["sigma"] - 0.1


@pytest.mark.slow
@pytest.mark.parametrize(("galaxy", "step", "wanted"), [("crater", 2, 0.8), ("sculptor", 4, 0.75)])
def test_pulsators_of_dwarf_galaxies(real, galaxy, step, wanted):
    stars = made.dwarfs(galaxy)[1::step]
    table = sp.search_each([star.data for star in stars], *stars[0].range, workers=1)
    assert np.mean([star.has(f) for star, f in zip(stars, table["frequency"].value, strict=True)]) >= wanted


def transits(time, period, depth):
    return -depth * np.clip((0.06 - np.abs((time - 1.1 + period / 2) % period - period / 2)) / 0.018, 0, 1)


@pytest.mark.slow
def test_a_transit_does_not_swallow_a_mode_that_lies_on_its_comb(rng):
    time = np.arange(0, 27, 1 / 144)
    values = 0.04 * np.sin(2 * np.pi * 28 * time / 3.217) + transits(time, 3.217, 0.06) + rng.normal(0, 0.01, time.size)
    assert periods_of(time, values, 0.03, 10) == pytest.approx([3.217 / 28, 3.217], rel=1e-3)


@pytest.mark.slow
def test_a_spot_wave_at_half_the_frequency_does_not_double_a_transits_period(rng):
    time = np.arange(0, 80, 0.0204)
    values = 0.1 * np.sin(2 * np.pi * time / 5.03) + transits(time, 2.514, 0.07) + rng.normal(0, 0.01, time.size)
    assert np.sort(periods_of(time, values, 0.5, 20)) == pytest.approx([2.514, 5.03], rel=2e-3)


def test_a_variable_with_an_empty_table_gets_a_message(rng):
    time = made.nights(rng, 40)
    with pytest.warns(sp.ProfilesWarning, match="no period is significant"):
        assert not len(periods_of(time, rng.normal(0, 0.3, 40), 0.2, 100))


def test_blocks_hold_whole_cycles():
    starts = block_starts(np.arange(1000) / 8)
    assert 5 < starts.size <= 10 and not np.any(starts % 8)


def test_a_gain_in_one_block_counts_for_little_however_large():
    assert most_log_odds(np.append(1e3, np.zeros(9))) < 1 < 10 < most_log_odds(np.linspace(0.5, 1.5, 10))


@pytest.mark.slow
def test_the_modes_of_a_host_star_do_not_double_its_planets_period(real):
    assert variables.periods_in(variables.real("WASP-33").search()[0])[0] == pytest.approx(1.21987, rel=1e-3)


def test_the_mirrored_harmonics_of_a_narrow_eclipse_are_no_longer_period(rng):
    days = np.arange(0, 27, 1 / 144)
    phase = days / 0.68918 % 1  # Four periods last nearly a whole number of samples.
    dips = [np.clip(1 - ((phase - centre) / 0.015) ** 2, 0, None) ** 0.8 for centre in (0.25, 0.75)]
    data = days * u.day, dips[0] + 0.3 * dips[1] + rng.normal(0, 0.012, days.size), 0.012
    assert sp.find_candidates(data, 0.02 * u.day, 9 * u.day)["period"][0].value == pytest.approx(0.68918, rel=1e-3)


def test_a_star_near_a_third_of_a_day_is_too_large_for_the_airmass(rng):
    days = np.concatenate([night + np.sort(rng.uniform(0, 0.35, 40)) for night in range(5)])
    data = days * u.day, (0.12 * np.cos(2 * np.pi * days / 0.3333) + rng.normal(0, 0.01, days.size)) * u.mag
    assert variables.periods_in(sp.find_candidates(data, 0.05 * u.day, 1.5 * u.day))[0] == pytest.approx(
        1 / 3, rel=0.01
    )


@pytest.mark.slow
def test_photons_drawn_at_random():
    right, _, lost, misled = np.sum([random_photons.score(seed)[1] for seed in range(300, 324)], axis=0)
    assert right >= 22 and lost + misled <= 1


@pytest.mark.parametrize("jitter", [0.0, 3e-4])
def test_a_few_nights_give_their_modes_whether_or_not_the_cadence_is_fixed(rng, jitter):
    days = (np.arange(5)[:, None] + np.arange(0, 0.33, 0.005)).ravel() + rng.normal(0, jitter, 330)
    mag = 0.1 * np.cos(2 * np.pi * days / 0.1312) + 0.05 * np.cos(2 * np.pi * days / 0.1013) + rng.normal(0, 0.01, 330)
    mag += rng.normal(0, 0.02, 5).repeat(66)
    found = variables.periods_in(sp.find_candidates((days * u.day, mag * u.mag, 0.01), 0.04 * u.day, 1.6 * u.day))
    assert found == pytest.approx([0.1312, 0.1013], rel=3e-3)
