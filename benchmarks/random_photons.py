"""Score `find_candidates` on photon lists drawn at random: python benchmarks/random_photons.py [FIRST SEED] [RUNS]

A seed draws the good time, the changes of the rate and the pulsar, which is plain to see once it is folded. The tests
use the same sources, with other seeds.
"""

import os
import sys
import warnings
from concurrent.futures import ProcessPoolExecutor
from typing import NamedTuple

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import real_noise as made
from real_noise import SPAN, TIME
from report import write_table
from stingray import EventList

import stingray_profiles as sp

SEED, RUNS = 700_000, 200
BAND = 0.004, 2.0  # Hz


def _orbits(rng):
    period = rng.uniform(150, 260)
    return (np.arange(0, SPAN - period, period)[:, None] + [0, rng.uniform(0.4, 0.7) * period]).round(2)


def _visits(rng):
    starts = np.sort(rng.choice(20, rng.integers(3, 7), replace=False)) * SPAN / 20
    return starts[:, None] + [0, 0.9 * SPAN / 20]


def _ragged(rng):
    return np.sort(rng.uniform(0, SPAN, 2 * rng.integers(10, 40))).reshape(-1, 2)


GOOD_TIMES = {"no gaps": lambda rng: made.WHOLE, "orbits": _orbits, "visits": _visits, "ragged gaps": _ragged}


def _edges(rng, gti):
    """Return a background that rises towards both ends of each interval of good time."""
    return 1 + rng.uniform(0.3, 2) * np.exp(-np.abs(TIME[:, None] - gti.ravel()).min(axis=1) / rng.uniform(3, 15))


RATES = {
    "a steady rate": lambda rng, gti: made.steady(rng),
    "flicker": lambda rng, gti: np.exp(made.flicker(rng, rng.uniform(0.1, 0.4), rng.uniform(0.8, 2)) - 1),
    "a flare": lambda rng, gti: made.flares(rng),
    "a rate for each interval": lambda rng, gti: rng.lognormal(0, 0.3, len(gti) + 1)[np.searchsorted(gti[:, 0], TIME)],
    "a rise at the gaps": _edges,
}


def _peak(phase, width):
    return np.exp((np.cos(2 * np.pi * phase) - 1) / (2 * np.pi * width) ** 2)


def _two_peaks(rng):
    height, lag = rng.uniform(0.3, 0.7), rng.choice([0.5, rng.uniform(0.3, 0.5)])
    return lambda phase: _peak(phase, 0.07) + height * _peak(phase - lag, 0.07)


def _narrow(rng):
    width = rng.uniform(0.01, 0.04)
    return lambda phase: _peak(phase, width)


def _sinusoid(rng):
    return lambda phase: np.cos(2 * np.pi * phase)


PULSES = {
    "a sinusoid": (_sinusoid,),
    "a narrow pulse": (_narrow,),
    "two unequal peaks": (_two_peaks,),
    "two pulsars": (_sinusoid, _narrow),
    "no pulsar": (),
}


class Source(NamedTuple):
    kinds: tuple[str, str, str]
    events: EventList
    frequencies: list[float]

    def has(self, frequency):
        return any(abs(frequency - known) * np.ptp(self.events.gti) < 0.5 for known in self.frequencies)


def source(seed):
    """Return about 5,000 to 50,000 photons, in which each pulsar has a Z² of 150 to 1,500 and 60 or more cycles."""
    rng = np.random.default_rng(seed)
    kinds = tuple(str(rng.choice(list(each))) for each in (GOOD_TIMES, RATES, PULSES))
    gti, size = GOOD_TIMES[kinds[0]](rng), 5000 * 10 ** rng.random()
    live, rate = np.diff(gti).sum(), RATES[kinds[1]](rng, gti)
    time = made.events(rng, 4 * size / (made.RATE * live) * rate / rate.mean(), gti).time
    frequencies = np.exp(rng.uniform(np.log(60 / live), np.log(0.95 * BAND[1]), len(PULSES[kinds[2]])))
    pulsed = np.ones(time.size)
    for frequency, shape in zip(frequencies, PULSES[kinds[2]], strict=True):
        pulse = shape(rng)(frequency * time + rng.random())
        pulsed += (pulse - pulse.mean()) / pulse.std() * np.sqrt(150 * 10 ** rng.random() / size)
    events = EventList(time[4 * rng.random(time.size) < pulsed], gti=gti, skip_checks=True)
    return Source(kinds, events, frequencies.tolist())


def score(seed):
    """Return a source's kinds, and whether we are right, whether the highest Z²₁ is, and whether we lose or mislead.

    We lose if only the highest Z²₁ is right. We mislead with a wrong discovery whose confidence is above 0.95, or with
    any discovery where there is no pulsar.
    """
    drawn = source(seed)
    rows = made.discoveries(drawn.events, *BAND)[0]
    is_true = [drawn.has(frequency) for frequency in rows["frequency"].value]
    with warnings.catch_warnings(action="ignore", category=sp.ProfilesWarning):
        plain = sp.search(drawn.events, *BAND, statistic="z2n", nharm=1, workers=1)
    peer = drawn.has(plain.frequency.value[plain.power.argmax()])
    right = is_true[0] if is_true else not drawn.frequencies
    is_sure = (rows["confidence"] > 0.95) | (not drawn.frequencies)
    return drawn.kinds, (right, peer, peer and not right, any(is_sure & ~np.array(is_true, bool)))


def main(first=SEED, runs=RUNS):
    with ProcessPoolExecutor() as pool:
        kinds, outcomes = zip(*pool.map(score, range(first, first + runs), chunksize=4), strict=True)
    outcomes, rows = np.array(outcomes), []
    for kind in (*GOOD_TIMES, *RATES, *PULSES, "all"):
        own = outcomes[[kind in (*each, "all") for each in kinds]]
        rows.append([kind, len(own), *own.sum(axis=0)])
    write_table("random_photons", ["photons with", "runs", "right", "highest Z²₁ right", "lost", "misled"], rows)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
