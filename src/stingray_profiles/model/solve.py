"""This module fits several periodic signals jointly to a light curve, by Gauss-Newton steps on the whitened data."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial
from itertools import pairwise
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..stats.thresholds import CLEAR_POWER
from .eclipse import MOVES
from .points import Points
from .shape import Shape

# The prior of each linear term is this many times as wide as the range of the values, so it regularises only the terms
# that no point constrains.
_PRIOR_WIDTH_IN_RANGES = 3.0
# A fit stops when a step would improve χ² by less than `_CHI2_TOLERANCE`, which is a seventh of a standard error.
_MOST_STEPS, _CHI2_TOLERANCE = 25, 0.02
# One step changes the phase by at most this many cycles of a typical harmonic. The linearisation fails beyond that.
_LONGEST_STEP = 0.15
# These are the largest changes of an eclipse's `MOVES` in one step. That of its centre is in half widths.
_LONGEST_MOVES = np.array([0.25, 0.2, 0.5])
# A move that no point constrains has an error of this many such steps, which for the centre is the eclipse's whole
# width.
_PRIOR_WIDTH_IN_STEPS = 8
# The prior of the logarithm of an eclipse's ingress has its peak at a V and this width. A template that is sharper than
# the truth gives errors that are too small, while a blunter one does no harm, so sharpness must be shown by the data.
_INGRESS_PRIOR = 0.7
_GAIN_PRIOR = 0.5  # the prior width of a band's amplitude, relative to the mean amplitude


@dataclass(frozen=True)
class Signal:
    """One periodic signal, whose phase at each point is ``start + levers @ changes`` cycles."""

    start: Array
    levers: Array  # the derivatives of each point's phase (rows) by the refined frequency and its derivatives
    shape: Shape
    changes: Array = field(default_factory=lambda: np.zeros(0))
    gains: Array = field(default_factory=lambda: np.ones(1))  # each band's amplitude over that of the shape

    @property
    def phase(self) -> Array:
        return self.start + self.levers @ self.changes if self.changes.size else self.start

    def gain(self, points: Points) -> Array:
        """Return the signal's amplitude at each point, relative to that of its shape."""
        return self.gains[np.minimum(points.group, self.gains.size - 1)]

    def size(self, points: Points) -> int:
        """Return the number of parameters: those of the shape, the `changes` and the gains."""
        return self.shape.parameters + self.levers.shape[1] + points.gain_basis.shape[1]

    def pinned(self) -> "Signal":
        """Return the same signal with its frequency held fixed."""
        return Signal(self.phase, self.levers[:, :0], self.shape, gains=self.gains)

    def values(self, points: Points) -> Array:
        """Return the signal at each point."""
        return self.gain(points) * self.shape(self.phase)


class Solution(NamedTuple):
    """The outcome of a fit. Its parameters are the groups' means, and then those of each signal."""

    signals: list[Signal]
    means: Array
    residuals: Array
    covariance: Array
    score: float  # −2 log likelihood at the best-fitting noise level, plus a penalty for each parameter

    def covariances(self, points: Points) -> list[Array]:
        """Return the covariance of each signal's own parameters."""
        ends = self.means.size + np.cumsum([0, *(signal.size(points) for signal in self.signals)])
        return [self.covariance[first:stop, first:stop] for first, stop in pairwise(ends)]


def score_of(chi2: Array | float, points: int, parameters: Array | int) -> Array:
    """Return −2 log likelihood plus a penalty for each parameter, such that a harmonic must add `CLEAR_POWER`.

    The penalty rises when there are few points, as in Hurvich & Tsai (1989, Biometrika 76, 297).
    """
    price = CLEAR_POWER / 2 * np.multiply(parameters, points) / np.maximum(np.subtract(points - 1, parameters), 1e-3)
    return points * np.log(np.maximum(chi2, 1e-300)) + price


def _products(points: Points, columns: Sequence[Array], widths: Array) -> tuple[Array, Array]:
    """Return the whitened columns, and their Gram matrix with the priors added. The values are the last column."""
    white = points.whitened(np.hstack([*columns, (points.value - points.value.mean())[:, None]]))
    gram = white.T @ white
    diagonal = np.einsum("ii->i", gram)
    diagonal *= 1 + 1e-13  # This keeps rounding from making the matrix singular.
    diagonal += np.append(widths**-2.0, 1e-300)
    return white, gram


def _wide(points: Points, size: int) -> Array:
    return np.full(size, _PRIOR_WIDTH_IN_RANGES * (np.ptp(points.value) or 1.0))


def nested_scores(points: Points, fixed: Array, nested: Array, step: int) -> Array:
    """Return the scores of fits of the `fixed` columns plus the first 0, `step`, 2 × `step`, … `nested` columns."""
    first = points.members.shape[1] + fixed.shape[1]
    gram = _products(points, (points.members, fixed, nested), _wide(points, first + nested.shape[1]))[1]
    chi2 = np.cumsum(np.linalg.cholesky(gram)[-1, ::-1] ** 2)[::-1][first::step]
    return score_of(chi2, points.time.size, first + step * np.arange(chi2.size))


class _Moves(NamedTuple):
    """The nonlinear parameters of a signal: the moves of its eclipses, its `changes`, and those of its gains."""

    columns: Array  # the signal's derivative with respect to each parameter
    longest: Array  # the longest step allowed in each parameter
    widths: Array  # the width of each parameter's Gaussian prior
    wanted: Array  # the step to the peak of each prior

    @classmethod
    def of(cls, points: Points, signal: Signal) -> "_Moves":
        shape, phase, basis = signal.shape, signal.phase, points.gain_basis
        harmonic = max(np.std(shape(shape.grid, slope=True)) / (2 * np.pi * np.std(shape(shape.grid)) + 1e-300), 1.0)
        steps = [_LONGEST_MOVES * [each.half_width, 1, 1] for each in shape.eclipses]
        longest = np.concatenate([*steps, _LONGEST_STEP / harmonic / np.abs(signal.levers).max(axis=0)])
        widths, wanted, ingress = 100 * longest, np.zeros(longest.size), slice(MOVES - 1, MOVES * len(steps), MOVES)
        widths[: ingress.stop] = _PRIOR_WIDTH_IN_STEPS * longest[: ingress.stop]
        widths[ingress], wanted[ingress] = _INGRESS_PRIOR, -np.log([each.ingress for each in shape.eclipses])
        columns = np.hstack([shape.moves(phase), shape(phase, slope=True)[:, None] * signal.levers])
        if not (bands := basis.shape[1]):
            return cls(columns, longest, widths, wanted)
        return cls(
            np.hstack([signal.gain(points)[:, None] * columns, shape(phase)[:, None] * basis[points.group]]),
            np.append(longest, np.ones(bands)),
            np.append(widths, np.full(bands, _GAIN_PRIOR)),
            np.append(wanted, (1 - np.resize(signal.gains, len(basis))) @ basis),
        )


def _moved(points: Points, signal: Signal, steps: Array) -> Signal:
    own, changes, gains = np.split(steps, np.cumsum([MOVES * len(signal.shape.eclipses), signal.levers.shape[1]]))
    eclipses = tuple(each.moved(by) for each, by in zip(signal.shape.eclipses, own.reshape(-1, MOVES), strict=True))
    changes = changes + (signal.changes if signal.changes.size else 0)
    gains = np.resize(signal.gains, len(points.gain_basis)) + points.gain_basis @ gains if gains.size else signal.gains
    return replace(signal, shape=replace(signal.shape, eclipses=eclipses), changes=changes, gains=gains)


def _inverse(gram: Array) -> Array:
    scale = np.outer(root := np.sqrt(np.diag(gram)), root)
    return np.linalg.inv(gram / scale) / scale


class _Linear(NamedTuple):
    """The linear fit of the means and the terms, with the signals' frequencies and eclipses held fixed."""

    signals: list[Signal]
    means: Array
    white: Array  # the whitened columns that `_products` returns
    gram: Array
    chi2: float
    cost: float  # the penalty from the priors on the eclipses' ingress and on the gains, in units of χ²

    @classmethod
    def of(cls, points: Points, signals: Sequence[Signal]) -> "_Linear":
        columns = [points.members, *(each.gain(points)[:, None] * each.shape.columns(each.phase) for each in signals)]
        ends = np.cumsum([each.shape[1] for each in columns])
        white, gram = _products(points, columns, _wide(points, ends[-1]))
        found = _inverse(gram[:-1, :-1]) @ gram[:-1, -1]
        means, *terms = np.split(found, ends[:-1])
        signals = [replace(s, shape=replace(s.shape, terms=own)) for s, own in zip(signals, terms, strict=True)]
        cost = np.sum(np.log([each.ingress for s in signals for each in s.shape.eclipses]) ** 2) / _INGRESS_PRIOR**2
        cost += sum(np.sum((each.gains - 1) ** 2) for each in signals) / _GAIN_PRIOR**2
        chi2 = np.sum((white[:, -1] - white[:, :-1] @ found) ** 2)
        return cls(signals, means + points.value.mean(), white, gram, float(chi2) + 1e-300, float(cost))


def solve(points: Points, signals: Sequence[Signal]) -> Solution:
    """Fit the terms of the signals' shapes, their eclipses and their frequencies, all together.

    Where the points' true variance differs from that of their weights, the sandwich covariance is used (White 1980,
    Econometrica 48, 817).
    """
    best, size = _Linear.of(points, signals), points.time.size
    for _ in range(_MOST_STEPS):
        each = [_Moves.of(points, signal) for signal in best.signals]
        moves, linear = _Moves(*(np.hstack(own) for own in zip(*each, strict=True))), len(best.gram) - 1
        # The priors are weighed against the noise that the residuals show, which may not be the stated one.
        level, slopes = best.chi2 / size, points.whitened(moves.columns)
        cross, prior = best.white.T @ slopes, level * moves.widths**-2.0
        own = (1 + 1e-13 * np.eye(prior.size)) * (slopes.T @ slopes) + np.diag(prior)
        covariance = _inverse(np.block([[best.gram[:-1, :-1], cross[:-1]], [cross[:-1].T, own]]))
        pull = np.append(best.gram[:-1, -1], cross[-1] + prior * moves.wanted)
        steps = covariance[linear:] @ pull
        gain = np.sum(steps**2 / np.diag(covariance)[linear:]) / level
        share, ends = 1 / np.abs(steps / moves.longest).max(initial=1.0), np.cumsum([m.longest.size for m in each])
        while gain * share > _CHI2_TOLERANCE:  # Shorten the step until it improves the fit.
            tried = _Linear.of(
                points, list(map(partial(_moved, points), best.signals, np.split(share * steps, ends[:-1])))
            )
            if (gained := size * np.log(best.chi2 / tried.chi2) + best.cost - tried.cost) > 0:
                break
            share /= 3
        else:
            break
        if gained < _CHI2_TOLERANCE and share < 1:
            break
        best = tried
    if np.ndim(points.spread):
        influence = np.hstack([best.white[:, :-1], slopes]) @ covariance * np.sqrt(np.reshape(points.spread, (-1, 1)))
        covariance = influence.T @ influence
    # Each signal's moves go after its own terms.
    sizes = [signal.shape.size for signal in best.signals] + [own.longest.size for own in each]
    order = np.argsort(np.repeat([-1, *range(len(each)), *range(len(each))], [best.means.size, *sizes]), kind="stable")
    residuals = points.value - points.members @ best.means - sum(signal.values(points) for signal in best.signals)
    score = float(score_of(best.chi2, size, order.size)) + best.cost
    return Solution(best.signals, best.means, residuals, covariance[np.ix_(order, order)], score)
