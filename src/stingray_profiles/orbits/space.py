"""The space of orbits that a search covers, and the number of them that the data can tell apart.

An orbit is a row of four numbers, in SI: fdot, the period, asini and tasc. The distance between two orbits is the rms
difference of their phases over the sampling, after the best constant phase and frequency offset are removed (Messenger
2011, PRD 84, 083003; Leaci & Prix 2015, PRD 91, 102003).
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
_POINTS, SAMPLES = 512, 256  # the numbers of times and of orbits that a metric is averaged over
# A noise peak at a usual threshold, Z² = 40, has this width in radians: sqrt(2π/Z²).
_NOISE_PEAK_WIDTH = 0.4


@cache
def _steps(dimensions: int) -> Array:
    root = 2.0
    for _ in range(60):
        root = (1 + root) ** (1 / (dimensions + 1))
    return root ** -np.arange(1.0, dimensions + 1)


def evenly_spread(start: int, size: int, dimensions: int) -> Array:
    """Return points (rows) of a Kronecker sequence in the unit cube.

    They are spread more evenly than random points, and are the same in any release.
    """
    return (0.5 + np.arange(start, start + size)[:, None] * _steps(dimensions)) % 1


def typical_times(series: Series) -> Array:
    """Return a few hundred times that each represent an equal share of the noise weight.

    They are jittered, because an even spacing could be commensurate with an orbital period.
    """
    shares = (np.arange(_POINTS) + np.random.RandomState(0).uniform(size=_POINTS)) / _POINTS
    if not (weights := series.noise_weights).size:
        return series.time[(shares * series.time.size).astype(int)]
    return series.time[np.searchsorted(np.cumsum(weights), shares * weights.sum()).clip(max=weights.size - 1)]


def first_order_phase(orbits: Array, frequency: Array | float, time: Array) -> Array:
    """Return the phase in radians that each orbit (rows) adds at each time.

    It is correct to first order in v/c, which is enough for a metric.
    """
    fdot, period, asini, tasc = orbits.T[..., None]
    return np.pi * fdot * time**2 - 2 * np.pi * frequency * asini * np.sin(2 * np.pi * (time - tasc) / period)


def detrended(phase: Array, time: Array) -> tuple[Array, Array]:
    """Return rows of phases less their best-fitting straight lines, and the slopes of those lines in Hz."""
    centred = time - time.mean()
    slope = np.einsum("...n,n", phase, centred) / np.sum(centred**2)
    return phase - phase.mean(axis=-1, keepdims=True) - slope[..., None] * centred, slope / (2 * np.pi)


@dataclass(frozen=True)
class Space:
    low: Array
    high: Array  # the limits of tasc are infinite if the node may lie anywhere in the orbit
    time: Array  # the `typical_times`
    band: tuple[float, float]  # the range of the pulsar's frequency
    harmonic: float  # the rms of the harmonic numbers that are summed

    @property
    def searched(self) -> Array:
        return self.high > self.low

    @property
    def any_node(self) -> bool:
        return bool(np.isinf(self.high[TASC]))

    @property
    def speed(self) -> float:
        """The highest projected orbital speed in the space, as a fraction of the speed of light."""
        return float(2 * np.pi * self.high[ASINI] / self.low[PERIOD])

    def at(self, cube: Array) -> Array:
        """Return the orbits at points of the unit cube, uniform in orbital frequency and denser at large asini."""
        low, high, (fdot, rate, asini, node) = self.low, self.high, cube.T
        period = 1 / (1 / high[PERIOD] + rate * (1 / low[PERIOD] - 1 / high[PERIOD]))
        if self.any_node:
            tasc = self.time.mean() + (node - 0.5) * period
        else:
            tasc = low[TASC] + node * (high[TASC] - low[TASC])
        asini = low[ASINI] + asini**0.7 * (high[ASINI] - low[ASINI])
        return np.column_stack([low[FDOT] + fdot * (high[FDOT] - low[FDOT]), period, asini, tasc])

    def nearest(self, orbits: Array) -> Array:
        """Return the orbits clipped to the ranges, after shifting each node towards its range by whole orbits."""
        home = self.time.mean() if self.any_node else (self.low[TASC] + self.high[TASC]) / 2
        moved = orbits.copy()
        moved[..., TASC] += np.rint((home - orbits[..., TASC]) / orbits[..., PERIOD]) * orbits[..., PERIOD]
        return moved.clip(self.low, self.high)

    def with_any_node(self) -> "Space":
        return replace(self, low=np.append(self.low[:TASC], -np.inf), high=np.append(self.high[:TASC], np.inf))

    def fixed(self, place: int) -> "Space":
        """Return the space with one parameter fixed at its value in the middle of the unit cube."""
        low, high = self.low.copy(), self.high.copy()
        low[place] = high[place] = self.at(np.full((1, 4), 0.5))[0, place]
        return replace(self, low=low, high=high)

    def _volumes(self, frequency: Array) -> Array:
        """Return the intrinsic volumes of the space in 0, 1, 2 … dimensions.

        These generalise length, area and volume, with distances in radians of rms phase, and set the number of
        independent trials. At each sampled orbit, the derivative of the phase across the range of each searched
        parameter gives one edge of a box. The edges may be neither orthogonal nor independent. The box's intrinsic
        volume in j dimensions is the sum of the volumes spanned by each set of j edges (McMullen 1991, Monatsh. Math.
        111, 47). The result is the mean over the sampled orbits.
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
        # If tasc is given long before the data, the range of periods can make the orbital phase at the time of the data
        # uncertain by many orbits. The volumes for an unconstrained tasc are then used, if they are smaller.
        whole = self.with_any_node()._volumes(frequency)  # noqa: SLF001
        return min(volumes, whole, key=lambda each: np.polyval(each[::-1], 1 / _NOISE_PEAK_WIDTH))

    @cached_property
    def volumes(self) -> tuple[float, ...]:
        """The intrinsic volumes averaged over the band of frequencies, for the false-alarm model."""
        return tuple(self._volumes(self.band[0] + np.ptp(self.band) * evenly_spread(0, SAMPLES, 5)[:, 4:]).tolist())

    def cells(self, side: float) -> float:
        """Return about how many cubes cover the space at the highest frequency.

        Their `side` is an rms phase in radians, measured at the harmonic number `self.harmonic`.
        """
        return float(np.polyval(self._volumes(np.array(self.band[1]))[::-1], self.harmonic / side))
