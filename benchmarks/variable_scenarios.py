"""The real variable stars, simulated ones like them, and the rule that scores a search. The tests use the same ones."""

import csv
import warnings
from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

import stingray_profiles as sp

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "variables"
KEPLER_CADENCE = 0.0204336  # days


class Variable(NamedTuple):
    name: str
    kind: str
    time: np.ndarray  # days
    value: np.ndarray
    error: np.ndarray | None
    periods: tuple[float, ...]  # the main one first; none for a source that is not periodic
    searched: tuple[float, float]
    from_space: bool = True

    @property
    def data(self):
        return (self.time * u.day, self.value) + (() if self.error is None else (self.error,))

    def matches(self, found, period):
        """Return whether a period that was found is this one: within half a Fourier bin, or 10 % if it may wander."""
        if (self.kind == "rotator" or period > 100) and abs(found / period - 1) < 0.1:
            return True
        return bool(abs(1 / found - 1 / period) * np.ptp(self.time) < 0.5)

    def is_listed(self, found):
        return any(self.matches(found, period) for period in self.periods)

    def is_right(self, found):
        """Return whether these discoveries lead with one of the star's periods, and include the main one."""
        if not self.periods or not len(found):
            return not self.periods and not len(found)
        return self.is_listed(found[0]) and any(self.matches(each, self.periods[0]) for each in found)

    def search(self, **options):
        """Return the table of candidates and the warnings."""
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", sp.ProfilesWarning)
            table = sp.find_candidates(self.data, *self.searched * u.day, workers=1, **options)
        return table, [str(each.message) for each in caught]


def periods_in(table):
    """Return the periods of a table's discoveries, in days."""
    return table["period"][(table["harmonic_of"] < 0) & (table["relation"] == "")].to_value(u.day)


def catalogue():
    with open(DATA / "catalogue.csv", encoding="utf-8") as file:
        return {row["file"].removesuffix(".csv.gz"): row for row in csv.DictReader(file)}


def real(name):
    row = catalogue()[name]
    table = Table.read(DATA / row["file"], format="ascii.csv")
    time, value, *error = (np.array(column, float) for column in table.itercols())
    periods = tuple(float(each) for each in (row["period"], *row["other_periods"].split(";")) if each)
    searched = float(row["shortest"]), float(row["longest"])
    return Variable(name, row["kind"], time, value, *error or [None], periods, searched, "flux" in table.colnames)


def kepler_times(rng, span=90.0):
    """Return a quarter of long-cadence times, with two gaps of a day and 2 % of the points missing."""
    time = np.arange(0, span, KEPLER_CADENCE)
    in_gap = np.abs(time[:, None] - span * rng.uniform([0.3, 0.6], [0.4, 0.7])).min(axis=1) < 0.5
    return time[~in_gap & (rng.random(time.size) > 0.02)]


def delta_scuti(rng, modes=4):
    """Return a star with unrelated modes of 5 to 23 cycles a day, whose amplitudes are 0.3 to 10 times the noise."""
    time, frequency = kepler_times(rng), rng.uniform(5, 23, modes)
    amplitude = np.sort(10 ** rng.uniform(-0.5, 1, modes))[::-1]
    waves = np.cos(2 * np.pi * (np.outer(time, frequency) + rng.random(modes))) @ amplitude
    flux = 1 + 1e-3 * (waves + rng.normal(size=time.size))
    return Variable("", "multi-mode", time, flux, np.full(time.size, 1e-3), tuple(1 / frequency), (0.0419, 0.5))


def spotted_with_transit(rng):
    """Return a star whose spots of about 1 % come and go, with a transit of 0.2 to 0.6 % that lasts three hours."""
    time, rotation, orbit = kepler_times(rng), rng.uniform(6, 13), rng.uniform(2, 5.5)
    flux = np.ones(time.size)
    for harmonic, amplitude in ((1, 0.01), (2, 0.003)):
        slow = [np.sin(2 * np.pi * (time / rng.uniform(100, 300) + rng.random())) for _ in range(2)]
        phase = harmonic * time / rotation + rng.random() + 0.05 * slow[0]
        flux += amplitude * (1 + 0.3 * slow[1]) * np.cos(2 * np.pi * phase)
    since = ((time / orbit + rng.random()) % 1 - 0.5) * orbit
    flux -= rng.uniform(0.002, 0.006) * np.clip((0.0625 - np.abs(since)) / KEPLER_CADENCE + 0.5, 0, 1)
    flux += rng.normal(0, 3e-4, time.size)
    return Variable("", "transit", time, flux, np.full(time.size, 3e-4), (orbit, rotation), (0.2, 30.0))


def modes_found(star):
    """Return how many of a star's modes are discoveries, and how many discoveries are none of its modes."""
    found = periods_in(star.search()[0])
    seen = sum(any(star.matches(each, period) for each in found) for period in star.periods)
    return seen, sum(not star.is_listed(each) for each in found)


def has_transit_and_rotation(star):
    found, (orbit, rotation) = periods_in(star.search()[0]), star.periods
    return any(star.matches(each, orbit) for each in found) and bool(np.any(np.abs(found / rotation - 1) < 0.1))
