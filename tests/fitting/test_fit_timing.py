"""Phase connection against the truth of simulations, and its files against PINT."""

from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import timing_scenarios as made
from astropy.table import QTable
from astropy.time import Time

import stingray_profiles as sp

ZERO, FREQUENCY, FDOT = Time(58000, format="mjd", scale="tdb"), 29.7, -3e-13


def arrivals(rng, days, error=1e-4, delay=lambda seconds: 0.0):
    cycles = np.rint(np.asarray(days) * 86400 * FREQUENCY)
    seconds = 2 * cycles / (FREQUENCY + np.sqrt(FREQUENCY**2 + 2 * FDOT * cycles))
    dates = ZERO + seconds * u.s + (delay(seconds) + rng.normal(0, error, cycles.size)) * u.s
    return QTable({"time": dates, "time_err": np.full(cycles.size, error) * u.s}, meta={"timeref": "solarsystem"})


def pull(timing, name, truth):
    (row,) = timing.table[timing.table["parameter"] == name]
    return abs(row["value"] - truth) / row["error"]


def test_one_visit_s_search_connects_a_dozen(rng):
    is_right, confidence, away = made.connected(rng, made.GROWING)
    assert is_right and confidence > 0.95 and abs(away) < 4


@pytest.mark.slow
def test_the_confidence_is_the_chance_of_being_right(rng):
    is_right, confidence, _ = np.array([made.connected(rng, made.random_days(rng)) for _ in range(40)]).T
    assert 10 < np.sum(confidence > 0.95) < 35 and is_right[confidence > 0.95].mean() >= 0.95
    assert abs(np.sum(is_right - confidence)) < 3 * np.sqrt(np.sum(confidence * (1 - confidence)))


def test_ambiguous_counts_are_listed(rng):
    with pytest.warns(sp.ProfilesWarning, match="cycle counts are uncertain"):
        timing = sp.fit_timing(arrivals(rng, [0, 0.01, 0.02, 100, 100.01]), FREQUENCY * u.Hz, derivatives=0)
    assert timing.confidence < 0.5 and len(timing.rivals) > 2


def test_bad_input_is_refused(rng):
    times = arrivals(rng, [0, 0.1, 1])
    with pytest.raises(sp.InputError, match="too few for 4 parameters"):
        sp.fit_timing(times, FREQUENCY * u.Hz, derivatives=2)
    times.meta["frequency"] = FREQUENCY
    with pytest.raises(sp.InputError, match="other data"):
        sp.fit_timing(times, 11 * u.Hz)


def test_times_keep_their_nanoseconds_in_a_file(rng):
    times = arrivals(rng, made.GROWING)
    sp.fit_timing(times, FREQUENCY * u.Hz)
    times.write("a.tim", format="tempo2")
    again = sp.read("a.tim")
    assert np.abs(again["time"] - times["time"]).max() < 0.1 * u.ns and u.allclose(again["time_err"], 1e-4 * u.s)
    Path("b.tim").write_text(Path("a.tim").read_text().replace("@", "gbt"))
    with pytest.raises(sp.InputError, match="not barycentred"):
        sp.read("b.tim")


@pytest.mark.parametrize("has_orbit", [False, True])
def test_pint_finds_the_same_solution(rng, has_orbit):
    models, fitter = pytest.importorskip("pint.models"), pytest.importorskip("pint.fitter")
    days = np.append(rng.uniform(0, 1, 15), made.GROWING)
    times = arrivals(rng, days, delay=lambda seconds: has_orbit * 0.5 * np.sin(2 * np.pi * (seconds - 1000) / 30_000))
    orbit = sp.Orbit(30_001 * u.s, 0.5003 * u.s, ZERO + 1003 * u.s) if has_orbit else None
    timing = sp.fit_timing(times, sp.Ephemeris(FREQUENCY * u.Hz, epoch=ZERO, orbit=orbit), orbit=has_orbit)
    assert timing.confidence > 0.95 and pull(timing, "fdot", FDOT) < 4
    assert not has_orbit or max(pull(timing, "orbital_period", 30_000), pull(timing, "asini", 0.5)) < 4
    times.write("a.tim", format="tempo2")
    timing.write("a.par")
    model, toas = models.get_model_and_toas("a.par", "a.tim")
    theirs = fitter.WLSFitter(toas, model)
    theirs.fit_toas(maxiter=3)
    assert len(model.free_params) == 2 + 3 * has_orbit
    for name in model.free_params:
        ours, again = model[name], theirs.model[name]
        assert abs(again.value - ours.value) < 0.1 * ours.uncertainty_value
        assert 1 <= ours.uncertainty_value / again.uncertainty_value < 1.25  # Ours allow for timing noise.
