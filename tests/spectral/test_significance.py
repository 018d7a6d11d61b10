import numpy as np
import pytest
import real_noise
import scenarios
from helpers import discoveries, lenient, varying
from real_noise import TIME, events
from scenarios import ORBITS

import stingray_profiles as sp

pytestmark = varying


def test_white_noise_is_kept_with_all_its_sensitivity(rng):
    times = scenarios.photons(rng, 4000, ORBITS, 1.1, 0.25)
    found, named = (sp.search(times, 1, 1.2, gti=ORBITS, noise=noise) for noise in (None, "poisson"))
    row = found.candidates()[0]
    assert found.noise == "poisson" and row["sigma"] == row["sigma_white"] == named.candidates()["sigma"][0]


@pytest.mark.slow
@pytest.mark.parametrize("name", [name for name in real_noise.NOISES if "dead" not in name and "steady" not in name])
def test_real_noise_gives_no_discovery(name):
    """A few of benchmarks/calibration.py's searches. White noise's level is passed in nearly all of them."""
    assert sum(real_noise.false_discovery(name, seed) for seed in range(6)) <= 1


@pytest.mark.parametrize("order", [1, -1])
def test_a_coarser_cadence_is_no_signal_and_hides_none(rng, order):
    time, flux, error = real_noise.two_cadences(rng)
    found, said = real_noise.discoveries((order * time, flux, error), 0.001, 0.1)
    assert not len(found) and any("time resolution of 15 s" in each for each in said)
    for frequency in (0.0213, 0.0813):
        pulsed = flux + 0.25 * np.cos(2 * np.pi * frequency * time)
        found, _ = real_noise.discoveries((order * time, pulsed, error), 0.001, 0.1)
        assert found["frequency"].value == pytest.approx([frequency], abs=3e-5)


@pytest.mark.parametrize(("size", "every"), [(4000, 20), pytest.param(200_000, 146, marks=pytest.mark.slow)])
def test_red_noise_through_short_regular_gaps_is_no_signal_and_hides_none(rng, size, every):
    time, flux, error = real_noise.short_gaps(rng, size, every)
    assert not len(real_noise.discoveries((time, flux, error), 0.29, 0.33)[0])
    pulsed = flux + 30 / np.sqrt(size) * np.cos(2 * np.pi * 0.3183 * time)
    found, _ = real_noise.discoveries((time, pulsed, error), 0.29, 0.33)
    assert found["frequency"].value == pytest.approx([0.3183], abs=0.3 / size)


def test_segments_do_not_find_the_alias_of_red_noise_at_the_sampling_rate(rng):
    curves = [(np.arange(400.0), 0.6 * np.cumsum(rng.normal(size=400)) + rng.normal(size=400), 1.0) for _ in range(20)]
    found = [real_noise.discoveries(curve, 0.015, 1.5, statistic="z2n", segment_size=133)[0] for curve in curves]
    assert sum(map(bool, map(len, found))) <= 1


@pytest.mark.parametrize("options", [{"statistic": "ef", "nbin": 8}, {"statistic": "z2n", "segment_size": 500}])
def test_other_statistics_are_protected_too(rng, options):
    rate = real_noise.flicker(rng)
    assert not len(sp.find_candidates(events(rng, rate), 0.004, 0.1, **options))
    pulsed = events(rng, rate + 0.2 * np.cos(2 * np.pi * 0.0813 * TIME))
    assert discoveries(sp.find_candidates(pulsed, 0.004, 0.1, **options)) == pytest.approx([0.0813], abs=3e-4)


def test_bins_do_not_make_a_signal_of_a_mirrored_trend():
    for seed in (8, 10):  # EF by itself gives these p < 0.01
        curve = real_noise.visits(np.random.default_rng(seed), False)
        assert not len(sp.find_candidates(curve, 0.245, 0.255, statistic="ef", nbin=16))


@pytest.mark.parametrize(("seed", "shared_grid"), [(0, True), (3, True), (0, False)])
def test_a_narrow_pulse_is_found_among_mirrored_trends(seed, shared_grid):
    """Most of its power is past the Nyquist frequency, and a far lower alias has less there."""
    time, flux, error = real_noise.visits(np.random.default_rng(seed), shared_grid)
    flux += 2 * np.exp(8 * (np.cos(2 * np.pi * 0.2531 * time) - 1))
    found = real_noise.discoveries((time, flux, error), 0.2481, 0.2581)[0]
    assert found["frequency"].value == pytest.approx([0.2531], abs=1e-4)


@pytest.mark.slow
@lenient
def test_dead_time_invents_no_pulsar_and_hides_none(rng):
    data = [real_noise.dead_time(rng, 60.0) for _ in range(16)]
    counts = [
        sum(len(sp.find_candidates(d, 280, 330, statistic="z2n", nharm=1, noise=n)) > 0 for d in data)
        for n in (None, "poisson")
    ]
    assert counts[0] == 0 and counts[1] >= 2
    assert real_noise.found_under_dead_time(0) == (True, False)


def test_errors_that_are_too_small_are_measured_in_a_dense_light_curve(rng):
    flux = 2 * rng.normal(size=TIME.size) + 0.3 * np.cos(2 * np.pi * 0.0813 * TIME)
    found = sp.search((TIME, flux, 1.0), 0.01, 0.1)
    row = found.candidates()[0]
    honest = sp.search((TIME, flux, 2.0), 0.01, 0.1).candidates()[0]
    assert found.noise == "measured" and row["sigma"] == pytest.approx(honest["sigma"], rel=0.05)
    assert row["sigma_white"] > 1.9 * row["sigma"] and len(discoveries(found.candidates())) == 1


@pytest.mark.slow
def test_bursts_that_line_up_are_no_signal(rng):
    flux = rng.normal(size=TIME.size)
    for start in (500, 2500, 4100, 7300):
        flux[start : start + 8] += 20.0  # too long to be clipped
    assert sp.htest((TIME, flux), 0.01).sigma_white > 10
    assert not len(sp.find_candidates((TIME, flux), 0.001, 0.1))


@pytest.mark.slow
def test_a_trend_through_regular_gaps_is_no_signal_and_hides_none(rng):
    trend, pulse = 0.1 + 1.8 * TIME / TIME[-1], 0.12 * np.cos(2 * np.pi * 0.0173 * TIME)
    assert not len(sp.find_candidates(events(rng, trend, real_noise.ORBITS), 0.002, 0.1))
    found = sp.find_candidates(events(rng, trend + pulse, real_noise.ORBITS), 0.002, 0.1)
    assert discoveries(found) == pytest.approx([0.0173], abs=1e-4)


@pytest.mark.parametrize("seed", [1285, 1370])
def test_a_few_cycles_fitted_to_the_rates_of_ten_orbits_are_no_signal(seed):
    assert not real_noise.false_discovery("rates that differ between GTIs", seed)


@pytest.mark.parametrize("seed", [9051, 9225])
def test_a_sinusoid_of_two_cycles_that_takes_a_random_walk_with_it_is_no_signal(seed):
    assert not real_noise.false_discovery("a random walk, orbital gaps", seed)


@pytest.mark.slow
def test_red_noise_costs_little_sensitivity():
    found = np.sum([real_noise.found_in_red_noise(seed, 1, 100) for seed in range(12)], axis=0)
    assert found[1] >= 5 and found[0] >= found[1] - 2
