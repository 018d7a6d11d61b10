"""Fitted shapes, epochs and modes against the truth of simulations."""

import warnings

import astropy.units as u
import coverage_scenarios
import numpy as np
import pytest
import timing_scenarios as made

import stingray_profiles as sp
from stingray_profiles.model.eclipse import Eclipse
from stingray_profiles.model.shape import Shape


def test_a_survey_s_eclipses_are_followed_without_ringing(rng):
    curve, period, epoch = made.star(rng, "eclipses, survey")
    found = sp.fit(curve, period * u.day)
    (row,), phase = found.table, np.linspace(0, 1, 500)
    away = ((row["t_min"].value - epoch) / period + 0.5) % 1 - 0.5
    assert abs(away) * period < 4 * row["t_min_err"].value < 0.01
    miss = found.model((epoch + (300 + phase) * period) * u.day).value - 1 - made.STARS["eclipses, survey"][0](phase)
    assert miss.std() < 0.01 and np.abs(miss[(phase > 0.15) & (phase < 0.35)]).max() < 0.004
    assert found.residuals["flux"].value.std() == pytest.approx(0.02, rel=0.15)
    line = found.plot().lines[-1]
    assert abs(np.mean((line.get_xdata()[line.get_ydata() < 0.8] + 0.5) % 1 - 0.5)) < 0.003


@pytest.mark.slow
def test_the_errors_of_faint_transits_in_red_noise_are_their_scatter():
    pulls = []
    for seed in range(40):  # In number 16, a box that took the noise as white once found only half of the transit.
        curve, period, epoch = made.star(np.random.default_rng([77, seed]), "transits, dense, red noise")
        (row,) = sp.fit(curve, period * u.day).table
        away = (((row["t_min"].value - epoch) / period + 0.5) % 1 - 0.5) * period
        pulls += [(row["period"].value - period) / row["period_err"].value, away / row["t_min_err"].value]
    assert 0.8 < np.sqrt(np.mean(np.square(pulls))) < 1.35 and np.abs(pulls).max() < 5


@pytest.mark.parametrize("ingress", [0.2, 1.4])
def test_the_derivatives_of_an_eclipse_are_its_differences(rng, ingress):
    eclipse, terms, phase = Eclipse(0.98, 0.1, ingress, 3), np.array([-1, 0.3, 0.1]), rng.random(300)
    steps = [
        Shape(0, (eclipse.moved(step),), terms)(phase) - Shape(0, (eclipse.moved(-step),), terms)(phase)
        for step in 1e-7 * np.eye(3)
    ]
    np.testing.assert_allclose(Shape(0, (eclipse,), terms).moves(phase), np.transpose(steps) / 2e-7, atol=1e-4)
    columns, place = Shape(0, (eclipse,)).columns(phase), eclipse.place(phase)
    np.testing.assert_allclose(columns, columns[:, :1] * np.polynomial.chebyshev.chebvander(2 * place**2 - 1, 2))
    assert np.array_equal(columns[:, 0] > 0, eclipse.holds(phase))


def test_an_eclipse_of_photons_is_flat_inside_and_outside(rng):
    time = rng.uniform(0, 1e5, 60_000)
    time = time[(np.abs(time / 7000 % 1 - 0.3) > 0.03) | (rng.random(time.size) < 0.1)]
    found = sp.fit(time, 1 / 7000)
    rate = found.model(7000 * (7.3 + np.r_[np.linspace(-0.02, 0.02, 20), np.linspace(0.04, 0.96, 200)])).value
    assert np.ptp(rate[:20]) < 0.03 and np.ptp(rate[20:]) < 0.01 and rate[20] - rate[0] == pytest.approx(0.54, rel=0.05)
    assert abs(found.table["t_min"].value[0] % 7000 - 2100) < 4 * found.table["t_min_err"].value[0] < 10


def test_an_eclipse_whose_depth_changes_does_not_ring(real):
    found = sp.fit(sp.read(real / "variables/KIC_1026032.csv.gz", time_unit="d"), 8.4604378 * u.day)
    assert np.all(np.diff(found.model(found.table["t_min"][0] + np.linspace(0, 0.1, 50) * u.day)) > 0)


def test_a_secondary_eclipse_that_was_seen_only_on_one_side_does_not_hide_the_primary(real):
    (row,) = sp.fit(sp.read(real / "variables/ZTF_cz517.csv.gz", time_unit="d"), 16.9759 * u.day).table
    assert row["amplitude"].value == pytest.approx(0.44, abs=0.03) and row["amplitude_err"].value < 0.02


def test_many_modes_have_right_errors_and_their_combinations_are_named(rng):
    days = np.arange(0, 60, 0.02)
    frequency = np.r_[6.3456, 9.6789, rng.permutation(np.arange(2.05, 16, 0.37))[:28] + rng.uniform(0, 0.1, 28)]
    frequency = np.append(frequency, frequency[0] + frequency[1])
    amplitude, phase = np.r_[5, 4, rng.uniform(0.5, 1, 28), 0.4], rng.random(31)
    flux = np.cos(2 * np.pi * (np.outer(days - 29.99, frequency) - phase)) @ amplitude + rng.normal(0, 0.5, days.size)
    table = sp.fit((days * u.day, flux), (frequency + rng.normal(0, 5e-4, 31)) / u.day).table
    pulls = [(table["frequency"].value - frequency) / table["frequency_err"].value]
    pulls += [(table["amplitude"].value - amplitude) / table["amplitude_err"].value]
    pulls += [((table["phase"].value - phase + 0.5) % 1 - 0.5) / table["phase_err"].value]
    assert 0.75 < np.sqrt(np.mean(np.square(pulls))) < 1.25
    assert table["combination"][30] == "f0+f1" and np.sum(table["combination"][:30] != "") <= 1  # by chance


def test_the_residuals_of_photons_hold_no_pulse(rng):
    time = (rng.integers(2000, size=20_000) + made.phases(rng, "double", 20_000)) / made.FREQUENCY
    found = sp.fit(time, made.FREQUENCY + 2e-5)
    (row,) = found.table
    assert abs(row["frequency"].value - made.FREQUENCY) < 4 * row["frequency_err"].value < 1e-5
    assert sp.htest(time, row).sigma > 30 and sp.htest(found.residuals, row).sigma < 3


def test_a_period_of_other_data_is_refused(rng):
    with pytest.raises(sp.InputError, match="no signal at a period"):
        sp.fit((np.arange(500.0), rng.normal(size=500)), 0.0731)


def test_a_cepheid_is_a_fourier_series_and_can_be_timed(real):
    curve = sp.read(real / "optical/OGLE-LMC-CEP-0002.dat")
    found = sp.fit(curve, 3.11812 * u.day)
    assert len(found.harmonics) < 8 and found.harmonics["ratio"].value[1] == pytest.approx(0.3, abs=0.03)
    times = sp.arrival_times(curve, found.table[0])
    assert len(times) > 20 and 0.6 < np.sqrt(np.mean((times["residual"] / times["time_err"]) ** 2)) < 1.4


def test_a_period_that_drifts_draws_a_warning(rng):
    days = np.sort(rng.uniform(-500, 500, 400))
    flux = np.cos(2 * np.pi * (days / 3.1 + 1e-7 * days**2)) + rng.normal(0, 0.1, 400)
    with pytest.warns(sp.ProfilesWarning, match="not steady"):
        sp.fit((days * u.day, flux), 3.1 * u.day)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["steady", "all three"])
def test_photons_draw_that_warning_only_if_they_drift(name, rng):
    draw = coverage_scenarios.CONDITIONS[name]
    for _ in range(3):
        sp.fit(draw(rng, coverage_scenarios.wave(rng, 0.5, 0.3)), 0.5)
    with pytest.warns(sp.ProfilesWarning, match="row 0 is not steady"):
        sp.fit(draw(rng, coverage_scenarios.wave(rng, 0.5, 0.3, fdot=5e-7)), 0.5)


def test_a_second_derivative_that_was_searched_alone_is_refined(rng):
    time = np.arange(-500.0, 500)
    flux = np.cos(2 * np.pi * (0.05 * time + 3e-8 * time**3 / 6)) + rng.normal(0, 0.3, time.size)
    row = sp.find_candidates((time, flux), 0.045, 0.055, statistic="z2n", nharm=1, fddot=(0, 6e-8))[0]
    fitted = sp.fit((time, flux), row).table[0]
    assert abs(fitted["fddot"].value - 3e-8) < 4 * fitted["fddot_err"].value < 3e-9


def test_the_plot_of_photons_corrects_for_exposure_only_if_the_fit_did(rng):
    gti = np.array([[-2.5, 12.5]])  # The bright half of the cycle is seen twice, and the faint half once.
    times = rng.uniform(*gti[0], 20_000)
    times = times[2 * rng.random(times.size) < 1 + np.cos(2 * np.pi * times / 10)]
    for exposure in (True, False):
        with warnings.catch_warnings(action="ignore"):
            points, *_, curve = sp.fit(times, 0.1, gti=gti, exposure=exposure).plot().lines
        assert np.std(points.get_ydata()) == pytest.approx(np.nanstd(curve.get_ydata()), rel=0.1)
