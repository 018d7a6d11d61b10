"""Arrival times against the truth of simulations, and against published values."""

from dataclasses import replace

import astropy.units as u
import numpy as np
import pytest
import timing_scenarios as made
from astropy.table import vstack
from stingray import EventList

import stingray_profiles as sp
from stingray_profiles.model.points import Points, shifted_table
from stingray_profiles.model.shape import Shape

AT = sp.Ephemeris(made.FREQUENCY, epoch=0.0)


@pytest.mark.parametrize(
    ("pulse", "photons", "kind"), [(each, 300, "plain") for each in made.PULSES] + [("narrow", 1000, "weights")]
)
def test_the_errors_are_the_scatter_and_that_is_the_bound(rng, pulse, photons, kind):
    visits = made.visits(rng, pulse, photons, 300, kind)
    away, error = made.misses(visits)
    assert away.size > 295
    assert 0.85 < np.sqrt(np.mean(error**2)) / away.std() < 1.2 and away.std() < 1.15 * visits.bound


@pytest.mark.slow
def test_the_errors_grow_with_flares(rng):
    visits = made.visits(rng, "sinusoid", 3000, 200, "red")
    away, error = made.misses(visits)
    assert away.std() > 2 * visits.bound and 0.85 < np.sqrt(np.mean(error**2)) / away.std() < 1.2


def test_a_visit_without_a_pulse_gets_no_time(rng):
    visits = made.visits(rng, "narrow", 1000, 6)
    visits.time[2000:3000] = np.sort(rng.uniform(*visits.gti[2], 1000))
    with pytest.warns(sp.ProfilesWarning, match="1 interval.* too little signal"):
        times = sp.arrival_times(visits.time, AT, gti=visits.gti)
    assert np.rint(times["time"].value / made.APART).tolist() == [0, 1, 3, 4, 5]


def test_faint_intervals_are_joined(rng):
    time = (rng.integers(1000, size=1500) + made.phases(rng, "sinusoid", 1500)) / made.FREQUENCY
    times = sp.arrival_times(time, AT, bins=100)
    assert 3 < len(times) < 30 and np.all(np.abs(times["residual"] / times["time_err"]) < 4)


@pytest.mark.parametrize("is_gaussian", [False, True])
def test_the_shift_of_a_profile_has_the_right_error(rng, is_gaussian):
    def rate(shift):
        return 100 * made.PULSES["double"](made.GRID - shift).reshape(64, -1).mean(axis=1)

    def profile(values, noisy):
        if is_gaussian:
            return sp.GaussianProfile(values + noisy * rng.normal(0, 10, 64), np.full(64, 10.0))
        return sp.BinnedPoissonProfile(rng.poisson(values) if noisy else np.rint(1000 * values))

    template, shifts = profile(rate(0), False), rng.uniform(-0.4, 0.4, 200)
    value, error = np.transpose([tuple(profile(rate(each), True).shift(template)) for each in shifts])
    assert 0.85 < np.std((value - shifts) / error) < 1.15 and abs(np.mean((value - shifts) / error)) < 0.25


def test_bad_input_is_refused(rng):
    visits = made.visits(rng, "narrow", 1000, 3)
    with pytest.raises(sp.InputError, match="template is flat"):
        sp.arrival_times(visits.time, AT, gti=visits.gti, template=sp.BinnedPoissonProfile(rng.poisson(100, 32)))
    with pytest.raises(sp.InputError, match="No pulse can be timed"):
        sp.arrival_times(visits.time, sp.Ephemeris(1.9, epoch=0.0), gti=visits.gti)
    events = EventList(visits.time, gti=visits.gti, mjdref=58000.0)
    events.timeref, events.timesys = "local", "tt"
    with pytest.raises(sp.InputError, match="[Bb]arycentre them"):
        sp.arrival_times(events, made.FREQUENCY)


def test_the_phase_shifts_of_a_magnetar_are_those_of_crimp(real):
    pytest.importorskip("pint")
    events = sp.read(real / "xray/1e2259_ni1020600110.fits", energy=(1, 5))
    time = events.time[events.time >= (np.longdouble(58144.159407794) - events.mjdref) * 86400 - 1e-3]
    ephemeris = sp.Ephemeris.from_par(real / "xray/1e2259.par")
    # CRIMP takes all phases as equally exposed, which moves the third shift by 0.017 rad.
    times = sp.arrival_times(events, ephemeris, bins=np.append(time[::10000], time[-1]), exposure=False)
    away = 2 * np.pi * 0.14328 * times["residual"].value - [-0.0328, -0.0092, 0.0121, 0.0053, 0.0038, -0.0145, 0.0444]
    assert np.abs(away - away.mean()).max() < 0.004  # radians: about a tenth of CRIMP's errors


def test_the_minima_of_cm_dra_are_those_of_deeg(real):
    both = [sp.read(real / f"optical/CMDra{cycle}.lc", time_unit="d") for cycle in (7023, 7024)]
    times = sp.arrival_times(vstack(both, metadata_conflicts="silent"), 1.26839 * u.day)
    # Deeg's program is late by so many days for a symmetric eclipse without noise that is sampled at the same times.
    bias = np.array([2.5e-5, 0.3e-5])
    away = times["time"].value - [58738.6607358, 58739.9291169] + bias
    assert np.all(np.abs(away) < [1.91e-5 / 3, 1.25e-5 / 3]) and times["time_err"].value.max() < 1.9e-5


def test_the_noise_in_the_strongest_visit_does_not_spoil_the_template():
    rng = np.random.default_rng(2026)
    for days in [made.GROWING] * 100 + [made.AMBIGUOUS] * 91:  # The last has 14 harmonics by chance.
        time, gti, (frequency, _) = made.campaign(rng, days)
    row = sp.find_candidates(time[time < gti[0, 1]], frequency - 0.02, frequency + 0.03, gti=gti[:1])[0]
    assert len(sp.arrival_times(time, row, gti=gti)) == 5


def test_samples_that_repeat_in_every_cycle_are_timed_like_any_others(rng):
    time = np.arange(600_000) * 1e-3
    times = sp.arrival_times((time, 0.3 * made.PULSES["narrow"](time / 0.714) + rng.normal(size=time.size)), 1 / 0.714)
    pulls = (times["residual"] - times["residual"].mean()) / times["time_err"]
    assert len(times) > 50 and 0.75 < pulls.std() < 1.25


@pytest.mark.slow
def test_the_parts_of_one_visit_are_not_aligned_by_their_noise(rng):
    pulls = []
    for _ in range(8):
        visit = made.visits(rng, "double", 15_000, 1)
        times = sp.arrival_times(visit.time, made.FREQUENCY, gti=visit.gti)
        pulls.append(((times["residual"] - times["residual"].mean()) / times["time_err"]).std().value)
    assert 0.85 < np.mean(pulls) < 1.15 and max(pulls) < 1.3


@pytest.mark.parametrize("is_red", [False, True])
def test_the_scan_of_shifts_is_that_of_brute_force(rng, is_red):
    time, shape = np.sort(rng.uniform(0, 3e5, 200)), Shape.of(np.array([1.0, 0.3j]))
    values, phase, white = rng.normal(size=200), rng.integers(1024, size=200) / 1024, rng.uniform(1, 2, 200)
    points = Points(time, values, white, np.zeros(200, int), white)
    if is_red:
        memory, same_night = np.exp(-np.diff(time, prepend=0) / 5e3), 1.0 * (np.arange(200) % 9 > 0)
        points = replace(points, walk=2.0, offset=0.5, memory=memory, same_night=same_night)
    columns = points.whitened(np.column_stack([np.ones(200), values, *(shape(phase - n / 16) for n in range(16))]))
    columns = columns[:, 1:] - columns[:, :1] @ np.linalg.lstsq(columns[:, :1], columns[:, 1:])[0]
    expected = columns[:, 0] @ columns[:, 1:], np.sum(columns[:, 1:] ** 2, axis=0)
    np.testing.assert_allclose(points.scan(values, phase, shifted_table(shape, 16)), expected, atol=1e-8)


def test_eclipses_whose_depth_drifts_keep_their_small_errors(rng):
    days = np.arange(0, 60, 0.02)
    dip = made.STARS["transits, dense"][0](days / 2.345) * (20 + 4 * np.sin(days / 10))
    times = sp.arrival_times((days * u.day, 1 + dip + rng.normal(0, 0.001, days.size)), 2.345 * u.day)
    pulls = (times["residual"] - np.median(times["residual"])) / times["time_err"]
    assert len(times) > 22 and 0.6 < pulls.std() < 1.4
