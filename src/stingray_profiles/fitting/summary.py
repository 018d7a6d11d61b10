"""This module derives the quantities that users quote for a fitted signal: its extremes, amplitude and harmonics.

Their errors come from shapes that are drawn from the fit's covariance, so they hold where a maximum is flat or double.
"""

from dataclasses import dataclass
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import fft

from .._base import Array
from ..model.eclipse import MOVES
from ..model.shape import Shape, extreme_of, highest
from ..stats.thresholds import NEGLIGIBLE, SIGMAS

_DRAWS = 400
# Only the `_PARENTS` strongest modes may enter a combination frequency, and its order Σ|n| is at most `_HIGHEST_ORDER`.
_PARENTS, _HIGHEST_ORDER = 12, 4
# At least this many harmonics are listed for a shape with eclipses.
_LISTED_HARMONICS = 10


@dataclass(frozen=True)
class Summary:
    """The fitted shape of one signal, with its uncertainty.

    The `covariance` covers the shape's terms, the moves of its eclipses, the changes of its frequency and
    derivatives, and those of the bands' amplitudes.
    """

    shape: Shape
    covariance: Array
    covered: Array
    refined: int  # how many of the frequency and its derivatives were refined

    @cached_property
    def draws(self) -> Array:
        """Random offsets of the parameters (columns), whose sample covariance is exactly that of the fit."""
        size, scale = len(self.covariance), np.sqrt(np.diag(self.covariance)) + 1e-300
        normal = np.random.default_rng(0).normal(size=(max(_DRAWS // 2, 2 * size), size))
        normal = np.linalg.qr(normal)[0] * np.sqrt(len(normal))
        values, axes = np.linalg.eigh(self.covariance / np.outer(scale, scale))
        return np.vstack([normal, -normal]) @ (axes * np.sqrt(np.maximum(values, 0))).T * scale

    @property
    def changes(self) -> Array:
        """The random offsets of the frequency and of any of its derivatives."""
        return self.draws[:, self.shape.parameters : self.shape.parameters + self.refined]

    @cached_property
    def _values(self) -> Array:
        """The drawn shapes (rows) on the grid."""
        shape, grid = self.shape, self.shape.grid
        columns = np.hstack([shape.columns(grid), shape.moves(grid)])
        return shape(grid) + self.draws[:, : columns.shape[1]] @ columns.T

    def extreme(self, sign: float) -> tuple[float, Array]:
        """Return the phase at which `sign` times the shape is highest, and how far it moves in each draw."""
        phase, eclipse = extreme_of(self.shape, self.covered, sign)
        if eclipse is not None:
            return phase, self.draws[:, self.shape.size + MOVES * eclipse]
        if not self.covered[(round(phase * self.covered.size) + np.arange(-2, 3)) % self.covered.size].all():
            # The phase coverage ends here, so the extreme may lie anywhere beyond.
            return phase, np.linspace(-0.5, 0.5, len(self.draws))
        # On a flat top, any phase may be the highest.
        lot = 1e-12 * np.ptp(self._values[0]) * np.random.default_rng(1).random(self._values.shape)
        drawn = highest(sign * self._values + lot * bool(self.shape.eclipses), self.covered)[0]
        return phase, (drawn - phase + 0.5) % 1 - 0.5

    def amplitude(self, gain: float = 1.0, levers: Array | None = None) -> tuple[float, float]:
        """Return the semi-amplitude (half the peak-to-peak range) and its error.

        For one band, `gain` is its relative amplitude, and `levers` holds that gain's derivatives by the last
        parameters.
        """
        values = self.shape(self.shape.grid)[None]
        half = float(highest(values, self.covered)[1][0] + highest(-values, self.covered)[1][0]) / 2
        # To first order it does not matter that the extremes move.
        ends = np.array([extreme_of(self.shape, self.covered, sign)[0] for sign in (1, -1)])
        slopes = np.array([0.5, -0.5]) @ np.hstack([self.shape.columns(ends), self.shape.moves(ends)])
        draws = gain * self.draws[:, : slopes.size] @ slopes
        if levers is not None:
            draws += half * self.draws[:, self.shape.parameters + self.refined :] @ levers
        return gain * half, float(np.std(draws))

    def harmonics(self) -> dict[str, Array]:
        """Return the columns of `Fit.harmonics`, with phases in cycles."""
        count = max(self.shape.nharm, _LISTED_HARMONICS * bool(self.shape.eclipses))
        waves = 2 * fft.rfft(np.vstack([self.shape(self.shape.grid), self._values]), norm="forward")[:, 1 : count + 1]
        k, angle = np.arange(1, count + 1), np.angle(waves) / (2 * np.pi)
        found = {"amplitude": np.abs(waves), "phase": -angle, "ratio": np.abs(waves) / np.abs(waves[:, :1])}
        found["phase_difference"], columns = angle - k * angle[:, :1], {"harmonic": k}
        for name, each in found.items():
            is_angle = name.startswith("phase")
            away = (each[1:] - each[0] + 0.5) % 1 - 0.5 if is_angle else each[1:] - each[0]
            columns |= {name: each[0] % 1 if is_angle else each[0], f"{name}_err": away.std(axis=0)}
        return columns


def combinations_of(frequency: Array, error: Array, amplitude: Array) -> list[str]:
    """Return for each signal the combination of stronger frequencies that it matches, such as "f0+f1", or "".

    The likeliest combinations, those of the lowest order and the strongest parents, are tried first. A match counts
    only if a chance match among all those tried so far is unlikely (Pápics 2012, AN 333, 1053).
    """
    labels, parents, error = [""] * frequency.size, list[int](), np.nan_to_num(error)
    for number in np.argsort(-amplitude).tolist():
        chance = 0.0
        for terms in _terms(parents):
            spread = np.sqrt(error[number] ** 2 + sum((n * error[each]) ** 2 for each, n in terms))
            if (line := sum(n * frequency[each] for each, n in terms)) <= 0:
                continue
            chance += 2 * SIGMAS * spread / frequency.max()
            if chance > NEGLIGIBLE or abs(line - frequency[number]) < SIGMAS * spread:
                ordered = sorted(terms, key=lambda term: (term[1] < 0, term[0]))
                words = "".join(f"{n:+d}f{each}".replace("+1f", "+f").replace("-1f", "-f") for each, n in ordered)
                labels[number] = words.removeprefix("+") if chance <= NEGLIGIBLE else ""
                break
        if not labels[number] and len(parents) < _PARENTS:
            parents.append(number)
    return labels


def _terms(parents: list[int]) -> list[list[tuple[int, int]]]:
    """Return the combinations of the `parents`, the likeliest first, each as a list of (mode, multiple) pairs."""
    found = []
    for order in range(2, _HIGHEST_ORDER + 1):
        # The higher the order, the fewer modes are strong enough to give it.
        for some in combinations_with_replacement(range(min(len(parents), _PARENTS // (order - 1))), order):
            modes, counts = np.unique(some, return_counts=True)
            for signs in product((1, -1), repeat=modes.size):
                found.append(
                    (order, sum(some), [(parents[m], int(s * n)) for m, n, s in zip(modes, counts, signs, strict=True)])
                )
    return [terms for *_, terms in sorted(found, key=lambda each: each[:2])]
