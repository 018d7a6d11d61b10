"""The fit of an orbit to a peak, and the errors of its parameters.

The data are demodulated with the phase of a nearby trial, and summed in a few hundred time cells. A least-squares fit
to those sums maximises Z², and its Jacobian gives the Fisher matrix. The fit is scipy's bounded one, since the
plain Gauss-Newton steps of `solve` stall at the ends of the searched ranges.
"""

from dataclasses import dataclass, field, replace
from typing import NamedTuple, Self

import numpy as np

from .._base import Array, chunks
from ..candidates.refine import SAME_PHASE
from ..engine.power import Engine
from ..kernels.orbits import circular_delay, emitted_on_circles
from ..series.trial import Template, Trial
from .space import ASINI, FDOT, PERIOD, TASC, Space, detrended, evenly_spread, first_order_phase

_CELLS, _CELLS_PER_ORBIT = 256, 24
MOST_STARTS = 10  # the most fits, from different templates or orbits, that are started for one signal
_IN_CACHE = 2**13  # the number of times processed at once, so that they stay in the cache
_PHASE_ERROR = 1e-6  # cycles; the phase error that is tolerated in the delay
# This many orbits are sampled in the search for rival orbits. Fits start from the first `MOST_STARTS` of them, in the
# order of sampling, whose phases are close to those of the best orbit.
_SAMPLED_ORBITS = 4096


@dataclass(frozen=True)
class OrbitTemplate(Template):
    """One circular orbit, for a pulsar of one frequency. It has no parameters that `candidates` could vary."""

    frequency: float = 0.0
    orbit: tuple[float, ...] = ()  # as in `space`
    # This caches the longest array of times seen so far, with its cycles, because testing one peak asks for them
    # repeatedly.
    _kept: list[Array] = field(default_factory=list, init=False, compare=False, repr=False)

    def delay(self, time: Array) -> Array:
        """Return the orbital delay, in seconds, of the pulses that arrive at these times."""
        flat, delay = time.ravel(), np.empty(time.size)
        period, asini, tasc = np.array(self.orbit)[[PERIOD, ASINI, TASC], None]
        # The tolerance allows for the last step, which reduces the error by another factor of v/c.
        error = _PHASE_ERROR / max(2 * np.pi * self.frequency * asini[0] ** 2 / period[0], _PHASE_ERROR)
        for some in chunks(time.size, _IN_CACHE):
            emitted = emitted_on_circles(flat[some], period, asini, tasc, error)
            delay[some] = circular_delay(emitted, period, asini, tasc)[0]
        return delay.reshape(time.shape)

    def cycles(self, time: Array) -> Array:
        if self._kept and self._kept[0] is time:
            return self._kept[1]
        delay = self.delay(time)
        cycles = -self.frequency * delay
        if self.orbit[FDOT]:
            cycles += self.orbit[FDOT] / 2 * (time - delay) ** 2
        if not self._kept or time.size >= self._kept[0].size:
            # The arrays stay writeable: no caller changes them, and kernels are compiled anew for read-only arrays.
            self._kept[:] = time, cycles
        return cycles

    def slopes(self, time: Array) -> list[Array]:
        return []

    def times(self, factor: float) -> Self:
        if factor == 1:
            return self
        return replace(self, frequency=self.frequency * factor, orbit=(self.orbit[FDOT] * factor, *self.orbit[1:]))

    def bound(self, order: int, reach: float, beside: Self | None = None) -> float:
        if beside is not None:
            return 0.0 if beside == self else self.bound(order, reach) + beside.bound(order, reach)
        spin = abs(self.orbit[FDOT]) * (reach**2 / 2, reach, 1.0, 0.0)[min(order, 3)]
        return spin + 1.2 * self.frequency * self.orbit[ASINI] * (2 * np.pi / self.orbit[PERIOD]) ** order


def trial_of(vector: Array) -> Trial:
    """Return the trial for a vector that holds the frequency and then an orbit."""
    return Trial(float(vector[0]), OrbitTemplate((), float(vector[0]), tuple(vector[1:].tolist())))


def vector_of(trial: Trial) -> Array:
    """Return the vector of the frequency and then the orbit, for a trial that was made by `trial_of`."""
    assert isinstance(trial.template, OrbitTemplate)
    return np.array([trial.frequency, *trial.template.orbit])


def distance(space: Space, first: Array, second: Array) -> float:
    """Return the rms phase difference of two (frequency, orbit) vectors, in radians, times `Space.harmonic`."""
    return float(
        2 * np.pi * space.harmonic * np.std(trial_of(first).cycles(space.time) - trial_of(second).cycles(space.time))
    )


class Solution(NamedTuple):
    vector: Array  # the frequency, and then the orbit
    power: float
    covariance: Array  # computed without regard to the limits of the ranges
    at_edge: Array  # whether each parameter lies at the edge of its range


class _Cells:
    """The data demodulated at one trial and summed in time cells.

    Each row of `sums` holds one harmonic, divided by the standard deviation of its noise.
    """

    def __init__(self, engine: Engine, space: Space, band: Array, vector: Array, nharm: int) -> None:
        (series,), trial = engine.segments, trial_of(vector)
        width = min(series.live / (_CELLS * nharm), space.low[PERIOD] / _CELLS_PER_ORBIT)
        cells = [series.in_cells(width, trial.times(k)) for k in range(1, nharm + 1)]
        self.time, self.root, self.k = cells[0].time, np.sqrt(cells[0].window), np.arange(1, nharm + 1)[:, None]
        noise = series.norm / 2 * engine.noise.levels(0, trial.row[0], nharm)
        self.sums, self.reference = (
            np.array([each.sums for each in cells]) / (self.root * np.sqrt(noise)),
            trial.cycles(self.time),
        )
        self.space, self.middle, self.free = space, float(space.time.mean()), np.append(True, space.searched)
        self.low, self.high = np.append(band[0], space.low)[self.free], np.append(band[1], space.high)[self.free]

    def _model(self, vector: Array) -> tuple[Array, Array]:
        """Return the model of each harmonic in the cells, normalised to unit length, and its fitted amplitude."""
        shape = self.root * np.exp(2j * np.pi * self.k * (trial_of(vector).cycles(self.time) - self.reference))
        return shape, np.sum(shape.conj() * self.sums, axis=1, keepdims=True)

    def _slopes(self, vector: Array) -> Array:
        """Return ∂phase/∂parameter in radians, less its mean, for each free parameter (columns)."""
        frequency, fdot, period, asini, tasc = vector
        emitted = self.time - trial_of(vector).template.delay(self.time)  # type: ignore[attr-defined]
        angle, rate = 2 * np.pi * (emitted - tasc) / period, 2 * np.pi / period
        pull = -(frequency + fdot * emitted) / (1 + asini * rate * np.cos(angle))
        swing = -pull * asini * np.cos(angle)
        slopes = np.column_stack([emitted, emitted**2 / 2, swing * angle / period, pull * np.sin(angle), swing * rate])
        return 2 * np.pi * (slopes - self.root**2 @ slopes)[:, self.free]

    def fit(self, start: Array) -> Solution:
        from scipy.optimize import least_squares

        # Each parameter is scaled so that a unit step shifts the phase by a radian, or crosses its range if that is a
        # smaller step.
        crossing = np.minimum(self.high - self.low, np.append(np.full(4, np.inf), start[1 + PERIOD])[self.free])
        scale = 1 / np.hypot(np.linalg.norm(self._slopes(start) * self.root[:, None], axis=0), 1 / crossing)
        origin = np.clip(start[self.free], self.low, self.high)

        def vector_at(x: Array) -> Array:
            vector = start.copy()
            vector[self.free] = np.clip(origin + scale * (x - 1), self.low, self.high)
            return vector

        def residuals(x: Array) -> Array:
            shape, amplitude = self._model(vector_at(x))
            return (amplitude * shape - self.sums).ravel().view(float)

        def jacobian(x: Array) -> Array:
            shape, amplitude = self._model(vector := vector_at(x))
            turned = (1j * self.k * amplitude * shape)[..., None] * (self._slopes(vector) * scale)
            return np.stack([turned.real, turned.imag], axis=-2).reshape(-1, scale.size)

        # The scaled parameters start from 1, which sets the size of the optimiser's first step.
        bounds = [1 + (each - origin) / scale for each in (self.low, self.high)]
        found = least_squares(
            residuals, np.ones(scale.size), jacobian, bounds, ftol=1e-4 / self.sums.size, max_nfev=200
        )
        vector, covariance, at_edge = vector_at(found.x), np.zeros((5, 5)), np.zeros(5, bool)
        _, sizes, axes = np.linalg.svd(found.jac, full_matrices=False)
        spread = axes * scale / np.maximum(sizes, 1e-12)[:, None]
        covariance[np.ix_(self.free, self.free)] = spread.T @ spread
        room = np.minimum(vector[self.free] - self.low, self.high - vector[self.free])
        at_edge[self.free] = room < 0.02 * np.minimum(np.sqrt(np.diag(covariance))[self.free], crossing)
        return Solution(vector, float(np.sum(np.abs(self._model(vector)[1]) ** 2)), covariance, at_edge)


def fit_orbit(engine: Engine, space: Space, band: Array, start: Array, nharm: int) -> Solution:
    """Return the fit at the maximum of Z² that is nearest to `start`, within the ranges."""
    return _Cells(engine, space, band, start, nharm).fit(start)


def lookalikes(engine: Engine, space: Space, band: Array, best: Array, nharm: int) -> list[Solution]:
    """Return fits started from other orbits that give nearly the same phases as the `best` one.

    Mirror images of an orbit do so, for example, where the data cover only a short arc.
    """
    orbits = space.at(evenly_spread(0, _SAMPLED_ORBITS, 4))
    difference = first_order_phase(orbits, best[0], space.time) - first_order_phase(best[None, 1:], best[0], space.time)
    left, shift = detrended(difference, space.time)
    apart, cells = space.harmonic * left.std(axis=1), _Cells(engine, space, band, best, nharm)
    near = np.flatnonzero(apart < np.clip(2 * np.sort(apart)[MOST_STARTS], SAME_PHASE, np.pi))
    return [cells.fit(np.append(best[0] - shift[each], orbits[each])) for each in near[:MOST_STARTS]]
