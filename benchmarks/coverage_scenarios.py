"""Seeded pulsars of known size, to see how often errors and upper limits cover the truth. The tests use them too."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np
import real_noise as made
from real_noise import ORBITS, SPAN, WHOLE
from scipy import special
from stingray import EventList

import stingray_profiles as sp


def wave(rng, frequency, amplitude, fdot=0.0, orbit=None, harmonics=1):
    """Return a pulse as a function of time, at a random phase. Its harmonics share the amplitude in quadrature."""
    k, start = np.arange(1, harmonics + 1), rng.random(harmonics)

    def pulse(time):
        if orbit is not None:
            time = time - orbit[1] * np.sin(2 * np.pi * (time - orbit[2]) / orbit[0])
        cycles = frequency * (time - SPAN / 2) + fdot / 2 * (time - SPAN / 2) ** 2
        return amplitude / np.sqrt(harmonics) * np.cos(2 * np.pi * (np.outer(cycles, k) + start)).sum(axis=1)

    return pulse


def photons(rate=made.steady, gti=WHOLE, weighted=False):
    """Return a maker of photons, whose pulse is a steady fraction of their rate."""

    def draw(rng, pulse):
        times = made.events(rng, 2 * rate(rng), gti).time
        events = EventList(times[2 * rng.random(times.size) < 1 + pulse(times)], gti=gti, skip_checks=True)
        if weighted:
            events.photon_weights = rng.beta(0.4, 2, events.time.size)
        return events

    return draw


def curve(rate=made.steady, gti=WHOLE):
    """Return a maker of light curves, in which the pulse is averaged over each bin."""

    def draw(rng, pulse):
        within = made.STEP * (np.arange(8) - 3.5) / 8
        return made.light_curve(
            rng, rate(rng) * (1 + np.mean([pulse(made.TIME + each) for each in within], axis=0)), gti
        )

    return draw


def survey(rng, pulse):
    """Return 150 points at random times, whose stated errors are two thirds of the true ones."""
    time, error = np.sort(rng.uniform(0, SPAN, 150)), rng.uniform(0.03, 0.1, 150)
    return time, 1 + pulse(time) + 1.5 * error * rng.normal(size=150), error


def dead_time(rng, pulse, span=40.0):
    """Return what a detector counts of 400 photons a second, if it is dead for 2.5 ms after each."""
    times = np.sort(rng.uniform(0, span, rng.poisson(800 * span)))
    counted, ready = [], 0.0
    for time in times[2 * rng.random(times.size) < 1 + pulse(times)].tolist():
        if time >= ready:
            counted.append(time)
            ready = time + 2.5e-3
    return EventList(np.array(counted), gti=np.array([[0, span]]), skip_checks=True)


def flicker(rng):
    return np.exp(made.flicker(rng, 0.3) - 1)


def walk(rng):
    return made.flicker(rng, 0.1, 2.0)


@dataclass(frozen=True)
class LimitCase:
    """The pulsar lies where it is hardest to see, and is about as large as the limit that noise alone gives."""

    draw: Callable
    band: tuple
    pulsar: tuple  # the range of its frequency
    amplitude: float
    options: dict = field(default_factory=dict)


LIMITS = {
    "white noise": LimitCase(photons(), (0.1, 1.0), (0.1, 1.0), 0.056),
    "white noise, 2e6 trials": LimitCase(photons(), (1.0, 250.0), (1.0, 250.0), 0.068),
    "two harmonics": LimitCase(photons(), (0.1, 0.5), (0.1, 0.5), 0.06, {"nharm": 2}),
    "over drifts": LimitCase(photons(), (0.5, 0.7), (0.52, 0.68), 0.062, {"fdot": (-1e-5, 1e-5)}),
    "weights": LimitCase(photons(weighted=True), (0.1, 1.0), (0.1, 1.0), 0.088),
    "at the period of the gaps": LimitCase(photons(gti=ORBITS), (0.003, 0.02), (0.005, 0.005), 0.06),
    "flicker, lowest frequencies": LimitCase(photons(flicker), (0.005, 0.1), (0.005, 0.006), 0.13),
    "a random walk, gaps": LimitCase(photons(walk, ORBITS), (0.002, 0.1), (0.002, 0.003), 0.09),
    "dead time": LimitCase(dead_time, (1.0, 50.0), (1.0, 50.0), 0.075),
    "light curve, three bins a cycle": LimitCase(curve(), (0.1, 1.4), (1.3, 1.4), 0.062),
    "light curve, flicker": LimitCase(curve(flicker, ORBITS), (0.005, 0.1), (0.005, 0.006), 0.2),
    "survey, errors too small": LimitCase(survey, (0.01, 1.0), (0.01, 1.0), 0.055),
}


def limit(name, seed, pulsed=True):
    """Return the 90 % limit for a range, over the amplitude of the case's pulsar."""
    rng, case = np.random.default_rng(seed), LIMITS[name]
    fdot, harmonics = rng.uniform(*case.options.get("fdot", (0, 0))), case.options.get("nharm", 1)
    data = case.draw(rng, wave(rng, rng.uniform(*case.pulsar), case.amplitude * pulsed, fdot, harmonics=harmonics))
    with warnings.catch_warnings(action="ignore", category=sp.ProfilesWarning):
        return sp.upper_limit(data, *case.band, workers=1, **case.options) / case.amplitude


def over_the_tightest(seed):
    """Return our limit on white noise over the one from the very top of the highest peak, with nothing to allow for."""
    times = np.random.default_rng(seed).uniform(0, SPAN, 20_000)
    highest = sp.search(times, 0.1, 1.0, statistic="z2n", nharm=1, oversample=30, workers=1).power.max()
    return sp.upper_limit(times, 0.1, 1.0, workers=1) / np.sqrt(2 * special.chndtrinc(highest, 2, 0.1) / times.size)


CONDITIONS = {
    "steady": photons(),
    "flicker": photons(flicker),
    "gaps": photons(gti=ORBITS),
    "weights": photons(weighted=True),
    "all three": photons(flicker, ORBITS, weighted=True),
    "light curve, flicker and gaps": curve(flicker, ORBITS),
}
