"""Seeded noise and sources as real data have them, for searches with no options. The tests use the same ones."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scenarios import white_false_alarms
from stingray import EventList

import stingray_profiles as sp

SPAN, RATE, STEP = 2000.0, 10.0, 0.25  # seconds, photons a second, and seconds between changes of the rate
TIME = np.arange(0, SPAN, STEP) + STEP / 2
WHOLE = np.array([[0.0, SPAN]])
ORBITS = np.arange(0.0, SPAN, 200.0)[:, None] + [0, 120]


def gaussian(rng, spectrum, rms):
    """A Gaussian process on TIME, cut from one that is eight times longer (Timmer & König 1995)."""
    frequency = np.fft.rfftfreq(8 * TIME.size, STEP)[1:]
    amplitude = np.append(0, np.sqrt(spectrum(frequency)))
    values = np.fft.irfft(np.fft.rfft(rng.normal(size=8 * TIME.size)) * amplitude)[: TIME.size]
    return rms * (values - values.mean()) / values.std()


def flicker(rng, rms=0.3, index=1.0):
    return 1 + gaussian(rng, lambda f: f**-index, rms)


def random_walk(rng):
    return flicker(rng, 0.3 * 10 ** rng.uniform(-1.3, 0), 2.0)


def steps(rng):
    """Another rate in each orbit."""
    return np.exp(rng.normal(0, 0.2, len(ORBITS)))[(TIME // 200).astype(int)]


def flares(rng, count=1):
    rate = np.ones(TIME.size)
    for start in rng.uniform(0.05, 0.9, count) * SPAN:
        decay = 10 ** rng.uniform(0.5, 2.3) if count == 1 else 3.0
        rate += 5 * np.exp(-np.abs(TIME - start) / np.where(start < TIME, decay, decay / 5))
    return rate


def qpo(rng, quality=8):
    centre = 10 ** rng.uniform(np.log10(0.03), np.log10(0.09))
    return 1 + gaussian(
        rng, lambda f: 1 / (1 + (2 * quality * (f / centre - 1)) ** 2), 0.2 * 10 ** rng.uniform(-0.5, 0)
    )


def events(rng, rate, gti=WHOLE):
    times = np.repeat(TIME, rng.poisson(np.maximum(rate, 0) * RATE * STEP))
    times = np.sort(times + rng.uniform(-STEP / 2, STEP / 2, times.size))
    return EventList(times[np.searchsorted(gti.ravel(), times) % 2 == 1], gti=gti, skip_checks=True)


def light_curve(rng, rate, gti=WHOLE):
    """With Gaussian errors, as bright as `events`."""
    kept, error = np.searchsorted(gti.ravel(), TIME) % 2 == 1, (RATE * STEP) ** -0.5
    return TIME[kept], (rate + error * rng.normal(size=TIME.size))[kept], error


def visits(rng, shared_grid, count=16, length=80, jitter=0.0):
    """A random walk, sampled once a second in short visits. Harmonics of H at 1 Hz and its multiples mirror it."""
    starts = np.cumsum(rng.integers(100, 400, count)) + (0.0 if shared_grid else rng.random(count))
    time = (starts[:, None] + np.arange(length)).ravel()
    walk = np.cumsum(rng.normal(size=time.size) * np.sqrt(np.diff(time, prepend=time[0] - 1)))
    flux = 0.15 * walk + rng.normal(size=time.size)
    return time + jitter * rng.normal(size=time.size), flux, 1.0


def two_cadences(rng):
    """A random walk, sampled once a second and then once in 15 s, as when sectors of TESS are joined."""
    time = np.append(np.arange(5000.0), 5300.3 + 15 * np.arange(400))
    walk = np.cumsum(rng.normal(size=time.size) * np.sqrt(np.diff(time, prepend=-1)))
    error = np.where(time < 5000, 1.0, 15**-0.5)
    return time, 0.04 * walk + error * rng.normal(size=time.size), error


def short_gaps(rng, size=4000, every=20):
    """A random walk, sampled once a second, with one point missing at regular intervals, as in Kepler's data."""
    time, flux = np.arange(float(size)), np.cumsum(rng.normal(size=size)) + rng.normal(size=size)
    return time[time % every > 0], flux[time % every > 0], 1.0


def dead_time(rng, span=4.0, rate=400.0, dead=2.5e-3, frequency=0.0, amplitude=0.0):
    """The photons that a detector counts, which is not paralysable."""
    times = np.sort(rng.uniform(0, span, rng.poisson(rate * (1 + amplitude) * span)))
    times = times[rng.uniform(0, 1 + amplitude, times.size) < 1 + amplitude * np.cos(2 * np.pi * frequency * times)]
    counted, ready = [], 0.0
    for time in times.tolist():
        if time >= ready:
            counted.append(time)
            ready = time + dead
    return EventList(np.array(counted), gti=np.array([[0, span]]), skip_checks=True)


@dataclass(frozen=True)
class Case:
    draw: Callable
    band: tuple = (0.001, 0.1)


def _photons(rate, gti=WHOLE):
    return Case(lambda rng: events(rng, rate(rng), gti))


def _curve(rate, gti=WHOLE):
    return Case(lambda rng: light_curve(rng, rate(rng), gti))


def steady(rng):
    return np.ones(TIME.size)


NOISES = {
    "steady photons": _photons(steady),
    "steady photons, orbital gaps": _photons(steady, ORBITS),
    "1/f flicker of 30 % rms": _photons(flicker),
    "1/f flicker, orbital gaps": _photons(flicker, ORBITS),
    "a random walk": _photons(random_walk),
    "a random walk, orbital gaps": _photons(random_walk, ORBITS),
    "rates that differ between GTIs": _photons(steps, ORBITS),
    "one flare": _photons(flares),
    "one flare, orbital gaps": _photons(flares, ORBITS),
    "six short bursts": _photons(lambda rng: flares(rng, 6)),
    "a QPO with Q = 8": _photons(qpo),
    "dead time of 2.5 ms at 400 s⁻¹": Case(dead_time, (100, 700)),
    "light curve with 1/f flicker": _curve(flicker),
    "light curve with 1/f³ noise, gaps": _curve(lambda rng: flicker(rng, 1.0, 3.0), ORBITS),
    "light curve with a QPO, no errors": Case(lambda rng: light_curve(rng, qpo(rng))[:2]),
    "light curve of visits, periods of four bins": Case(lambda rng: visits(rng, True), (0.24, 0.26)),
    "light curve of visits, each on its own grid": Case(lambda rng: visits(rng, False), (0.24, 0.26)),
    "light curve of visits, with 2 % jitter": Case(lambda rng: visits(rng, False, jitter=0.02), (0.24, 0.26)),
    "light curve at two cadences": Case(two_cadences),
    "light curve without every 20th point": Case(short_gaps, (0.001, 0.5)),
}


def discoveries(data, *band, **options):
    """The table's rows that are discoveries, and the warnings."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", sp.ProfilesWarning)
        table = sp.find_candidates(data, *band, workers=1, **options)
    return table[table["harmonic_of"] < 0], [str(each.message) for each in caught]


def false_discovery(name, seed):
    case = NOISES[name]
    return len(discoveries(case.draw(np.random.default_rng(seed)), *case.band)[0]) > 0


def textbook_discovery(name, seed, noise):
    """Whether the highest power passes the level of white noise."""
    case = NOISES[name]
    found = sp.search(case.draw(np.random.default_rng(seed)), *case.band, noise=noise, workers=1)
    return found.power.max() > white_false_alarms(found).level(0.01)


def _pulsar(rng, size, gti, phase, amplitude):
    length = np.diff(gti)[:, 0]
    which = rng.choice(len(gti), 2 * size, p=length / length.sum())
    times = np.sort(gti[which, 0] + length[which] * rng.random(2 * size))
    kept = rng.uniform(0, 2, times.size) < 1 + amplitude(times) * np.cos(2 * np.pi * (phase(times) + rng.random()))
    return EventList(times[kept], gti=gti, skip_checks=True)


_VISITS, _LONG = np.array([[0, 2e3], [2e5, 2.02e5]]), np.array([[0, 2e4]])


def two_visits(rng):
    return _pulsar(rng, 8000, _VISITS, lambda t: 0.05 * t, lambda t: np.where(t < 1e5, 0.5, 0.2))


def spinning_up(rng):
    return _pulsar(rng, 33_000, _LONG, lambda t: 1.1 * t + 3e-8 * (t - 1e4) ** 2, lambda t: 0.2)


def in_orbit(rng, period=7200.0, asini=1.5):
    node = rng.random()
    return _pulsar(
        rng, 33_000, _LONG, lambda t: 1.1 * (t - asini * np.sin(2 * np.pi * (t / period + node))), lambda t: 0.2
    )


def slow_in_orbit(rng):
    """A pulse of 20 s, seen through a low orbit's gaps, in a binary of 2 to 11 hours at 300 to 900 km/s."""
    gti, period, node = np.arange(0, 6e4, 5700)[:, None] + [0, 3000], rng.uniform(7e3, 4e4), rng.random()
    asini = rng.uniform(0.001, 0.003) * period / (2 * np.pi)
    return _pulsar(
        rng, 30_000, gti, lambda t: 0.05 * (t - asini * np.sin(2 * np.pi * (t / period + node))), lambda t: 0.3
    )


def flickering_pulsar(rng, frequency=0.0813, gti=WHOLE):
    """A steady pulse of 50 %, in a source whose brightness flickers by 40 % rms."""
    pulse = 1 + 0.5 * np.cos(2 * np.pi * (frequency * TIME + rng.random()))
    return events(rng, 3 * np.exp(flicker(rng, 0.4) - 1) * pulse, gti)


def two_pulsars(rng, apart):
    both = [
        _pulsar(rng, 16_500, _LONG, lambda t, f=f: f * t, lambda t, a=a: a) for f, a in ((1.1, 0.4), (1.1 + apart, 0.2))
    ]
    return EventList(np.sort(np.concatenate([each.time for each in both])), gti=_LONG, skip_checks=True)


def bright_and_narrow(rng):
    shape = np.exp(40 * np.cos(2 * np.pi * (0.0617 * TIME + rng.random())))
    return events(rng, 0.2 + 0.3 * shape / shape.mean(), ORBITS)


# Each with the number of discoveries that is right.
SOURCES = {
    "two visits, amplitudes 0.5 and 0.2": (Case(two_visits, (0.049, 0.051)), 1),
    "an fdot that is not searched": (Case(spinning_up, (1.09, 1.11)), 1),
    "an orbit of 7,200 s and 1.5 lt-s": (Case(in_orbit, (1.09, 1.11)), 1),
    "an orbit of 900 s and 0.3 lt-s": (Case(lambda rng: in_orbit(rng, 900, 0.3), (1.09, 1.11)), 1),
    "an orbit, with slow pulses through gaps": (Case(slow_in_orbit, (0.045, 0.055)), 1),
    "a steady pulsar that flickers": (Case(flickering_pulsar, (0.07, 0.09)), 1),
    "a bright, narrow pulse": (Case(bright_and_narrow), 1),
    "two pulsars 0.7 % apart": (Case(lambda rng: two_pulsars(rng, 0.00771), (1.09, 1.11)), 2),
    "two pulsars 0.05 % apart": (Case(lambda rng: two_pulsars(rng, 0.00053), (1.09, 1.11)), 2),
}


def sources_found(name, seed):
    """How many discoveries there are, and whether a warning says that one is not steady."""
    case = SOURCES[name][0]
    found, said = discoveries(case.draw(np.random.default_rng(seed)), *case.band)
    return len(found), any("drifts" in message for message in said)


def _is_found(data, frequency, band=(0.001, 0.1), span=SPAN, **options):
    return bool(np.any(np.abs(discoveries(data, *band, **options)[0]["frequency"].value - frequency) < 1 / span))


def found_in_white_noise(seed):
    """Whether a pulsar near the threshold is found by default, and with noise="poisson". Half are narrow pulses."""
    rng = np.random.default_rng(seed)
    frequency, sharpness = rng.uniform(0.005, 0.099), rng.choice([0.1, 8.0])
    shape = np.exp(sharpness * np.cos(2 * np.pi * (frequency * TIME + rng.random())))
    data = events(
        rng, 1 + (shape - shape.mean()) / shape.std() * np.sqrt((26 if sharpness < 1 else 42) / (RATE * SPAN))
    )
    return _is_found(data, frequency), _is_found(data, frequency, noise="poisson")


AMPLITUDES = (0.7, 1.8)  # the range that pulsars are drawn from, evenly in the log, against a nominal threshold


def found_in_red_noise(seed, index, cycles):
    """Whether a pulsar is found by default, and in the same light curve after whitening it by its true spectrum."""
    rng = np.random.default_rng(seed)
    frequency = (cycles + rng.uniform(-0.5, 0.5)) / SPAN

    def level(f):  # ten times the white noise at 30 cycles
        return 1 + 10 * (np.maximum(f * SPAN, 1) / 30) ** -index

    colour = np.sqrt(level(np.fft.rfftfreq(TIME.size, STEP)))
    amplitude = np.sqrt(2 * 25 * level(frequency) / TIME.size) * np.exp(rng.uniform(*np.log(AMPLITUDES)))
    flux = np.fft.irfft(np.fft.rfft(rng.normal(size=TIME.size)) * colour)
    pulse = amplitude * np.cos(2 * np.pi * (frequency * TIME + rng.random()))
    whitened = np.fft.irfft(np.fft.rfft(flux) / colour) + pulse / np.sqrt(level(frequency))
    return _is_found((TIME, flux + pulse, 1.0), frequency), _is_found((TIME, whitened, 1.0), frequency, noise="stated")


def found_under_dead_time(seed):
    """The same for a pulsar near 10 Hz, where dead time has lowered the noise to a quarter."""
    rng = np.random.default_rng(seed)
    frequency = rng.uniform(9, 11)
    data = dead_time(rng, 20.0, frequency=frequency, amplitude=0.17)
    return tuple(_is_found(data, frequency, (1, 20), 20.0, noise=noise) for noise in (None, "poisson"))
