from pathlib import Path

import astropy.units as u
import numpy as np
import pytest
import scenarios
import stingray
from helpers import assert_accurate, h_of, lenient, measured_z2, photon_z2, two_trials
from scenarios import ORBITS

import stingray_profiles as sp

pytestmark = two_trials


def checked_trials(periodogram, rng, count=12):
    """Random trials, the ends of the grid and its peak: (index, function from time to phase)."""
    axes = [np.atleast_1d(getattr(periodogram, name).si.value) for name in ("fddot", "fdot", "frequency")]
    power, epoch = periodogram.power.reshape([axis.size for axis in axes]), periodogram.epoch.to_value(u.s)
    for flat in {0, power.size - 1, int(power.argmax()), *rng.integers(power.size, size=count).tolist()}:
        place = np.unravel_index(flat, power.shape)
        terms = [axis[i] / factorial for axis, i, factorial in zip(axes, place, (6, 2, 1), strict=True)]
        yield power[place], lambda t, terms=terms: np.polyval([*terms, 0], t - epoch)


GRIDS = {
    "narrow": {"fmin": 0.1, "fmax": 0.13},
    "wide": {"fmin": 0.004, "fmax": 0.5, "oversample": 30},
    "three trials": {"frequencies": [0.11, 0.3, 0.2]},
    "uneven": {"frequencies": np.geomspace(0.3, 0.05, 3000)},
    "periods": {"frequencies": np.linspace(8, 10, 2000) * u.s},
    "derivatives": {"fmin": 0.105, "fmax": 0.115, "oversample": 20, "fdot": np.linspace(-2e-6, 3e-6, 7)},
    "steep derivatives": {"fmin": 0.1, "fmax": 0.12, "oversample": 4, "fdot": [5e-5, -1e-4]},
    "second derivatives": {
        "fmin": 0.105,
        "fmax": 0.115,
        "oversample": 20,
        "fdot": [1e-6, 0],
        "fddot": [3e-8, -1e-8, 0],
    },
    "steep second derivatives": {"fmin": 0.1, "fmax": 0.11, "oversample": 4, "fddot": [-3e-6, 2e-7], "epoch": 100.0},
    "an early epoch": {"fmin": 0.1, "fmax": 0.12, "oversample": 20, "fdot": [-1e-6, 1e-6], "epoch": -2000.0},
}


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("size", "statistic"), [(500, "z2n"), (40_000, "z2n"), (8000, "h")])
def test_photons_against_brute_force(rng, grid, size, statistic):
    times, weights = scenarios.photons(rng, size, ORBITS, 0.11, 0.9), rng.random(size) if size < 10_000 else None
    n, combine = (2, lambda z: z[-1]) if statistic == "z2n" else (20, h_of)
    for exposure in (True, False):
        found = sp.search(times, statistic=statistic, gti=ORBITS, weights=weights, exposure=exposure, **GRIDS[grid])
        for power, phase in checked_trials(found, rng, 5):
            assert_accurate(
                power, combine(photon_z2(times, ORBITS if exposure else None, phase, n, weights, 30 + 7 * n))
            )


@pytest.mark.parametrize("grid", GRIDS)
@pytest.mark.parametrize(("size", "n"), [(60, 4), (30_000, 3)])
def test_measurements_against_brute_force(rng, grid, size, n):
    time, error = scenarios.nights(size)
    flux = 1e4 + 300 * np.sin(2 * np.pi * 0.11 * time) + error * rng.normal(size=size)
    for power, phase in checked_trials(sp.search((time, flux, error), statistic="z2n", nharm=n, **GRIDS[grid]), rng):
        assert_accurate(power, measured_z2(phase(time), flux, error, n)[-1])


@lenient
@pytest.mark.parametrize("kind", ["photons", "survey"])
def test_nearly_singular_trials_equal_the_single_test(rng, kind):
    time, error = scenarios.nights(3000)
    data = scenarios.photons(rng, 3000) if kind == "photons" else (time, error * rng.normal(size=3000), error)
    found = sp.search(data, *((1e-4, 3e-3) if kind == "photons" else (0.099, 0.101)), oversample=200)
    assert_accurate(found.power[::7], [sp.htest(data, f).value for f in found.frequency[::7]])


@pytest.mark.parametrize("kind", ["photons", "weighted", "counts", "measurements"])
@pytest.mark.parametrize(("fdot", "fddot"), [(0.0, 0.0), (3e-6, 0.0), (1e-6, -1e-8)])
def test_epoch_folding_equals_the_folded_profile(rng, kind, fdot, fddot):
    time, options = scenarios.photons(rng, 6000, ORBITS), {"gti": ORBITS}
    data = {
        "counts": (time, rng.poisson(3, 6000)),
        "measurements": (time, (error := rng.uniform(1, 2, 6000)) * rng.normal(size=6000), error),
    }.get(kind, time)
    options |= {"weights": rng.uniform(0.5, 1, 6000)} if kind == "weighted" else {}
    found = sp.search(data, 0.01, 0.02, statistic="ef", nbin=20, fdot=fdot, fddot=fddot, oversample=2, **options)
    folds = [sp.fold(data, sp.Ephemeris(f, fdot, fddot, epoch=found.epoch), 20, **options) for f in found.frequency]
    assert_accurate(found.power, [fold.ef().value for fold in folds])


def test_segments_average(rng):
    times = scenarios.photons(rng, 3000)
    found = sp.search(times, 1, 1.1, statistic="z2n", segment_size=250 * u.s, gti=[[0, 1000]])
    each = [
        sp.search(times, frequencies=found.frequency, statistic="z2n", gti=[[a, a + 250]]).power
        for a in range(0, 1000, 250)
    ]
    assert_accurate(found.power, np.mean(each, axis=0))


@lenient
@pytest.mark.parametrize(
    ("statistic", "harmonic", "fdot"), [("z2n", 2, None), ("h", 20, None), ("z2n", 2, (-1e-5, 1e-5))]
)
def test_the_default_grid_loses_at_most_five_per_cent(rng, statistic, harmonic, fdot):
    time = scenarios.photons(rng, 4000, ORBITS)
    grid = sp.search((time, rng.normal(size=4000), 1.0), 1.0, 1.01, statistic=statistic, fdot=fdot)
    worst = sp.Ephemeris(grid.frequency[20:22].mean(), *([grid.fdot[3:5].mean()] if fdot else []), epoch=grid.epoch)
    data = time, 100 * np.cos(2 * np.pi * harmonic * worst.phase(time)), 1.0
    top = sp.z2n(data, worst, harmonic).value
    assert 0.95 < sp.search(data, 1.0, 1.01, statistic=statistic, fdot=fdot).power.max() / top < 0.99


@lenient
@pytest.mark.parametrize("epoch", [None, 0.0])
@pytest.mark.parametrize("fdot", [0.0, (-4e-5, 4e-5)])
@pytest.mark.slow
def test_the_grid_of_second_derivatives_loses_at_most_five_per_cent(rng, fdot, epoch):
    time, kept = scenarios.photons(rng, 500, ORBITS[[0, 1, 2, 6]]), []
    options = {"statistic": "z2n", "nharm": 1, "fdot": fdot, "fddot": (-1e-7, 1e-7), "epoch": epoch}
    at = sp.search((time, np.cos(time), 1.0), 1.0, 1.04, **options).epoch
    for _ in range(25):
        truth = sp.Ephemeris(*([1.02, 0, 0] + rng.uniform(-1, 1, 3) * [1e-3, 1e-5 * bool(fdot), 8e-8]), epoch=at)
        data = time, 100 * np.cos(2 * np.pi * truth.phase(time)), 1.0
        kept.append(sp.search(data, 1.0, 1.04, **options).power.max() / sp.z2n(data, truth, 1).value)
    assert 0.95 < min(kept) < 0.985  # and so it is no finer than it need be


@pytest.mark.slow
def test_a_second_derivative_is_found_refined_and_reported(rng):
    times = scenarios.photons(rng, 4000, ORBITS, 1.1, 0.5, 3e-6, fddot=-1.5e-7)
    options = {"statistic": "z2n", "gti": ORBITS, "epoch": 490, "fdot": (-2e-6, 8e-6), "fddot": (-2e-7, -1e-7)}
    found = sp.search(times, 1.09, 1.11, **options)
    row = found.candidates()[0]
    assert found.power.shape == (found.fddot.size, found.fdot.size, found.frequency.size)
    for name, truth in (("frequency", 1.1), ("fdot", 3e-6), ("fddot", -1.5e-7)):
        assert abs(row[name].value - truth) < 4 * row[f"{name}_err"].value < abs(truth) / 2
    assert found.best.derivatives == (row["fdot"], row["fddot"]) and row["fddot"].unit == u.Hz / u.s**2
    assert sp.z2n(times, found.best, gti=ORBITS).value == pytest.approx(row["power"], rel=1e-4)
    assert sp.find_candidates(times, 1.09, 1.11, **options)[0]["fddot"] == row["fddot"]


def test_results_carry_the_users_units_and_order(rng):
    data = rng.uniform(0, 100, 200) * u.day, rng.normal(size=200)
    found = sp.search(data, 5 * u.day, 2 * u.day, fdot=(-1e-5, 1e-5) / u.day**2)
    assert (
        found.frequency[[0, -1]].to_value(1 / u.day) == pytest.approx([0.2, 0.5]) and found.frequency.unit == 1 / u.day
    )
    assert found.power.shape == found.nharm.shape == (2, found.frequency.size) and found.fdot.unit == u.day**-2
    assert found.best.period.unit == found.epoch.unit == u.day
    assert sp.search(data, frequencies=[3, 1, 2] * u.uHz).frequency.value == pytest.approx([3, 1, 2])
    assert sp.search((np.arange(200.0), data[1]), statistic="z2n").frequency[-1].value == pytest.approx(0.5)


def test_false_alarm_functions_are_inverses(rng):
    found = sp.search(scenarios.photons(rng, 500), 1, 1.05)
    assert found.false_alarm_probability(found.false_alarm_level([0.5, 1e-3, 1e-30])) == pytest.approx(
        [0.5, 1e-3, 1e-30]
    )
    many = np.linspace(0, 80, 1000)
    np.testing.assert_allclose(
        found.false_alarm_probability(many)[::50], found.false_alarm_probability(many[::50]), rtol=1e-3
    )
    assert np.all(np.diff(found.false_alarm_probability(many[100:])) <= 1e-12)
    single = sp.search(scenarios.photons(rng, 500), frequencies=[1.0], statistic="z2n", nharm=1)
    assert single.false_alarm_probability(10.0) == pytest.approx(np.exp(-5))


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({}, "highest frequency"),
        ({"fmin": 0, "fmax": 1}, "positive"),
        ({"fmin": 2, "fmax": 1}, "below fmax"),
        ({"fmin": 1 * u.m, "fmax": 2}, "unit of frequency"),
        ({"fmin": 1, "fmax": 2, "frequencies": [1]}, "not both"),
        ({"frequencies": []}, "at least one"),
        ({"frequencies": [1, np.nan]}, "finite"),
        ({"frequencies": [1], "fdot": np.nan}, "finite"),
        ({"frequencies": [1], "fdot": 1 * u.Hz}, "unit of the fdot"),
        ({"frequencies": [1], "fddot": 1 * u.Hz / u.s}, "unit of the fddot"),
        ({"frequencies": [1], "fddot": (0, 1, 2)}, "tuple for fddot"),
        ({"frequencies": [1], "fddot": np.inf}, "fddot must be finite"),
        ({"frequencies": [1], "fdot": (0, 0.1), "fddot": (0, 1e-4)}, "beyond the limits"),
        ({"frequencies": [1], "statistic": "nope"}, "no working statistic"),
        ({"frequencies": [1], "nbin": 8}, "unbinned"),
        ({"frequencies": [1], "statistic": "ef", "noise": "local"}, "bins"),
        ({"frequencies": [1], "fdot": 1e300}, "cycles"),
        ({"frequencies": [1], "nharm": 0}, "positive"),
        ({"frequencies": [1], "workers": 0}, "positive"),
        ({"frequencies": [1], "segment_size": -1}, "positive"),
        ({"frequencies": [1], "executor": 3}, "executor"),
        ({"fmin": 1, "fmax": 2, "oversample": 0}, "positive"),
        ({"fmin": 1, "fmax": 1e6}, "find_candidates"),
        ({"fmin": 1, "fmax": 1e12}, "limit"),
    ],
)
def test_bad_input(rng, options, cause):
    with pytest.raises(sp.InputError, match=cause):
        sp.search(scenarios.photons(rng, 3000), **options)


def test_h_stays_clear_of_a_ccds_frame_rate():
    events = sp.read(Path(stingray.__file__).parent / "tests/data/chandra_test.fits")
    events.timeref = "solarsystem"
    found = sp.search(events, 0.2, 0.25)
    assert not len(found.candidates()) and found.nharm.max() <= 7
    with pytest.warns(sp.ProfilesWarning, match="detector's clock"):
        assert sp.search(events, 0.2, 0.25, nharm=20).power.max() > 1000


def test_times_spread_between_the_frames_keep_their_harmonics(rng):
    times = np.sort(rng.integers(250, size=2000) * 4 + rng.normal(0, 0.05, 2000))
    with pytest.warns(sp.ProfilesWarning, match="detector's clock"):
        assert sp.search(stingray.EventList(times, dt=0.44), 0.24, 0.26).nharm.max() == 20
