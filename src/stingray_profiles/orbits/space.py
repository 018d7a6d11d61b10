"""The orbits that a search covers, and how many of them the data can tell apart.

An orbit is a row of four numbers, in SI: fdot, the period, asini and tasc. Two are as far apart as the rms difference
of their phases over the sampling, once a constant and a frequency have made up what they can (Messenger 2011, PRD 84,
083003; Leaci & Prix 2015, PRD 91, 102003).
"""

from dataclasses import dataclass, replace
from functools import cache, cached_property
from itertools import combinations
from typing import Any

import numpy as np

from .._base import Array
from ..series.base import Series

NAMES = ("fdot", "period", "asini", "tasc")
FDOT, PERIOD, ASINI, TASC = range(4)
_POINTS, SAMPLES = 512, 256  # of the times, and of the orbits, that a metric is averaged over
# Radians. A peak of noise at a usual threshold, Z² = 40, has this width: sqrt(2π/Z²).
_PEAK = 0.4


@cache
def _steps(dimensions: int) -> Array:
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    return root ** -np.arange(1.0, dimensions + 1)


def evenly_spread(start: int, size: int, dimensions: int) -> Array:
    """Rows of points in a unit cube, more even than random ones, and the same in any release: a Kronecker sequence."""
    return (0.5 + np.arange(start, start + size)[:, None] * _steps(dimensions)) % 1


def typical_times(series: Series) -> Array:
    """A few times that share the noise equally. They are not evenly spaced, which could keep step with an orbit."""
    shares = (np.arange(_POINTS) + np.random.RandomState(0).uniform(size=_POINTS)) / _POINTS
    if not (weights := series.noise_weights).size:
        return series.time[(shares * series.time.size).astype(int)]
    return series.time[np.searchsorted(np.cumsum(weights), shares * weights.sum()).clip(max=weights.size - 1)]


def first_order_phase(orbits: Array, frequency: Array | float, time: Array) -> Array:
    """Radians that each orbit (rows) adds at each time, to first order in v/c: enough for a metric."""
    fdot, period, asini, tasc = orbits.T[..., None]
    return np.pi * fdot * time**2 - 2 * np.pi * frequency * asini * np.sin(2 * np.pi * (time - tasc) / period)


def detrended(phase: Array, time: Array) -> tuple[Array, Array]:
    """Rows of phases less their straight lines, and the slopes of those in Hz."""
    centred = time - time.mean()
    slope = np.einsum("...n,n", phase, centred) / np.sum(centred**2)
    return phase - phase.mean(axis=-1, keepdims=True) - slope[..., None] * centred, slope / (2 * np.pi)


@dataclass(frozen=True)
class Space:
    low: Array
    high: Array  # tasc is infinite both ways for a whole orbit
    time: Array  # the `typical_times`
    band: tuple[float, float]  # of the pulsar's frequency
    harmonic: float  # the rms of those that are summed

    @property
    def searched(self) -> Array:
        return self.high > self.low

    @property
    def any_node(self) -> bool:
        return bool(np.isinf(self.high[TASC]))

    @property
    def speed(self) -> float:
        """The highest, over that of light."""
        return float(2 * np.pi * self.high[ASINI] / self.low[PERIOD])

    def at(self, cube: Array) -> Array:
        """The orbits at points of the unit cube: even in the orbital frequency, and denser where asini is large."""
        low, high, (fdot, rate, asini, node) = self.low, self.high, cube.T
        period = 1 / (1 / high[PERIOD] + rate * (1 / low[PERIOD] - 1 / high[PERIOD]))
        if self.any_node:
            tasc = self.time.mean() + (node - 0.5) * period
        else:
            tasc = low[TASC] + node * (high[TASC] - low[TASC])
        asini = low[ASINI] + asini**0.7 * (high[ASINI] - low[ASINI])
        return np.column_stack([low[FDOT] + fdot * (high[FDOT] - low[FDOT]), period, asini, tasc])

    def nearest(self, orbits: Array) -> Array:
        """The same orbits, moved into the ranges. Their node is first moved by whole orbits."""
        home = self.time.mean() if self.any_node else (self.low[TASC] + self.high[TASC]) / 2
        moved = orbits.copy()
        moved[..., TASC] += np.rint((home - orbits[..., TASC]) / orbits[..., PERIOD]) * orbits[..., PERIOD]
        return moved.clip(self.low, self.high)

    def with_any_node(self) -> "Space":
        return replace(self, low=np.append(self.low[:TASC], -np.inf), high=np.append(self.high[:TASC], np.inf))

    def fixed(self, place: int) -> "Space":
        """With one parameter at the middle of its range."""
        low, high = self.low.copy(), self.high.copy()
        low[place] = high[place] = self.at(np.full((1, 4), 0.5))[0, place]
        return replace(self, low=low, high=high)

    def _volumes(self, frequency: Array) -> Array:
        """Its intrinsic volumes of 0, 1, 2 … dimensions: the mean, over its points, of the box that its edges span.

        For a box with edges that may be neither square nor independent, the one of j dimensions is the sum of the
        volumes of each j of the edges (McMullen 1991, Monatsh. Math. 111, 47).
        """
        cube, step, edges = evenly_spread(0, SAMPLES, 4).clip(1e-3, 1 - 1e-3), 1e-7, []
        for place in np.flatnonzero(self.searched):
            ends = [
                first_order_phase(self.at(cube + each * np.eye(4)[place]), frequency, self.time)
                for each in (step, -step)
            ]
            edges.append(detrended((ends[0] - ends[1]) / (2 * step), self.time)[0] / np.sqrt(self.time.size))
        volumes = np.eye(1, len(edges) + 1)[0]
        triangle: Any = np.linalg.qr(np.stack(edges, axis=-1), mode="r") if edges else np.empty(0)
        for count in range(1, len(edges) + 1):
            for some in combinations(range(len(edges)), count):
                sides = np.diagonal(np.linalg.qr(triangle[..., list(some)], mode="r"), axis1=1, axis2=2)
                volumes[count] += np.abs(sides.prod(axis=1)).mean()
        if self.any_node:
            return volumes
        # A node that is known long before the data may go round many times over the range of periods.
        whole = self.with_any_node()._volumes(frequency)  # noqa: SLF001
        return min(volumes, whole, key=lambda each: np.polyval(each[::-1], 1 / _PEAK))

    @cached_property
    def volumes(self) -> tuple[float, ...]:
        """For the false alarms: on average over the band."""
        return tuple(self._volumes(self.band[0] + np.ptp(self.band) * evenly_spread(0, SAMPLES, 5)[:, 4:]).tolist())

    def cells(self, side: float) -> float:
        """About how many cubes of this side, in radians of the rms harmonic, cover it at the highest frequency."""
        return float(np.polyval(self._volumes(np.array(self.band[1]))[::-1], self.harmonic / side))
