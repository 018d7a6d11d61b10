"""Real and simulated variable stars, searched with no options."""

import re

import astropy.units as u
import numpy as np
import pytest
import real_noise
import star_scenarios
import variable_scenarios as made
from helpers import discoveries, lenient, signal_search
from hypothesis import given, settings
from hypothesis import strategies as st

import stingray_profiles as sp

pytestmark = lenient
# One of each kind that an earlier design got wrong.
HARD = "KIC_2437452 KIC_7950962 KIC_9456920 ZTF_cz517 ZTF_18abwvvvw S_Ori supernova_ZTF19abzulhk".split()


@pytest.mark.slow
@pytest.mark.parametrize("name", HARD)
def test_real_stars_that_are_hard(real, name):
    star = made.real(name)
    assert star.is_right(made.periods_in(star.search()[0]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["chi_Cyg", "KIC_8344381", "KIC_9210037", "KIC_1026032", "quasar_231408.02-011355.4"])
def test_real_stars_that_take_longer(real, name):
    star = made.real(name)
    assert star.is_right(made.periods_in(star.search()[0]))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["KIC_6936115", "KIC_3733346", "KIC_5471619"])
def test_harmonics_mirrored_at_the_nyquist_frequency_are_no_further_discoveries(real, name):
    star = made.real(name)
    assert made.periods_in(star.search()[0]) == pytest.approx(star.periods[:1], rel=1e-3)


@pytest.mark.parametrize("seed", range(3))
def test_each_mode_is_one_discovery(seed):
    assert made.modes_found(made.delta_scuti(np.random.default_rng(seed))) == (4, 0)


def test_no_peak_is_more_significant_than_the_signal_that_causes_it():
    table = made.delta_scuti(np.random.default_rng(1)).search()[0]
    caused = table[table["harmonic_of"] >= 0]
    assert len(caused) > 5 and np.all(caused["sigma"] <= table["sigma"][caused["harmonic_of"]])


@pytest.mark.slow
@pytest.mark.parametrize("seed", [0, 13])
def test_a_transit_and_the_rotation_are_both_found(seed):
    assert made.has_transit_and_rotation(made.spotted_with_transit(np.random.default_rng(seed)))


def curve(seed, size, is_even, outliers=0.0):
    """Return a sinusoid of 0.0731 Hz whose Z² is about half the number of points."""
    rng = np.random.default_rng(seed)
    time = np.arange(size) + (0.0 if is_even else rng.uniform(-0.5, 0.5, size))
    flux = np.sin(2 * np.pi * 0.0731 * time) + rng.normal(size=size)
    flux += (rng.random(size) < outliers) * rng.choice([-25, 25], size)
    return time, flux, np.ones(size)


def sigma_of(data, low=0.01, high=0.2):
    table = sp.find_candidates(data, low, high)
    assert table["frequency"][:1].value == pytest.approx([0.0731], abs=0.5 / data[0].size)
    return table["sigma"][0]


@settings(max_examples=12)
@given(
    st.integers(0, 999), st.sampled_from([199, 300, 999]), st.floats(1, 1.5), st.booleans(), st.sampled_from([0, 0.02])
)
@pytest.mark.slow
def test_more_points_do_not_lower_the_significance(seed, size, growth, is_even, outliers):
    more = curve(seed, int(size * growth) + 1, is_even, outliers)
    assert sigma_of(more) > 0.85 * sigma_of(tuple(each[:size] for each in more))


@settings(max_examples=12)
@given(st.integers(0, 999), st.floats(0.003, 0.07), st.floats(0.076, 0.45), st.booleans(), st.sampled_from([0, 0.02]))
@pytest.mark.slow
def test_a_narrower_range_does_not_lower_the_significance(seed, low, high, is_even, outliers):
    data = curve(seed, 400, is_even, outliers)
    assert sigma_of(data, low, high) > 0.85 * sigma_of(data, 0.003, 0.45)


@pytest.mark.parametrize("is_even", [True, False])
def test_outliers_cost_little_significance(is_even):
    assert sigma_of(curve(0, 1000, is_even, 0.02)) > 0.9 * sigma_of(curve(0, 1000, is_even))


def test_one_tiny_error_does_not_hide_a_signal():
    time, flux, error = curve(0, 400, True)
    error[123] = 1e-4
    assert sigma_of((time, flux, error)) > 0.9 * sigma_of((time, flux, 1.0))


def test_a_pulse_of_one_point_is_no_outlier(rng):
    time = np.arange(4000.0)
    flux = rng.normal(size=time.size) - 12 * (np.abs(time % 171.3 - 60) < 0.5)
    assert 1 / discoveries(sp.find_candidates((time, flux, 1.0), 1 / 400, 1 / 20)) == pytest.approx([171.3], abs=0.2)


@pytest.mark.parametrize("is_even", [True, False])
def test_a_source_that_varies_is_never_passed_over_in_silence(rng, is_even):
    time = np.arange(500) + (0.0 if is_even else rng.uniform(-0.5, 0.5, 500))
    with pytest.warns(sp.ProfilesWarning, match=r"no period is significant. The strongest is at [\d.]+ Hz, with p ="):
        assert not len(sp.find_candidates((time, np.cumsum(rng.normal(size=500)), 0.3), 0.004, 0.2))


@pytest.mark.filterwarnings("error::stingray_profiles.ProfilesWarning")
@pytest.mark.parametrize("is_even", [True, False])
def test_a_constant_source_draws_no_warning(rng, is_even):
    time = np.arange(500) + (0.0 if is_even else rng.uniform(-0.5, 0.5, 500))
    assert not len(sp.find_candidates((time, rng.normal(size=500), 1.0), 0.004, 0.2))


def eclipses(rng, time, second):
    """Return a binary of 3.1 d with eclipses of 4 % of that. The first is 8σ deep, and the second a share of it."""
    phase = time / 3.1 % 1
    depth = sum(each * np.maximum(1 - np.abs(phase - at) / 0.02, 0) for each, at in ((1, 0.25), (second, 0.75)))
    return time * u.day, 15 + 0.16 * depth + rng.normal(0, 0.02, time.size), 0.02


@pytest.mark.parametrize("is_even", [True, False])
def test_equal_minima_share_the_confidence_and_unequal_ones_do_not(rng, is_even):
    time = np.arange(0, 30, 0.02) if is_even else star_scenarios.nights(rng, 700, 400)
    with pytest.warns(sp.ProfilesWarning, match="twice the period"):
        table = sp.find_candidates(eclipses(rng, time, 1.0), 1 * u.day, 10 * u.day)
    assert table["period"].value[:2] == pytest.approx([1.55, 3.1], abs=0.01) and table["relation"][1] == "harmonic"
    assert 0.05 < table["confidence"][1] < 0.5 and table["confidence"][:2].sum() > 0.99
    row = sp.find_candidates(eclipses(rng, time, 0.5), 1 * u.day, 10 * u.day)[0]
    assert row["period"].value == pytest.approx(3.1, abs=0.01) and row["confidence"] > 0.95


@pytest.mark.parametrize(("offset", "count"), [(0.0, 1), (0.35, 2)])
def test_a_line_is_a_harmonic_only_at_the_exact_multiple(rng, offset, count):
    time = np.arange(3000.0)
    flux = np.sin(2 * np.pi * 0.2114 * time) + 0.6 * np.sin(2 * np.pi * (0.1057 + offset / 3000) * time)
    assert len(discoveries(sp.find_candidates((time, flux + rng.normal(0, 0.3, 3000), 0.3), 0.05, 0.3))) == count


@pytest.mark.slow
def test_points_of_one_night_may_share_an_offset(rng):
    stars = [star_scenarios.with_offsets(rng) for _ in range(24)]
    found = [len(sp.find_candidates(star.data, *star.range, max_pvalue=0.1)) for star in stars]
    assert np.count_nonzero(found) <= 3


@pytest.mark.parametrize(
    ("draw", "name"),
    [
        (lambda rng: real_noise.events(rng, 1 + 0.08 * np.cos(0.4 * real_noise.TIME)), "poisson"),
        (real_noise.flickering_pulsar, "measured"),
        (lambda rng: curve(0, 400, True, 0.02), "measured"),
        (lambda rng: curve(0, 400, False), "measured"),
    ],
)
def test_the_noise_that_is_reported_gives_the_same_table(rng, draw, name):
    table = sp.find_candidates(data := draw(rng), 0.05, 0.1)
    assert len(table) and table.meta["noise"] == name
    columns = [each for each in table.colnames if name == "measured" or not each.endswith("_err")]
    np.testing.assert_equal(
        values_of(sp.find_candidates(data, 0.05, 0.1, noise=name)[columns]), values_of(table[columns])
    )


def values_of(table):
    return table.as_array().tolist()


def test_a_row_is_the_same_at_any_threshold():
    found = sp.search(curve(3, 400, True), 0.01, 0.2)
    np.testing.assert_equal(values_of(found.candidates(1e-6)[:1]), values_of(found.candidates(0.9)[:1]))
    assert len(found.candidates(0.9)) > 1


@pytest.mark.slow
def test_a_pulsar_that_flickers_has_the_error_of_a_steady_one():
    misses = []
    for seed in range(10):
        found, said = real_noise.discoveries(real_noise.flickering_pulsar(np.random.default_rng(seed)), 0.08, 0.083)
        assert not any("not steady" in each for each in said) and found["frequency_err"][0].value < 2e-5
        misses.append((found["frequency"][0].value - 0.0813) / found["frequency_err"][0].value)
    assert 0.5 < np.sqrt(np.mean(np.square(misses))) < 1.6


@pytest.mark.slow
def test_seven_years_of_fermi_photons_give_their_full_precision(real):
    events = sp.read(real / "xray/J0030_fermi_geocentric.fits", weights="PSRJ0030+0451")
    events = sp.barycenter(events, "00:30:27.4303 +04:51:39.74")
    steady, found = (
        sp.find_candidates(events, 205.530699, 205.5306995, fdot=-4.2976e-16, noise=noise)["frequency_err"].value[0]
        for noise in ("poisson", None)
    )
    # With a fixed position, the pulse's phase moves by 0.01 cycles rms, which the default error allows for.
    assert 3e-12 < steady < 3e-11 < found < 2e-10


@pytest.mark.parametrize("is_even", [True, False])
def test_the_rounding_errors_of_an_exact_sinusoid_are_no_signals(rng, is_even):
    time = np.arange(300) + (0.0 if is_even else rng.uniform(-0.5, 0.5, 300))
    table = sp.find_candidates((time, np.sin(2 * np.pi * 0.0731 * time)), 0.01, 0.4)
    assert discoveries(table) == pytest.approx([0.0731]) and "sideband" not in table["relation"]


def test_a_transit_of_one_hundredth_of_the_period_is_subtracted_whole():
    rng, time = np.random.default_rng(0), np.arange(12_000.0)
    flux = rng.normal(size=time.size) - 30 * np.exp(-0.5 * ((time % 703.3 - 100) / 3) ** 2)
    signals, rest, _ = signal_search((time, flux, 1.0), 1 / 900, 1 / 600).prewhitened()
    assert len(signals) == 1 and rest.data.chi2 == pytest.approx(time.size, rel=0.07)


def test_two_close_lines_are_fitted_together(rng):
    time, true = np.arange(2000.0), np.array([0.2, 0.2 + 6.4 / 2000])
    flux = np.sin(2 * np.pi * np.outer(time, true) + [0, 1]) @ [2, 1.5] + rng.normal(0, 0.3, time.size)
    signals = signal_search((time, flux, 0.3), 0.19, 0.21, noise="stated").prewhitened().signals
    assert [each.model.peak.frequency for each in signals] == pytest.approx(true, abs=4e-6)


def test_the_highest_peak_is_named_even_when_only_a_lower_one_is_significant(real):
    table, said = made.real("KIC_1718594").search()
    assert len(table) and any(re.search(r"The peak at 0\.05[34]", each) for each in said)
