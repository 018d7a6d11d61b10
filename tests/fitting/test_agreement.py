"""The calls that follow a search agree with it, and start from what users really have."""

import astropy.units as u
import numpy as np
import pytest
import scenarios
import variable_scenarios
from helpers import lenient
from stingray import EventList

import stingray_profiles as sp


def survey(rng):
    days = np.sort(rng.choice(3000, 400, replace=False) + rng.uniform(0, 0.3, 400))
    return days[days % 365 < 240]


def sawtooth(cycles):
    return sum(0.2 * 0.45**k * np.sin(2 * np.pi * (k + 1) * cycles) for k in range(5))


def test_the_fit_of_a_row_is_that_row(rng):
    days = survey(rng)
    data = days * u.day, sawtooth(days / 0.56712) + rng.normal(0, 0.03, days.size), 0.02
    row = sp.find_candidates(data, 0.5 * u.day, 0.6 * u.day)[0]
    (fitted,) = sp.fit(data, row).table
    assert abs(fitted["period"] - row["period"]) < 0.2 * row["period_err"]
    assert fitted["period_err"].value == pytest.approx(row["period_err"].value, rel=0.15)


@lenient
def test_a_faint_row_is_fitted_beside_the_bright_signal_that_hides_it(rng):
    days = np.arange(0, 30, 1 / 48)
    faint = 3e-4 * np.sin(2 * np.pi * 2.9235 * days)
    data = days * u.day, 1 + sawtooth(days / 0.5768) + faint + rng.normal(0, 1e-3, days.size)
    row = sp.find_candidates(data, 0.1 * u.day, 2 * u.day)[1]
    (fitted,) = sp.fit(data, row).table
    assert abs(fitted["period"] - row["period"]) < row["period_err"]
    assert fitted["amplitude"].value == pytest.approx(3e-4, abs=1.2e-4)


@lenient
@pytest.mark.slow
@pytest.mark.parametrize("name", ["KIC_6606653", "KIC_8344381", "WASP-33", "ZTF_cz517"])
def test_every_discovery_of_a_star_with_faint_signals_is_fitted_at_its_row(real, name):
    star = variable_scenarios.real(name)
    table = star.search()[0]
    for row in (row for row in table if row["harmonic_of"] < 0):
        (fitted,) = sp.fit(star.data, row).table
        assert abs(fitted["period"] - row["period"]) < 1.5 * max(row["period_err"], fitted["period_err"])
        assert row.index == 0 or fitted["amplitude"].value < 0.003  # An eclipse of three outliers is far deeper.


@lenient
def test_a_row_that_is_too_faint_to_measure_is_not_refused_beside_its_tables_bright_signal(rng):
    time = np.sort(rng.uniform(0, 100, 400))
    bright, faint = np.sin(2 * np.pi * 0.71 * time), 0.2 * np.sin(2 * np.pi * 1.93 * time)
    noise = rng.normal(0, 0.1, time.size)
    row = sp.find_candidates((time, bright + faint + noise), 0.5, 2.5)[1]
    assert sp.fit((time, bright + noise), row).table["amplitude"][0] < 0.05
    with pytest.raises(sp.InputError, match="no signal"):
        sp.fit((time, noise), row)


@pytest.mark.parametrize("typed", [0.606 * u.day, 0.61 * u.day, 1.649 / u.day])
def test_the_digits_that_were_left_off_are_searched(rng, typed):
    days = survey(rng)
    (row,) = sp.fit((days * u.day, sawtooth(days / 0.606274) + rng.normal(0, 0.02, days.size), 0.02), typed).table
    assert abs(row["period"].value - 0.606274) < 4 * row["period_err"].value < 2e-6


def test_a_period_that_two_signals_round_to_is_refused(rng):
    days = np.sort(rng.uniform(0, 1000, 400))
    flux = np.sin(2 * np.pi * days / 0.606) + np.sin(2 * np.pi * days / 0.6137) + rng.normal(0, 0.1, 400)
    with pytest.raises(sp.InputError, match="both round to the one given"):
        sp.fit((days * u.day, flux), 0.61 * u.day)


def test_spots_under_a_transit_are_noise(rng):
    days = np.arange(0, 27, 1 / 48)
    dip = np.clip(3 * (1 - np.abs((days / 2.4567123 + 0.2) % 1 - 0.5) / 0.025), 0, 1)
    flux = 1 - 0.005 * dip + 0.01 * np.sin(2 * np.pi * days / 8.3) + rng.normal(0, 5e-4, days.size)
    assert sp.fit((days * u.day, flux, 5e-4), 2.4567123 * u.day).table["amplitude"].value[0] == pytest.approx(
        0.0025, rel=0.1
    )


def test_each_band_has_its_own_amplitude(rng):
    days, band = np.sort(rng.uniform(0, 30, 600)), rng.choice(["g", "r"], 600)
    flux = np.where(band == "g", 0.3, 0.1) * np.cos(2 * np.pi * days / 0.712345) + rng.normal(0, 0.01, 600)
    data = days * u.day, flux + (band == "g"), 0.01
    found = sp.fit(data, 0.712345 * u.day, groups=band).groups
    assert found["group"].tolist() == ["g", "r"] and found["amplitude"].value == pytest.approx([0.3, 0.1], abs=0.004)
    # The error of each of six times follows from the rms slope, 2π × 0.158 a cycle, in 100 points.
    times = sp.arrival_times(data, 0.712345 * u.day, groups=band, bins=6)
    assert np.median(times["time_err"].value) == pytest.approx(0.712345 * 0.01 / (2 * np.pi * 0.158 * 10), rel=0.2)


def test_whole_numbers_keep_their_unit(rng):
    time = np.arange(0, 4000, 10.0)
    found = sp.fit((time, rng.poisson(100 + 20 * np.cos(2 * np.pi * time / 312.345))), 312.345 * u.s).table
    assert found["amplitude"].unit == u.one and found["amplitude"].value[0] == pytest.approx(20, abs=3)


def test_fit_timing_takes_the_epoch_in_seconds_that_made_the_times(rng):
    events = EventList(1e8 + scenarios.photons(rng, 10_000, frequency=1.25, amplitude=0.5), mjdref=55000.0)
    events.timeref, events.timesys, at = "solarsystem", "tdb", sp.Ephemeris(1.25, epoch=1e8)
    row = sp.fit_timing(sp.arrival_times(events, at, bins=8), at, derivatives=0).table[1]
    assert abs(row["value"] - 1.25) < 4 * row["error"] < 2e-4


def test_slices_are_joined_no_more_than_needed():
    rng, gti = np.random.default_rng(0), np.array([[0, 400.0], [700, 1000]])
    time = np.sort(np.concatenate([rng.uniform(start, stop, int(6 * (stop - start))) for start, stop in gti]))
    time = time[rng.uniform(0, 1.3, time.size) < 1 + 0.3 * np.sin(2 * np.pi * 1.25 * time)]
    assert len(sp.arrival_times(time, 1.25, bins=4, gti=gti)) >= 3


def test_the_errors_of_minima_reach_the_cramer_rao_bound_and_no_further(rng):
    minima = 0.61234 * np.sort(rng.choice(6000, 25, replace=False))[:, None]
    offset = np.arange(-0.09, 0.09, 0.002) + rng.uniform(-0.02, 0.02, minima.shape)
    mag = 12 + 0.6 * np.exp(-0.5 * (offset / 0.025) ** 2) + rng.normal(0, 0.01, offset.shape)
    data = (minima + offset).ravel() * u.day, mag.ravel() * u.mag, 0.01 * u.mag
    times = sp.arrival_times(data, sp.Ephemeris.from_period(0.61234 * u.day, epoch=0 * u.day))
    assert np.median(times["time_err"].to_value(u.day)) == pytest.approx(1.25e-4, rel=0.06)


@lenient
def test_a_spotted_star_is_fitted_at_its_own_row(real):
    pd = pytest.importorskip("pandas")
    table = pd.read_csv(real / "variables/TOI-540.csv.gz").dropna()
    data = table["time"].to_numpy() * u.day, table["flux"].to_numpy()
    row = sp.find_candidates(data, 0.5 * u.day, 2 * u.day)[0]
    (fitted,) = sp.fit(data, row).table
    assert abs(fitted["period"] - row["period"]) < 2 * row["period_err"]
    assert fitted["amplitude"].value == pytest.approx(0.0022, rel=0.1)


@lenient
def test_a_test_at_a_row_is_at_least_as_significant_as_the_search(rng):
    days = np.concatenate([night + np.sort(rng.uniform(0, 0.3, 25)) for night in range(4)])
    data = days * u.day, sawtooth(days / 0.6123) + rng.normal(0, 0.01, days.size)
    row = sp.find_candidates(data, 0.2 * u.day, 2 * u.day)[0]
    assert 4 < row["sigma"] < sp.htest(data, row).sigma < row["sigma"] + 3


@lenient
@pytest.mark.parametrize("seed", [1, 3])
def test_the_error_of_a_burst_oscillation_follows_from_the_time_that_it_lasts(seed):
    rng = np.random.default_rng(seed)
    time = np.sort(rng.uniform(-20, 60, 280_000))
    burst = 3000 * np.clip(time, 0, 1) * np.exp(-np.clip(time - 1, 0, None) / 5)
    rate = 100 + burst * (1 + 0.13 * (time < 5) * np.cos(2 * np.pi * 581 * time))
    time = time[rng.uniform(0, 3500, time.size) < rate]
    row = sp.find_candidates(time, 576, 586, gti=[[-20, 60]], statistic="z2n", nharm=1)[0]
    assert 0.02 < row["frequency_err"].value < 0.1  # A Z² of 60 in 4 s gives 0.02 Hz, and in 80 s a twentieth of that.


def test_an_eclipse_with_no_point_on_its_sides_has_the_error_that_the_gaps_allow(rng):
    days = np.sort(rng.uniform(0, 1500, 260))
    distance = np.abs(days / 2.5 % 1 - 0.5)
    days, is_inside = (each[np.abs(distance - 0.03) > 0.008] for each in (days, distance < 0.03))
    data = days * u.day, 1 - 0.4 * is_inside + rng.normal(0, 0.02, days.size), 0.02
    (row,) = sp.fit(data, sp.Ephemeris.from_period(2.500001 * u.day)).table
    drift = row["period_err"].value / 2.5**2 * 750  # cycles at the ends of the data, where 0.008 fit equally well
    assert 0.002 < drift < 0.02 and abs(row["period"].value - 2.5) < 2 * row["period_err"].value


@lenient
def test_a_row_whose_power_is_all_in_one_high_harmonic_is_fitted(rng):
    time = scenarios.photons(rng, 10_000, frequency=12.0, amplitude=0.3)
    row = sp.find_candidates(time, 0.99, 1.01)[0]
    assert abs(sp.fit(time, row).table["frequency"][0] - row["frequency"]) < row["frequency_err"]


@lenient
@pytest.mark.slow
def test_the_spots_of_a_contact_binary_widen_its_rows_error_as_they_do_the_fits(real):
    star = variable_scenarios.real("KIC_4947528")
    row = star.search()[0][0]
    (fitted,) = sp.fit(star.data, row).table
    assert abs(fitted["period"] - row["period"]) < 1.5 * row["period_err"]
