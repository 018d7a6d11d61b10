"""The final fit of some signals, with errors that allow for their noise and for their not being steady."""

from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..stats.thresholds import MOST_FITTED, SIGMAS
from .points import Points
from .shape import Shape
from .solve import Signal, Solution, moved, solve
from .wander import unsteadiness

_REACHES = 2 ** (np.arange(10) / 2)  # the multiples of the linear 3σ error at which the likelihood is probed


class Measured(NamedTuple):
    """One fitted signal."""

    signal: Signal
    # The parameters are the shape's terms, the moves of its eclipses, the signal's `changes`, and those of its gains.
    covariance: Array
    steady: float  # the probability that its phase is steady

    @property
    def covariance_of_changes(self) -> Array:
        """The covariance of the refined frequency and its derivatives."""
        own = slice(self.signal.shape.parameters, self.signal.shape.parameters + self.signal.levers.shape[1])
        return self.covariance[own, own]


def timing_level(shape: Shape, levels: Array) -> float:
    """Return the noise level that applies to a shape's phase, given those of its first harmonics."""
    harmonics = shape.harmonics()
    k = np.arange(1, harmonics.size + 1)
    return float(np.average(levels[np.minimum(k, levels.size) - 1], weights=np.abs(k * harmonics) ** 2 + 1e-300))


def levels_of(points: Points, residuals: Array, nharm: Sequence[int], frequencies: Sequence[float]) -> list[Array]:
    """Return the noise that the whitened residuals still show at the first `nharm` harmonics of each frequency."""
    lines = [
        frequency * np.arange(1, min(count, MOST_FITTED) + 1)
        for count, frequency in zip(nharm, frequencies, strict=True)
    ]
    levels = points.levels(residuals, np.concatenate(lines))
    return np.split(levels, np.cumsum([each.size for each in lines])[:-1])


def _beyond_linear(points: Points, signal: Signal, covariance: Array) -> Array:
    """Return the covariance of an eclipsing signal, widened in frequency to a third of its 3σ interval.

    If few points lie on an ingress, the likelihood has a flat top that the curvature at its maximum does not show. So
    the frequency is moved until χ² has risen by 9, with all else refitted (Avni 1976, ApJ 210, 642).
    """
    place, lowest, reaches = signal.shape.parameters, solve(points, [signal.pinned()]).score, []
    step = covariance[place] / np.sqrt(covariance[place, place])  # one standard error, with its correlated changes
    for sign in (1, -1):
        for reach in SIGMAS * _REACHES:
            tried = moved(points, signal, sign * reach * step[signal.shape.size :])
            if (rise := solve(points, [tried.pinned()]).score - lowest) > SIGMAS**2 / 2:
                break
        reaches.append(reach * np.clip(SIGMAS / np.sqrt(max(rise, 1.0)), 1 / _REACHES[1], _REACHES[1]))
    return covariance + max(np.mean(np.square(reaches)) / SIGMAS**2 - 1, 0.0) * np.outer(step, step)


def with_errors(
    points: Points,
    solution: Solution,
    frequencies: Sequence[float],
    reaches: Sequence[float] | None,
) -> list[Measured]:
    """Return the signals of a solution, with their errors widened for any noise and any changes that it leaves out.

    Each frequency was known to within its reach, in Hz. Without `reaches`, the signals are taken as steady.
    """
    found, shapes = [], [signal.shape for signal in solution.signals]
    every_level = levels_of(points, solution.residuals, [shape.harmonics().size for shape in shapes], frequencies)
    for number, covariance in enumerate(solution.covariances(points)):
        signal, shape, levels, steady = solution.signals[number], shapes[number], every_level[number], 1.0
        variance = np.full(len(covariance), level := timing_level(shape, levels))
        if not shape.eclipses:
            variance[: shape.size] = levels[np.minimum(np.arange(shape.nharm), levels.size - 1)].repeat(2)
        elif signal.changes.size:
            covariance = _beyond_linear(
                replace(points, value=solution.residuals + signal.values(points)), signal, covariance
            )
        covariance = covariance * np.sqrt(np.outer(variance, variance))
        if reaches is not None:
            added, steady = unsteadiness(
                points, solution.residuals, signal, frequencies[number], reaches[number], level
            )
            own = shape.parameters + np.arange(added.size - 1)
            covariance[: shape.parameters, : shape.parameters] += added[0] * np.outer(shape.advance(), shape.advance())
            covariance[own, own] += added[1:]
        found.append(Measured(signal, covariance, steady))
    return found
