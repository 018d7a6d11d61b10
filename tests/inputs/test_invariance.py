"""What must not change a statistic."""

import warnings

import astropy.units as u
import numpy as np
import pytest
import scenarios
from astropy.table import Table
from helpers import lenient
from hypothesis import Phase, given, settings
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


def every_call(data, period, unit):
    """Return the numbers of every public call, with amplitudes in `unit` and times from the first arrival."""
    band, profile = (0.8 * period, 1.2 * period), sp.fold(data, period, 16)
    row, (fitted,) = sp.find_candidates(data, *band)[0], sp.fit(data, period).table
    times = sp.arrival_times(data, period, bins=4)
    return [
        *(test.sigma for test in (sp.z2n(data, period), sp.htest(data, period), profile.htest(), profile.ef())),
        *profile.pulsed_fraction(),
        *sp.fold_by(data, period, bins=2).upper_limit(),
        sp.best_window(data, period, "time").result.sigma,
        sp.search(data, *band).false_alarm_level(0.01),
        sp.upper_limit(data, 2 * band[0], 2 * band[1]),
        row["sigma"],
        *((each[name] / period).si.value for each in (row, fitted) for name in ("period", "period_err")),
        fitted["amplitude"].value / unit,
        ((fitted["t_max"] - fitted["t_min"]).to(u.s) / period).si.value % 1,
        *(times["time_err"] / period).si.value,
        sp.fit_timing(times, period, derivatives=0).table["error"][2] / period.value,
    ]


def survey(seed):
    rng = np.random.default_rng(seed)
    days = 58000 + np.sort(rng.uniform(0, 300, 200))
    return days, 15 + 0.1 * np.cos(2 * np.pi * days / 2.345) + rng.normal(0, 0.03, 200), np.full(200, 0.02)


@settings(max_examples=2, phases=[Phase.generate])
@given(seeds, st.sampled_from(["mag", "flux"]))
def test_every_route_to_a_table_gives_the_same_numbers(seed, name):
    pd, (days, values, errors) = pytest.importorskip("pandas"), survey(seed)
    frame = pd.DataFrame({"mjd": days, name: values, f"{name}_err": errors, "flag": 0})
    frame.loc[len(frame)] = 58100.0, 17.0, 0.02, 1
    frame.loc[len(frame)] = 58101.0, 99.99, 0.02, 0
    frame.to_csv("star.csv", index=False)
    expected = every_call((days * u.day, values * (u.mag if name == "mag" else 1), errors), 2.345 * u.day, 1)
    for data in (sp.read("star.csv"), frame, Table.from_pandas(frame)):
        assert every_call(data, 2.345 * u.day, 1) == pytest.approx(expected, rel=0.01)


@settings(max_examples=3, phases=[Phase.generate])
@given(seeds, st.integers(-20, 20), st.sampled_from([u.s, u.h, u.yr]), st.floats(-1e4, 1e4))
def test_no_call_depends_on_scale_unit_offset_or_order(seed, exponent, unit, offset):
    (days, values, _), scale = survey(seed), 10.0**exponent
    order = np.random.default_rng(seed).permutation(days.size)
    other = ((days + offset) * u.day).to(unit)[order], scale * values[order]
    expected = every_call((days * u.day, values), 2.345 * u.day, 1)
    assert every_call(other, 2.345 * u.day, scale) == pytest.approx(expected, rel=0.01)


def test_digitised_flux_is_not_taken_for_photons():
    days, values, _ = survey(1)
    rounded, exact = ((days * u.day, each(3e4 * values)) for each in (np.round, np.asarray))
    assert every_call(rounded, 2.345 * u.day, 1) == pytest.approx(every_call(exact, 2.345 * u.day, 1), rel=0.01)


@pytest.mark.parametrize("is_even", [False, True])
def test_counts_with_more_than_poisson_noise_give_no_discovery(rng, is_even):
    found, sigmas = 0, []
    for _ in range(10):
        days = np.arange(100.0) if is_even else np.sort(rng.uniform(0, 300, 100))
        data = days * u.day, np.round(rng.normal(50_000, 1000, 100)) * u.ct
        found += len(sp.find_candidates(data, 2.1 * u.day, 3 * u.day)) > 0
        sigmas += [sp.htest(data, 2.345 * u.day).sigma, sp.fold(data, 2.345 * u.day).htest().sigma]
    assert found <= 1 and max(sigmas) < 3


@pytest.mark.parametrize(("column", "period", "warns"), [("JD", 0.02, True), ("JD", 2.0, False), ("HJD", 0.02, False)])
def test_plain_dates_get_the_warning_of_photons_where_light_travel_matters(column, period, warns):
    days, values, errors = survey(2)
    (table := Table({column: days + 2400000.5, "mag": values, "magerr": errors})).write("star.csv")
    for data in (table, sp.read("star.csv")):
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always")
            sp.htest(data, period * u.day)
        assert any("not barycentred" in str(each.message) for each in caught) == warns
