"""Cross every public estimate with the kinds of sampling and noise: python benchmarks/estimates.py [TABLE ...]

The tables are steady, white and hard. The tests use the same sources, with other seeds.
"""

import os
import sys
import warnings
from collections.abc import Callable
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial, wraps

os.environ["OPENBLAS_NUM_THREADS"] = "1"  # The processes fill the cores already.

import astropy.units as u
import coverage_scenarios as made
import numpy as np
import real_noise
from astropy.table import QTable
from real_noise import ORBITS, SPAN
from report import write_table
from stingray import EventList

import stingray_profiles as sp

SEED, RUNS = 340_000, 250
DAY = 86400.0


@dataclass(frozen=True)
class Source:
    """A maker of data from a random generator and a pulse, and the pulses to give it."""

    draw: Callable
    frequency: float  # Hz; each run moves it by up to 3 %
    faint: float  # the pulsed fraction that gives about 3σ
    bright: float
    white: str | None = None  # the noise model that holds, if the noise is white


def _points(times, noise):
    def draw(rng, pulse):
        time = times(rng)
        error = rng.uniform(0.02, 0.04, time.size)
        return time, 1 + pulse(time) + noise(rng, time, error), error

    return draw


def _seasons(rng):
    days = np.sort(rng.choice(np.flatnonzero(np.arange(1100) % 365 < 240), 150, replace=False))
    return (days + rng.uniform(0, 0.25, days.size)) * DAY


def _nights(rng):
    starts = np.sort(rng.choice(14, 8, replace=False)) + rng.uniform(0, 0.1, 8)
    return np.sort((starts[:, None] + rng.uniform(0, 0.25, (8, 30))).ravel()) * DAY


def _white(rng, time, error):
    return error * rng.normal(size=time.size)


def _outliers(rng, time, error):
    """Return noise that is half as large again as its errors, with 4 % of outliers."""
    return 1.5 * _white(rng, time, error) * np.where(rng.random(time.size) < 0.04, 6, 1)


def _red(rng, time, error, damping):
    """Return white noise plus a damped random walk of twice its rms."""
    covariance = 0.06**2 * np.exp(-np.abs(time - time[:, None]) / damping) + np.diag(error**2)
    return np.linalg.cholesky(covariance) @ rng.normal(size=time.size)


def _counts(rng, pulse):
    """Return flickering counts in bins of a third of a cycle."""
    return made.photons(made.flicker)(rng, pulse).to_lc(1.0)


SOURCES = {
    "photons": Source(made.photons(), 0.31, 0.034, 0.2, "poisson"),
    "photons, flicker": Source(made.photons(made.flicker, ORBITS, weighted=True), 0.031, 0.09, 0.5),
    "dead time": Source(made.dead_time, 7.0, 0.05, 0.3),
    "counts, flicker": Source(_counts, 0.31, 0.045, 0.25),
    "even": Source(made.curve(), 0.31, 0.034, 0.2, "stated"),
    "even, flicker": Source(made.curve(made.flicker, ORBITS), 0.031, 0.08, 0.45),
    "survey": Source(_points(_seasons, _white), 0.37 / DAY, 0.011, 0.06, "stated"),
    "survey, outliers": Source(_points(_seasons, _outliers), 0.37 / DAY, 0.02, 0.12),
    "survey, red": Source(_points(_seasons, partial(_red, damping=30 * DAY)), 0.37 / DAY, 0.02, 0.12),
    "nights, red": Source(_points(_nights, partial(_red, damping=DAY)), 9.3 / DAY, 0.02, 0.1),
}


def _drawn(source, rng, amplitude):
    """Return some data and the ephemeris of their sinusoid, whose maximum is at phase zero."""
    frequency = source.frequency * rng.uniform(0.97, 1.03)
    epoch = rng.random() / frequency
    data = source.draw(rng, lambda time: amplitude * np.cos(2 * np.pi * frequency * (time - epoch)))
    return data, sp.Ephemeris(frequency * u.Hz, epoch=epoch * u.s)


def _quiet(function):
    @wraps(function)
    def quietly(*given, **options):
        with warnings.catch_warnings(action="ignore", category=sp.ProfilesWarning):
            return function(*given, **options)

    return quietly


@_quiet
def false_alarms(name, seed):
    """Return whether each test gives p < 0.01 in pure noise."""
    data, at = _drawn(SOURCES[name], np.random.default_rng(seed), 0.0)
    profile = sp.fold(data, at, 16)
    tests = {"z2n": sp.z2n(data, at), "htest": sp.htest(data, at), "a fold's htest": profile.htest()}
    found = {key: test.pvalue for key, test in (tests | {"a fold's ef": profile.ef()}).items()}
    periodogram = sp.search(data, 0.95 * at.frequency, 1.05 * at.frequency, statistic="z2n", workers=1)
    found["a periodogram"] = periodogram.false_alarm_probability(periodogram.power.max())
    return {key: each < 0.01 for key, each in found.items()}


@_quiet
def faint_pulse(name, seed):
    """Return whether a fold's limit covers a faint pulse and, in white noise, whether a textbook detection is kept."""
    data, at = _drawn(source := SOURCES[name], np.random.default_rng(seed), source.faint)
    test = sp.z2n(data, at, 1)
    kept = test.sigma > 3 if source.white and test.sigma_white > 3 else np.nan
    return {"a fold's 90 % limit": sp.fold(data, at, 16).upper_limit() > source.faint, "3σ detections kept": kept}


@_quiet
def errors(name, seed, noise=None):
    """Return the miss and the stated error of each estimate of a bright pulse."""
    data, at = _drawn(source := SOURCES[name], np.random.default_rng(seed), source.bright)
    frequency, epoch = at.frequency.value, at.epoch.to_value(u.s)
    found = sp.find_candidates(data, 0.98 * frequency, 1.02 * frequency, noise=noise, workers=1)[:1]
    row, profile = sp.fit(data, at, noise=noise).table[0], sp.fold(data, at, 32, noise=noise)
    template = sp.GaussianProfile(2 + np.cos(2 * np.pi * (np.arange(32) + 0.5) / 32), 1e-6)
    times = sp.arrival_times(data, at, template=template, bins=6, noise=noise)
    timing = sp.fit_timing(times, at, derivatives=0).table[1]
    cycles = (row["t_max"].to_value(u.s) - epoch) * frequency
    fraction = profile.pulsed_fraction()
    return {
        "a candidate's frequency": (found["frequency"].value - frequency, found["frequency_err"].value),
        "a fit's frequency": (row["frequency"].value - frequency, row["frequency_err"].value),
        "a fit's t_max": (cycles - np.rint(cycles), row["t_max_err"].to_value(u.s) * frequency),
        "a fold's pulsed fraction": (fraction.value - source.bright, fraction.error),
        "a fold's shift": tuple(profile.shift(template)),
        "arrival times": (times["residual"].to_value(u.s), times["time_err"].to_value(u.s)),
        "fit_timing's frequency": (timing["value"] - frequency, timing["error"]),
    }


def _wandering(rng):
    """Return a light curve whose phase is a random walk, and its mean frequency: its cycles over its length."""
    time = np.arange(0, 2000, 0.5)
    wander = np.cumsum(rng.normal(0, 10 ** rng.uniform(-2, -0.7) / np.sqrt(time.size), time.size))
    flux = np.cos(2 * np.pi * (0.0213 * time + wander + rng.random())) + rng.normal(0, 0.5, time.size)
    return (time, flux), 0.0213 + (wander[-1] - wander[0]) / np.ptp(time)


def _outburst(rng):
    time, start = np.sort(rng.uniform(0, SPAN, 30_000)), rng.uniform(0, 0.8 * SPAN)
    pulse = 0.35 * ((start < time) & (time < start + 0.2 * SPAN)) * np.cos(2 * np.pi * (0.3137 * time + rng.random()))
    return EventList(time[rng.uniform(0, 1.35, time.size) < 1 + pulse], gti=real_noise.WHOLE), 0.3137


def _unconnected(rng):
    gti = (2e4 * np.arange(10) + rng.uniform(0, 1e4, 10))[:, None] + [0, 500]
    time = np.sort(gti[:, :1] + rng.uniform(0, 500, (10, 1500)))
    pulse = 0.2 * np.cos(2 * np.pi * (0.3137 * time + rng.random((10, 1))))
    return EventList(time[rng.uniform(0, 1.2, time.shape) < 1 + pulse], gti=gti), 0.3137


def _eclipse(rng):
    time, frequency = _seasons(rng), rng.uniform(0.35, 0.45) / DAY
    depth = np.clip(3 * (1 - np.abs((frequency * time + rng.random()) % 1 - 0.5) / 0.04), 0, 1)
    return (time, 1 - 0.4 * depth + rng.normal(0, 0.02, time.size), 0.02), frequency


HARD = {
    "a phase that wanders": _wandering,
    "a pulse for a fifth of the time": _outburst,
    "visits with unrelated phases": _unconnected,
    "a narrow eclipse in a survey": _eclipse,
}


@_quiet
def hard_errors(name, seed):
    """Return the miss and the error of the frequency, in the search's first row and in the fit of that row.

    A fit that is refused counts as a miss.
    """
    data, frequency = HARD[name](np.random.default_rng(seed))
    rows = sp.find_candidates(data, 0.99 * frequency, 1.01 * frequency, workers=1)[:1]

    def miss_and_error(table):
        return table["frequency"].value - frequency, table["frequency_err"].value

    try:
        fitted = miss_and_error(sp.fit(data, rows[0]).table if len(rows) else rows)
    except sp.InputError:
        fitted = np.inf, 0.0
    return {"a candidate's frequency": miss_and_error(rows), "a fit's frequency": fitted}


@_quiet
def spinning_up(seed):
    """Return the miss and the error of a candidate's fdot, in flickering photons."""
    rng = np.random.default_rng(seed)
    data = made.photons(made.flicker, ORBITS)(rng, made.wave(rng, 0.3137, 0.3, 1e-6))
    rows = sp.find_candidates(data, 0.31, 0.32, statistic="z2n", fdot=(-1e-6, 3e-6), workers=1)[:1]
    return {"a candidate's fdot": (rows["fdot"].value - 1e-6, rows["fdot_err"].value)}


@_quiet
def timing_noise(seed):
    """Return the miss and the error of `fit_timing`'s fdot, with a random walk in phase of any strength."""
    rng, seconds = np.random.default_rng(seed), np.arange(0, 400, 10.0) * DAY
    seconds += np.cumsum(rng.normal(0, 0.05 * 10 ** rng.uniform(-1, 0.3), 40)) + rng.normal(0, 0.05, 40)
    times = QTable({"time": seconds * u.s, "time_err": np.full(40, 0.05) * u.s})
    row = sp.fit_timing(times, sp.Ephemeris(0.2, epoch=0.0)).table[3]
    return {"fit_timing's fdot": (row["value"], row["error"])}


def shares(runs):
    """Return the share of the runs in which each outcome was true, leaving out those in which it was NaN."""
    columns = {key: np.array([run[key] for run in runs], float) for key in runs[0]}
    return {key: np.nanmean(each) for key, each in columns.items() if np.isfinite(each).any()}


def _columns(runs):
    return {key: np.hstack([np.reshape(run[key], (2, -1)) for run in runs]) for key in runs[0]}


def coverage(runs):
    """Return the share of the misses that are within their errors."""
    return {key: np.mean(np.abs(miss) < error) for key, (miss, error) in _columns(runs).items()}


def growth(runs, white):
    """Return the median error of each estimate over that in the same `white` runs, with the true noise named."""
    named = _columns(white)
    return {key: np.median(error) / np.median(named[key][1]) for key, (_, error) in _columns(runs).items()}


def _cell(column, key):
    return f"{100 * column[key]:.{0 if column[key] > 0.1 else 1}f}" if key in column else "n/a"


def steady(each):
    found = {}
    for name, source in SOURCES.items():
        found[name] = shares(each(partial(false_alarms, name), 3 * RUNS // 2))
        found[name] |= coverage(each(partial(errors, name), RUNS))
        found[name] |= shares(each(partial(faint_pulse, name), (3 if source.white else 1) * RUNS))
        print(name, {key: round(float(value), 3) for key, value in found[name].items()}, flush=True)
    rows = [[key, *(_cell(column, key) for column in found.values())] for key in found["photons"]]
    write_table("estimates", ["%", *found], rows)


def white(each):
    grown = {
        name: growth(*(each(partial(errors, name, noise=noise), RUNS // 8) for noise in (None, source.white)))
        for name, source in SOURCES.items()
        if source.white
    }
    rows = [[key, *(f"{column[key]:.2f}" for column in grown.values())] for key in grown["photons"]]
    write_table("estimates_growth", ["error", *grown], rows)


def hard(each):
    found = {name: coverage(each(partial(hard_errors, name), RUNS)) for name in HARD}
    found["a pulsar that spins up"] = coverage(each(spinning_up, RUNS))
    found["timing noise"] = coverage(each(timing_noise, 3 * RUNS))
    rows = [[name, key, _cell(column, key)] for name, column in found.items() for key in column]
    write_table("estimates_hard", ["signal", "error", "% covered"], rows)


if __name__ == "__main__":
    with ProcessPoolExecutor() as pool:
        for table in sys.argv[1:] or ("steady", "white", "hard"):
            part = {"steady": steady, "white": white, "hard": hard}[table]
            part(lambda function, runs: list(pool.map(function, range(SEED, SEED + runs), chunksize=5)))
