"""The search over windows against the truth of simulations, and against the search of its window alone."""

import json
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import unsteady_scenarios as made
from helpers import lenient

import stingray_profiles as sp

pytestmark = lenient
START, STOP = made.ORBITS[7]


@pytest.fixture
def events(rng):
    return made.intermittent(rng, START, STOP, 0.7287, 0.3)


def test_a_pulse_in_one_orbit_gives_one_row_that_folds(events):
    (row,) = sp.search_windows(events, 0.68, 0.78)
    assert abs(row["frequency"].value - 0.7287) < 3 * row["frequency_err"].value
    assert abs(row["start"].value - START) < 300 and abs(row["stop"].value - STOP) < 400
    window = [[row["start"].value, row["stop"].value]]
    (alone,) = (each for each in sp.find_candidates(events, 0.68, 0.78, gti=window, statistic="z2n", nharm=1)[:1])
    assert row["power"] == pytest.approx(alone["power"], rel=0.01) and 7 < row["sigma"] < alone["sigma"] - 0.3
    assert sp.fold(events, row, gti=window).pulsed_fraction().value == pytest.approx(row["pulsed_fraction"], rel=0.02)
    assert "windows" in row.meta["methods"]


def test_noise_gives_an_empty_table_with_all_its_columns(rng):
    table = sp.search_windows(made.intermittent(rng, 0, 0, 1, 0), 0.68, 0.78)
    assert not len(table) and {"start", "stop", "pulsed_fraction", "sigma"} <= set(table.colnames)


def test_a_steady_pulsar_has_the_whole_observation_and_leaves_room_for_a_brief_one(rng):
    def rate(time):
        brief = 0.4 * (np.abs(time - 25_000) < 1000) * np.cos(2 * np.pi * 0.75 * time)
        return 1 + 0.1 * np.cos(2 * np.pi * 0.7 * time) + brief

    steady, brief = sp.search_windows(made.thinned(rng, made.ORBITS, rate, 1.5), 0.68, 0.78)
    assert u.allclose([steady["frequency"], brief["frequency"]], [0.7, 0.75] * u.Hz, rtol=1e-3)
    assert (steady["start"].value, steady["stop"].value) == pytest.approx(made.ORBITS.ravel()[[0, -1]], abs=1e-6)
    assert (brief["start"].value, brief["stop"].value) == pytest.approx((24_000, 26_000), abs=300)


def test_the_drift_of_a_burst_is_measured(rng):
    events = made.burst(rng, 0.2, 4.0, lambda time: 579 * time + 0.15 * time**2, 2000)
    (row,) = sp.search_windows(events, 576, 586, fdot=(0, 1))
    assert abs(row["fdot"].value - 0.3) < 3 * row["fdot_err"].value < 0.15 and abs(row["stop"].value - 4) < 0.5


@pytest.mark.parametrize("is_even", [True, False])
def test_a_light_curve_is_searched_in_its_own_units(rng, is_even):
    days = np.arange(2000) / 10 if is_even else np.sort(rng.uniform(0, 200, 2000))
    flux = 20 + 1.2 * (np.abs(days - 60) < 10) * np.sin(2 * np.pi * days / 1.3) + rng.normal(size=days.size)
    (row,) = sp.search_windows((days * u.day, flux, 1.0), 0.5 * u.day, 3 * u.day)
    assert abs(row["period"] - 1.3 * u.day) < 3 * row["period_err"]
    assert u.allclose([row["start"], row["stop"]], [50, 70] * u.day, atol=3 * u.day)


def test_a_known_orbit_is_removed(rng):
    orbit = sp.Orbit(9000 * u.s, 3 * u.s, 0 * u.s)

    def rate(time):
        emitted = time - 3 * np.sin(2 * np.pi * time / 9000)
        return 1 + 0.3 * (np.abs(time - 42_250) < 1650) * np.cos(2 * np.pi * 0.7287 * emitted)

    (row,) = sp.search_windows(made.thinned(rng, made.ORBITS, rate, 1.3), 0.68, 0.78, orbit=orbit)
    assert abs(row["frequency"].value - 0.7287) < 3 * row["frequency_err"].value and row["sigma"] > 7


def test_an_executor_and_a_checkpoint_give_the_same_table(events):
    wanted = sp.search_windows(events, 0.68, 0.78)
    with ThreadPoolExecutor(2) as pool:
        tables = [sp.search_windows(events, 0.68, 0.78, executor=pool, checkpoint="state")]
    state = json.loads(Path("state").read_text())
    names = [name for name in state["scans"] if name.startswith("windows")]
    state["scans"] = {name: scan for name, scan in state["scans"].items() if name not in names[3:]}
    Path("state").write_text(json.dumps(state))
    for table in (*tables, sp.search_windows(events, 0.68, 0.78, checkpoint="state")):
        assert len(names) > 5 and list(table["ephemeris"]) == list(wanted["ephemeris"])
    with pytest.raises(sp.InputError, match="checkpoint"):
        sp.search_windows(events, 0.68, 0.78, shortest=1000, checkpoint="state")


@pytest.mark.parametrize(("options", "cause"), [({"shortest": -1}, "positive"), ({"fdot": [0, 1, 2]}, "one value or")])
def test_bad_options_are_refused(events, options, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.search_windows(events, 0.68, 0.78, **options)


@pytest.mark.slow
@pytest.mark.parametrize("name", made.WINDOW_NOISES)
def test_noise_seldom_gives_a_source(name):
    assert sum(made.window_pvalue(name, seed) < 0.01 for seed in range(1000, 1100)) <= 4


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["intermittent", "burst"])
def test_faint_signals_are_found_with_correct_errors(kind):
    sigma, found, pull = np.transpose([made.faint_signal(kind, seed) for seed in range(1000, 1060)])
    assert found[sigma > 7].mean() >= 0.9 and 0.55 < np.mean(np.abs(pull[found > 0]) < 1) < 0.87


@pytest.mark.slow
def test_cen_x3_pulses_in_its_first_hours(real):
    (row,) = sp.search_windows(sp.read(sorted(real.glob("xray/cenx3*"))), 0.2, 0.22)
    assert row["sigma"] > 14 and abs(row["frequency"].value - 0.20877) < 5e-5 and row["stop"].mjd < 59608.9
