"""Seeded light curves as surveys give them, and the real stars. The tests use the same ones."""

from pathlib import Path
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.table import Table

DATA = Path(__file__).resolve().parents[2] / "shared" / "data" / "stars"


class Star(NamedTuple):
    time: np.ndarray  # days
    mag: np.ndarray
    error: np.ndarray
    band: np.ndarray | None = None
    period: float = np.nan
    searched: tuple[float, float] = (0.2, 100.0)

    @property
    def data(self):
        table = Table({"time": self.time * u.day, "mag": self.mag, "error": self.error})
        if self.band is not None:
            table["band"], table.meta["groups"] = self.band, "band"
        return table

    @property
    def range(self):
        return self.searched * u.day

    def has(self, frequency):
        """Whether a frequency, in 1/d, is the right one."""
        return abs(frequency - 1 / self.period) * np.ptp(self.time) < 0.5


def nights(rng, size=None, span=1000):
    """In seasons, within a few hours of the star's transit, and sometimes twice in a night."""
    size = size or int(10 ** rng.uniform(np.log10(25), np.log10(250)))
    days = np.arange(span)[np.arange(span) % 365 < 230]
    time = rng.choice(days, size) * 0.99727 + rng.normal(0, 0.06, size)
    again = np.flatnonzero(rng.random(size - 1) < rng.choice([0.0, 0.3]))
    time[again + 1] = time[again] + rng.uniform(0.002, 0.05, again.size)
    return np.sort(time)


def constant(rng, noise, size=None):
    """`noise` gives the values from the times and the stated errors."""
    time = nights(rng, size)
    error = 0.02 * np.exp(rng.normal(0, 0.4, time.size))
    return Star(time, 15 + noise(rng, time, error), error, searched=(0.2, np.ptp(time) / 3))


def gaussian(rng, time, error):
    return error * rng.normal(size=time.size)


def outliers(rng, time, error):
    values, count = rng.normal(size=time.size), rng.integers(2, 8)
    signs = rng.choice([-1, 1], count) if rng.random() < 0.5 else 1
    values[rng.choice(time.size, count, replace=False)] = rng.uniform(5, 25, count) * signs
    return error * values


def bad_nights(rng, time, error):
    night = np.unique(np.rint(time / 0.99727), return_inverse=True)[1]
    offsets = 0.3 * rng.uniform(0.5, 1, night.max() + 1) * (rng.random(night.max() + 1) < 0.05)
    return gaussian(rng, time, error) + offsets[night]


def random_walk(rng, time, error):
    """Damped in 10 to 1,000 days, and one to twenty times as large as the errors."""
    memory, walk = np.exp(-np.diff(time) / 10 ** rng.uniform(1, 3)), [rng.normal()]
    for kept in memory:
        walk.append(kept * walk[-1] + np.sqrt(1 - kept**2) * rng.normal())
    return 0.02 * 10 ** rng.uniform(0, 1.3) * np.array(walk) + gaussian(rng, time, error)


def smooth(rng, time, error, timescale=None):
    """A process with a Matérn covariance of order 5/2, which is smoother than any that the search fits."""
    lag = np.abs(time[:, None] - time) / (timescale or 10 ** rng.uniform(0, 2))
    covariance = (1 + lag + lag**2 / 3) * np.exp(-lag) + 1e-9 * np.eye(time.size)
    return 0.2 * np.linalg.cholesky(covariance) @ rng.normal(size=time.size) + gaussian(rng, time, error)


NOISES = {
    "Gaussian, with the right errors": gaussian,
    "errors 1.7 times too small": lambda rng, time, error: 1.7 * gaussian(rng, time, error),
    "errors that say nothing of the noise": lambda rng, time, error: rng.normal(0, 0.01, time.size),
    "heavy tails (Student's t, 2.5 dof)": lambda rng, time, error: error * rng.standard_t(2.5, time.size),
    "2 to 7 outliers of 5 to 25σ": outliers,
    "one night in twenty is bad": bad_nights,
    "a damped random walk": random_walk,
    "smooth changes that never repeat": smooth,
}


def with_offsets(rng):
    """Return a random walk that is seen five times on each of 50 nights, each with an offset of 2.5 errors rms."""
    days = np.sort(rng.choice(600, 50, replace=False)) + rng.normal(0, 0.05, 50)
    time, error = (days[:, None] + 0.006 * np.arange(5)).ravel(), np.full(250, 0.02)
    return Star(time, random_walk(rng, time, error) + rng.normal(0, 0.05, 50).repeat(5), error, searched=(0.7, 100.0))


def shuffled(rng, star):
    order = rng.permutation(star.time.size)
    return star._replace(mag=star.mag[order], error=star.error[order])


def pulsation(rng, phase):
    """A sawtooth with the Fourier ratios and phases of classical Cepheids (Simon & Lee 1981, ApJ 248, 291)."""
    ratio, lag, k = rng.uniform(0.1, 0.5), rng.uniform(3.8, 5.2), np.arange(1, 7)
    return np.cos(2 * np.pi * np.outer(phase + rng.random(), k) + lag * (k - 1)) @ ratio ** (k - 1.0)


def cepheid(rng):
    """Bright, in pairs of points 106 minutes apart as from Gaia, with errors 5 to 30 times too small."""
    visits = rng.uniform(0, 1000, rng.integers(15, 31))
    time, period = np.sort(np.append(visits, visits + 0.074)), 10 ** rng.uniform(0.2, 1.6)
    error = 0.0005 * np.exp(rng.normal(0, 0.3, time.size))
    mag = 9 + rng.uniform(0.15, 0.45) * pulsation(rng, time / period) + rng.uniform(5, 30) * gaussian(rng, time, error)
    return Star(time, mag, error, period=period, searched=(1.0, 100.0))


def pulsating(rng):
    time, period = nights(rng, 200), 10 ** rng.uniform(-0.7, 1.5)
    mag = 15 + 0.2 * pulsation(rng, time / period) + rng.normal(0, 0.03, 200)
    return Star(time, mag, np.full(200, 0.03), period=period, searched=(0.1, 100.0))


def eclipsing(rng, size=200, width=0.07):
    """One eclipse of 30σ, which lasts this share of the period."""
    time, period = nights(rng, size), 10 ** rng.uniform(0.1, 0.9)
    depth = np.maximum(1 - np.abs((time / period + rng.random()) % 1 - 0.5) * 2 / width, 0)
    mag = 15 + 0.6 * depth + rng.normal(0, 0.02, size)
    return Star(time, mag, np.full(size, 0.02), period=period, searched=(0.5, 20.0))


def _survey(name):
    periods = {str(row["star"]): row["period"] for row in Table.read(DATA / "catalogue.csv")}
    for rows in Table.read(DATA / f"{name}.csv.gz", format="ascii.csv").group_by("star").groups:
        rows = rows[np.argsort(rows["time"])]
        yield Star(*(np.array(rows[key]) for key in ("time", "mag", "error", "band")), periods[str(rows["star"][0])])


def _some(star, rows, searched, banded=False):
    return Star(*(each[rows] for each in star[:3]), star.band[rows] if banded else None, star.period, searched)


def stripe82():
    return [_some(star, star.band == "g", (0.2, 1.2)) for star in _survey("stripe82")]


def stripe82_by_night(seed=0):
    """One random band each night."""
    rng, stars = np.random.default_rng(seed), []
    for star in _survey("stripe82"):
        order = rng.permutation(star.time.size)
        rows = order[np.unique(np.floor(star.time[order] + 0.3), return_index=True)[1]]
        stars.append(_some(star, np.sort(rows), (0.2, 1.2), banded=True))
    return stars


def asas():
    stars = [_some(star, star.time < star.time[0] + 1100, (0.2, 500.0)) for star in _survey("asas")]
    return [star for star in stars if star.time.size >= 50 and 0.2 < star.period < 500]


def dwarfs(galaxy):
    """The pulsators of "crater", from four nights in two bands, or of "sculptor", from many runs over 24 years."""
    catalogue = {row["star"]: row for row in Table.read(DATA / "dwarfs_catalogue.csv") if row["galaxy"] == galaxy}
    table, stars = Table.read(DATA / "dwarfs.csv.gz", format="ascii.csv"), []
    for name, row in catalogue.items():
        columns = (np.array(table[key][table["star"] == name]) for key in ("time", "mag", "error", "band"))
        stars.append(Star(*columns, row["period"], (row["shortest"], row["longest"])))
    return stars
