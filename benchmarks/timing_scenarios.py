"""Simulated pulsars and stars whose times and cycle counts are known, for the tests and for ephemerides.py."""

import warnings
from collections.abc import Callable
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import QTable
from scipy import signal, special

import stingray_profiles as sp

FREQUENCY, VISIT, APART = 1.37, 500.0, 86400.0  # Hz, and seconds
GRID = (np.arange(4096) + 0.5) / 4096


def _peak(phase: np.ndarray, kappa: float) -> np.ndarray:
    return np.exp(kappa * (np.cos(2 * np.pi * phase) - 1)) / special.i0e(kappa)


# Each has a mean of 1 and its highest point at phase zero.
PULSES: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "sinusoid": lambda phase: 1 + 0.6 * np.cos(2 * np.pi * phase),
    "narrow": lambda phase: 0.7 + 0.3 * _peak(phase, 60.0),
    "double": lambda phase: 0.5 + 0.35 * _peak(phase, 25.0) + 0.15 * _peak(phase - 0.4, 12.0),
}


def phases(rng: np.random.Generator, pulse: str, size: int) -> np.ndarray:
    """Draw phases from a pulse."""
    return np.interp(rng.random(size), np.append(0, np.cumsum(PULSES[pulse](GRID))) / GRID.size, np.arange(4097) / 4096)


class Visits(NamedTuple):
    """Photons in visits a day apart, each with its own shift in cycles."""

    time: np.ndarray
    weights: np.ndarray | None
    gti: np.ndarray
    shift: np.ndarray
    bound: float  # of Cramér and Rao on the error of one shift, in white noise


def visits(rng: np.random.Generator, pulse: str, photons: int, count: int, kind: str = "plain") -> Visits:
    """Simulate visits. Their `kind` is "plain", "weights" (source probabilities) or "red" (flares of 0.3 s)."""
    shift, size = rng.uniform(-0.2, 0.2, count), photons * count
    weights, visit = rng.beta(1, 1, size) if kind == "weights" else None, np.repeat(np.arange(count), photons)
    first, turns = np.rint(np.arange(count) * APART * FREQUENCY), int(VISIT * FREQUENCY)
    phase = phases(rng, pulse, size)
    if weights is not None:
        phase = np.where(rng.random(size) < weights, phase, rng.random(size))
    cycles = rng.integers(turns, size=size) + (phase + shift[visit]) % 1
    if kind == "red":  # A third of the photons come in flares of 30 each.
        flare = rng.uniform(0, turns, size // 30 + 1)[np.arange(size) // 30] + rng.exponential(0.3 * FREQUENCY, size)
        cycles = np.where(np.arange(size) // 30 % 3 == 0, flare % turns, cycles)
    time, order = (first[visit] + cycles) / FREQUENCY, np.argsort(first[visit] + cycles)
    shape, share = PULSES[pulse](GRID), np.ones(1) if weights is None else np.linspace(0.005, 0.995, 100)
    information = np.mean((share[:, None] * np.gradient(shape, GRID)) ** 2 / (1 + share[:, None] * (shape - 1)))
    gti, bound = np.column_stack([first, first + turns]) / FREQUENCY, (photons * information) ** -0.5
    return Visits(time[order], None if weights is None else weights[order], gti, shift, bound)


def misses(made: Visits, **options: object) -> tuple[np.ndarray, np.ndarray]:
    """Return by how many cycles each arrival time misses the truth, less their mean, and its stated error."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.ProfilesWarning)
        ephemeris = sp.Ephemeris(FREQUENCY, epoch=0.0)
        times = sp.arrival_times(made.time, ephemeris, gti=made.gti, weights=made.weights, **options)
    visit = np.rint(times["time"].to_value(u.s) / APART).astype(int)
    away = times["residual"].to_value(u.s) * FREQUENCY - made.shift[visit]
    away = (away - np.angle(np.exp(2j * np.pi * away).mean()) / (2 * np.pi) + 0.5) % 1 - 0.5
    return (away - away.mean()) / np.sqrt(1 - 1 / away.size), times["time_err"].to_value(u.s) * FREQUENCY


def campaign(rng: np.random.Generator, days: np.ndarray, photons: int = 2000) -> tuple[np.ndarray, np.ndarray, tuple]:
    """Return the photons and good time of visits of 5 ks to a slowing pulsar, and its frequency and fdot at time 0."""
    frequency, fdot = rng.uniform(1, 2), -(10 ** rng.uniform(-14, -12))
    starts = 86400 * np.cumsum(np.diff(days, prepend=0) * rng.uniform(0.9, 1.1, days.size))
    first = np.rint(frequency * starts + fdot * starts**2 / 2)
    turns, size = int(5000 * frequency), photons * days.size

    def time_of(cycles: np.ndarray) -> np.ndarray:
        return 2 * cycles / (frequency + np.sqrt(frequency**2 + 2 * fdot * cycles))

    cycles = first.repeat(photons) + rng.integers(turns, size=size) + phases(rng, "sinusoid", size)
    return time_of(np.sort(cycles)), time_of(np.column_stack([first, first + turns])), (frequency, fdot)


GROWING = np.array([0, 0.4, 1, 2, 4, 8, 15, 28, 50, 85, 135, 200])  # days
AMBIGUOUS = np.array([0, 3, 30, 80, 200])


def random_days(rng: np.random.Generator) -> np.ndarray:
    """Return the days of 4 to 10 visits whose gaps are spread evenly in the logarithm, from 0.3 to 60 days."""
    return np.cumsum(np.append(0, 10 ** rng.uniform(-0.5, 1.8, rng.integers(3, 10))))


def connected(rng: np.random.Generator, days: np.ndarray) -> tuple[bool, float, float]:
    """Search the first visit and time them all. Return whether the count is right, its confidence, and fdot's pull."""
    time, gti, (frequency, fdot) = campaign(rng, days)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.ProfilesWarning)
        row = sp.find_candidates(time[time < gti[0, 1]], frequency - 0.02, frequency + 0.03, gti=gti[:1])[0]
        times: QTable = sp.arrival_times(time, row, gti=gti)
        timing = sp.fit_timing(times, row)
    seconds = np.linspace(*gti[[0, -1], 0], 500)
    away = np.asarray(timing.ephemeris.phase(seconds)) - frequency * seconds - fdot * seconds**2 / 2
    found = timing.table[timing.table["parameter"] == "fdot"][0]
    return (
        bool(abs(np.exp(2j * np.pi * away).mean()) > 0.9),
        timing.confidence,
        (found["value"] - fdot) / found["error"],
    )


def connected_in_orbit(rng: np.random.Generator) -> tuple[bool, float, float]:
    """Return the same as `connected` for simulated times of a binary, whose orbit is known to a few parts in 10⁴."""
    frequency, fdot, error = rng.uniform(20, 40), -(10 ** rng.uniform(-14, -12)), 1e-4
    period, asini, node = rng.uniform(2e4, 6e4), rng.uniform(0.2, 1), rng.uniform(0, 2e4)
    cycles = np.rint(np.append(rng.uniform(0, 1, 15), GROWING * rng.uniform(0.9, 1.1, 12)) * 86400 * frequency)
    emitted = 2 * cycles / (frequency + np.sqrt(frequency**2 + 2 * fdot * cycles))
    seconds = emitted + asini * np.sin(2 * np.pi * (emitted - node) / period)
    times = QTable({"time": rng.normal(seconds, error) * u.s, "time_err": np.full(seconds.size, error) * u.s})
    orbit = sp.Orbit(*(rng.normal([period, asini, node], [1e-4 * period, 5e-4 * asini, 3]) * u.s))
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.ProfilesWarning)
        start = sp.Ephemeris(rng.normal(frequency, 1e-6) * u.Hz, epoch=0 * u.s, orbit=orbit)
        timing = sp.fit_timing(times, start, orbit=True)
    found = {row["parameter"]: (row["value"], row["error"]) for row in timing.table}
    is_right = all(
        abs(found[name][0] - truth) < 6 * found[name][1] for name, truth in (("fdot", fdot), ("orbital_period", period))
    )
    return is_right, timing.confidence, (found["fdot"][0] - fdot) / found["fdot"][1]


# The number of times that white noise is integrated to give each kind of timing noise.
TIMING_NOISES = {"phase": 1, "frequency": 2, "spin-down": 3}


def monitored(rng: np.random.Generator, noise: str | None = None, glitches: tuple = (), size: int = 60) -> tuple:
    """Return 500 days of arrival times of a young pulsar, with errors of 0.01 cycles, and a starting ephemeris.

    The timing noise leaves 1 to 20 times those errors after a fit. Each glitch is a day, and steps of f and fdot.
    """
    frequency, fdot, error = rng.uniform(2, 12), -(10 ** rng.uniform(-13, -11)), 0.01
    seconds = 86400 * np.sort(np.append([0, 0.3, 1, 3], rng.uniform(3, 500, size - 4)))
    phase = rng.normal(0, error, size)
    if noise:
        walk = rng.normal(size=5000)
        for _ in range(TIMING_NOISES[noise]):
            walk = np.cumsum(walk)
        walk = np.interp(seconds, np.linspace(0, seconds[-1], walk.size), walk)
        walk -= np.polynomial.Polynomial.fit(seconds, walk, 2)(seconds)
        phase += walk / walk.std() * error * 10 ** rng.uniform(0, 1.3)
    for day, step, fdot_step in glitches:
        after = np.maximum(seconds - 86400 * day, 0)
        phase += step * after + fdot_step * after**2 / 2
    phase += frequency * seconds + fdot * seconds**2 / 2
    seconds -= (phase - np.rint(phase)) / (frequency + fdot * seconds)
    times = QTable({"time": seconds * u.s, "time_err": np.full(size, error / frequency) * u.s})
    return times, sp.Ephemeris(frequency + rng.normal(0, 1e-8), fdot * rng.normal(1, 0.001), epoch=0.0)


def fitted_glitches(seed: int, noise: str | None, step: float) -> tuple[int, bool, float]:
    """Return the number of glitches that are found in a campaign, whether the true one is, and its step's pull."""
    rng = np.random.default_rng(seed)
    day, step = rng.uniform(100, 400), step * 10 ** rng.uniform(-0.3, 0.3)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.ProfilesWarning)
        found = sp.fit_timing(*monitored(rng, noise, ((day, step, -3e-9 * step),) * bool(step))).glitches
    if len(found) != 1:
        return len(found), False, np.nan
    miss = found["frequency_step"][0].value - step
    is_right = abs(found["epoch"][0].to_value(u.day) - day) < 30 and abs(miss) < step / 2
    return 1, bool(is_right), miss / found["frequency_step_err"][0].value


def _dip(phase: np.ndarray, half_width: float) -> np.ndarray:
    return np.clip(3 * (1 - np.abs((phase + 0.5) % 1 - 0.5) / half_width), 0, 1)


def _transit(phase: np.ndarray) -> np.ndarray:
    """Return the light that a planet of a tenth of its star's radius hides, with linear limb darkening."""
    rings = np.sqrt((np.arange(20) + 0.5) / 20)[:, None] * np.exp(2j * np.pi * (np.arange(40) + 0.5) / 40)
    path = np.linspace(0, 1.1, 300)
    radius = np.abs(path[:, None] + 0.5j + 0.1 * rings.ravel())
    hidden = np.mean((radius < 1) * (0.4 + 0.6 * np.sqrt(np.maximum(1 - radius**2, 0))), axis=1) / 80
    return np.interp(np.abs((phase + 0.5) % 1 - 0.5) / 0.025, path, hidden)


def _sawtooth(phase: np.ndarray) -> np.ndarray:
    return sum(0.2 * 0.45**k * np.sin(2 * np.pi * (k + 1) * phase) for k in range(5))


_TOP = GRID[_sawtooth(GRID).argmax()]
# The shape, with its time of reference at phase zero; which time that is; the noise; and the sampling.
STARS = {
    "transits, dense": (lambda phase: -0.005 * _dip(phase, 0.025), "t_min", 0.002, "dense"),
    "transits, dense, red noise": (lambda phase: -0.005 * _dip(phase, 0.025), "t_min", 0.002, "red"),
    "limb-darkened transits, dense, red noise": (lambda phase: -_transit(phase), "t_min", 0.001, "red"),
    "eclipses, survey": (
        lambda phase: -0.4 * _dip(phase, 0.06) - 0.1 * _dip(phase - 0.5, 0.06),
        "t_min",
        0.02,
        "sparse",
    ),
    "sawtooth, survey": (lambda phase: _sawtooth(phase + _TOP), "t_max", 0.02, "sparse"),
}


def star(rng: np.random.Generator, name: str) -> tuple[tuple, float, float]:
    """Return a light curve whose stated errors are a third too small, its period, and one time of reference."""
    shape, _, noise, sampling = STARS[name]
    period, epoch = rng.uniform(2.1, 2.9), rng.uniform(0, 2)
    if sampling == "sparse":
        days = np.sort(rng.choice(1500, 500, replace=False) + rng.uniform(0, 0.3, 500))
    else:
        days = np.arange(0, 27, 1 / 144)
    flux = 1 + shape((days - epoch) / period) + rng.normal(0, noise, days.size)
    if sampling == "red":  # as strong as the white noise, and correlated over two hours
        flux += signal.lfilter([0.4], [1, -0.917], rng.normal(0, noise, days.size))
    return (days * u.day, flux, noise / 1.5), period, epoch


def star_pulls(rng: np.random.Generator, name: str) -> tuple[float, float, np.ndarray]:
    """Return by how many errors `fit` misses the period and the epoch, and `arrival_times` each time."""
    curve, period, epoch = star(rng, name)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.ProfilesWarning)
        start = period * (1 + rng.normal(0, 0.005) * period / np.ptp(curve[0].value))
        row = sp.fit(curve, start * u.day).table[0]
        try:
            times = sp.arrival_times(curve, row)
        except sp.InputError:  # No interval could be timed.
            times = None

    def away(time: u.Quantity) -> np.ndarray:
        return (((time.to_value(u.day) - epoch) / period + 0.5) % 1 - 0.5) * period

    mark = STARS[name][1]
    fitted = (row["period"].value - period) / row["period_err"].value, away(row[mark]) / row[f"{mark}_err"].value
    if times is None or len(times) < 2:
        return *fitted, np.empty(0)
    error = times["time_err"].to_value(u.day)
    each = (away(times["time"]) - np.average(away(times["time"]), weights=error**-2)) / error
    return *fitted, each / np.sqrt(1 - error**-2 / np.sum(error**-2))
