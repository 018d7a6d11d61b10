"""Seeded sources that are not steady, and noise that imitates them. The tests use the same ones."""

import warnings

import astropy.units as u
import numpy as np
import real_noise as real
from real_noise import Case
from scipy import signal, special
from stingray import EventList

import stingray_profiles as sp

ORBITS = 5800.0 * np.arange(17)[:, None] + [0, 3300]
BURST = np.array([[-20.0, 60.0]])


def quietly(call, *args, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", sp.ProfilesWarning)
        return call(*args, workers=1, **options)


def thinned(rng, gti, rate, highest):
    """Photons of a rate that is a function of time, and is nowhere above `highest`."""
    length = np.diff(gti)[:, 0]
    times = np.concatenate(
        [rng.uniform(*row, size) for row, size in zip(gti, rng.poisson(highest * length), strict=True)]
    )
    return EventList(np.sort(times[rng.uniform(0, highest, times.size) < rate(times)]), gti=gti, skip_checks=True)


def intermittent(rng, start, stop, frequency, amplitude):
    """A photon a second through 17 orbits, pulsed between two times."""
    phase = rng.random()

    def rate(time):
        return 1 + amplitude * ((time > start) & (time < stop)) * np.cos(2 * np.pi * (frequency * time + phase))

    return thinned(rng, ORBITS, rate, 1 + amplitude)


def burst(rng, amplitude=0.0, stop=5.0, phase=lambda time: 581 * time + 3.4 * np.exp(-time / 1.7), peak=8000):
    """A thermonuclear burst, which oscillates until `stop`. By default its frequency rises from 579 to 581 Hz."""

    def rate(time):
        time = np.maximum(time, 0)
        flash = np.minimum(time, 1) * np.exp(-np.maximum(time - 1, 0) / 5)
        return peak * (1 / 32 + flash * (1 + amplitude * (time < stop) * np.cos(2 * np.pi * phase(time))))

    return thinned(rng, BURST, rate, peak * (1.04 + amplitude))


def _survey(rng, size=300):
    time = np.sort(rng.integers(0, 400, size) + rng.uniform(0, 0.3, size))
    return (
        time * u.day,
        np.cumsum(rng.normal(size=size) * np.sqrt(np.diff(time, prepend=0))) / 3 + rng.standard_t(4, size),
        1.0,
    )


_FROM_REAL = (
    "steady photons",
    "steady photons, orbital gaps",
    "1/f flicker, orbital gaps",
    "rates that differ between GTIs",
    "six short bursts",
    "light curve with 1/f flicker",
)
WINDOW_NOISES = {name: Case(real.NOISES[name].draw, (0.02, 1.0)) for name in _FROM_REAL} | {
    "dead time of 2.5 ms at 400 s⁻¹": real.NOISES["dead time of 2.5 ms at 400 s⁻¹"],
    "an unpulsed thermonuclear burst": Case(lambda rng: burst(rng, peak=2000), (5, 100)),
    "an uneven light curve with red noise": Case(_survey, (0.5 * u.day, 20 * u.day)),
}


def window_pvalue(name, seed, most=0.01):
    """The lowest p-value of a search over windows of noise, or 1 if none is as low as `most`."""
    case = WINDOW_NOISES[name]
    table = quietly(sp.search_windows, case.draw(np.random.default_rng(seed)), *case.band, max_pvalue=most)
    return float(np.exp(np.min(table["logp"][table["harmonic_of"] < 0], initial=0)))


def _sigma_in(events, start, stop, ephemeris):
    times = events.time[(events.time > start) & (events.time < stop)]
    return -special.ndtri_exp(-(np.abs(np.exp(2j * np.pi * ephemeris(times)).sum()) ** 2) / times.size)


def faint_signal(kind, seed):
    """The sigma of a signal in its true window at its true frequency, whether it is found, and its frequency's pull."""
    rng = np.random.default_rng(seed)
    power = rng.uniform(45, 75)
    if kind == "intermittent":
        start, frequency = rng.choice(ORBITS[:13, 0]) + rng.uniform(0, 2000), rng.uniform(0.69, 0.77)
        stop, fdot, band = start + 10 ** rng.uniform(2.7, 4.3), 0.0, (0.68, 0.78)
        live = np.diff(ORBITS.clip(start, stop)).sum()
        events = intermittent(rng, start, stop, frequency, np.sqrt(2 * power / live))
    else:
        start, stop, frequency, band = 0.0, rng.uniform(2, 6), rng.uniform(577, 582), (576, 586)
        fdot = rng.uniform(0.05, 0.6) if kind == "drifting burst" else 0.0
        photons = 2000 * (5.5 - 5 * np.exp((1 - stop) / 5))
        events = burst(rng, np.sqrt(2 * power / photons), stop, lambda t: frequency * t + fdot * t**2 / 2, 2000)
    sigma = _sigma_in(events, start, stop, lambda t: frequency * t + fdot * t**2 / 2)
    for row in quietly(sp.search_windows, events, *band, fdot=(0, 1) if fdot else None):
        middle = (row["start"] + row["stop"]).value / 2
        miss = row["frequency"].value - frequency - fdot * middle
        at_the_signal = miss + (row["fdot"].value - fdot) * ((start + stop) / 2 - middle)
        if abs(at_the_signal) * (stop - start) < 3 and row["harmonic_of"] < 0:
            return sigma, True, miss / row["frequency_err"].value
    return sigma, False, np.nan


def steady_pulsar(seed, power):
    """Whether `find_candidates` finds a steady pulsar of a power, and `search_windows` one of 1.3 times that."""
    found = []
    for call, factor in ((sp.find_candidates, 1.0), (sp.search_windows, 1.3)):
        rng = np.random.default_rng(seed)
        amplitude, frequency = np.sqrt(2 * factor * power / np.diff(ORBITS).sum()), rng.uniform(0.69, 0.77)
        table = quietly(call, intermittent(rng, -1, np.inf, frequency, amplitude), 0.68, 0.78)
        found.append(bool(np.any(np.abs(table["frequency"].value - frequency) < 1e-3)))
    return found


def oscillation(rng, quality, frequency, step, size):
    """A Gaussian process of unit variance whose spectrum is a Lorentzian."""
    pole = np.exp((-np.pi / quality + 2j * np.pi) * frequency * step)
    values = signal.lfilter([1], [1, -pole], rng.normal(size=2 * size) + 1j * rng.normal(size=2 * size)).real[size:]
    return values / values.std()


def qpo(rng, quality, rms=0.1, frequency=5.0, rate=300.0, span=300.0, step=1 / 128):
    counts = rng.poisson(rate * step * (1 + rms * oscillation(rng, quality, frequency, step, round(span / step))))
    times = np.sort((np.repeat(np.arange(counts.size), counts) + rng.random(counts.sum())) * step)
    return EventList(times, gti=np.array([[0, span]]), skip_checks=True)


def hidden_binary(rng):
    """A bright pulsar of 0.07 Hz whose orbit spreads its power over 2 % of that."""

    def rate(time):
        return 2.4 * (1 + 0.25 * np.sin(2 * np.pi * 0.07 * (time - 14 * np.sin(2 * np.pi * time / 8100))))

    return thinned(rng, 5700.0 * np.arange(5)[:, None] + [0, 3300], rate, 3.0)


def _bent(rng, sharpness):
    knee = 10 ** rng.uniform(-2, -0.5)
    rate = 1 + real.gaussian(
        rng, lambda f: (1 + (f / knee) ** sharpness) ** (-2 / sharpness), 10 ** rng.uniform(-0.7, 1)
    )
    return real.light_curve(rng, rate)


def _smooth_survey(rng, size=200):
    time = np.sort(rng.uniform(0, 400, size))
    smooth = signal.lfilter([1], np.poly([np.exp(-0.1 / rng.uniform(1, 10))] * 2), rng.normal(size=5000))[999:]
    return time * u.day, 5 * np.interp(time, np.arange(4001) / 10, smooth) / smooth.std() + rng.normal(size=size), 1.0


BROAD_NOISES = {name: case for name, case in real.NOISES.items() if "QPO" not in name} | {
    "red noise with a smooth bend": Case(lambda rng: _bent(rng, 2), (0.002, 2)),
    "red noise with a sharp bend": Case(lambda rng: _bent(rng, 20), (0.002, 2)),
    "ripples of heavy dead time": Case(lambda rng: real.dead_time(rng, 40.0, 800.0), (20, 1500)),
    "an uneven light curve with red noise": WINDOW_NOISES["an uneven light curve with red noise"],
    "an uneven light curve that varies smoothly": Case(_smooth_survey, (2 * u.day, 100 * u.day)),
}


def broad_pvalue(name, seed, most=0.01):
    """The lowest p-value of a broad peak in noise, or 1 if none is as low as `most`."""
    case = BROAD_NOISES[name]
    table = quietly(sp.find_candidates, case.draw(np.random.default_rng(seed)), *case.band, max_pvalue=most)
    return float(np.exp(np.min(table["logp"][np.isfinite(table["quality"])], initial=0)))


def listed_qpo(seed, quality):
    """For a QPO of 10 % rms at 5 Hz: whether it is the only source, its centroid's pull, its Q and its rms."""
    table = quietly(sp.find_candidates, qpo(np.random.default_rng(seed), quality), 1, 20)
    if list(table["relation"]) != ["quasi-periodic"]:
        return False, np.nan, np.nan, np.nan
    return (
        True,
        (table["frequency"].value[0] - 5) / table["frequency_err"].value[0],
        table["quality"][0],
        table["rms"][0],
    )


def uneven_qpo(rng, quality=8.0, size=400):
    """A star that oscillates at about 12 days, seen at random times for three years."""
    time = np.sort(rng.uniform(0, 1000, size))
    flux = 3 * np.interp(time, np.arange(10_001) / 10, oscillation(rng, quality, 1 / 12, 0.1, 10_001))
    return time * u.day, 30 + flux + rng.normal(size=size), 1.0


def visits(rng, amplitudes, photons=3000, length=3000.0):
    """Visits a few days apart of a pulsar that spins up erratically, and its frequency in each."""
    starts = 86400 * np.cumsum(rng.uniform(2, 6, len(amplitudes)))
    frequencies = 0.72 + 1e-9 * starts + np.cumsum(rng.normal(0, 5e-5, starts.size))
    gti, phases = starts[:, None] + [0, length], rng.random(starts.size)

    def rate(time):
        n = np.searchsorted(starts, time, "right") - 1
        pulse = np.cos(2 * np.pi * (frequencies[n] * (time - starts[n]) + phases[n]))
        return photons / length * (1 + np.asarray(amplitudes)[n] * pulse)

    return thinned(rng, gti, rate, 2 * photons / length), frequencies
