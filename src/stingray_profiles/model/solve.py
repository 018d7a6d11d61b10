"""This module fits several periodic signals jointly to a light curve, by Gauss-Newton steps on the whitened data."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..stats.thresholds import CLEAR_POWER
from .eclipse import MOVES, Eclipse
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


class Signal(NamedTuple):
    """One periodic signal, whose phase at each point is ``start + levers @ changes`` cycles."""

    start: Array
    levers: Array  # the derivatives of each point's phase (rows) by the refined frequency and its derivatives
    shape: Shape
    changes: Array = np.zeros(0)
    gains: Array = np.ones(1)  # each band's amplitude over that of the shape
    prior: Array | None = None  # the width of the Gaussian prior of each of the shape's terms; by default very wide

    @property
    def phase(self) -> Array:
        return self.start + self.levers @ self.changes if self.changes.size else self.start

    def gain(self, points: Points) -> Array:
        """Return the signal's amplitude at each point, relative to that of its shape."""
        return self.gains.take(points.group, mode="clip")

    def size(self, points: Points) -> int:
        """Return the number of parameters: those of the shape, the `changes` and the gains."""
        return self.shape.parameters + self.levers.shape[1] + points.gain_basis.shape[1]

    def pinned(self) -> "Signal":
        """Return the same signal with its frequency held fixed."""
        return self._replace(start=self.phase, levers=self.levers[:, :0], changes=np.zeros(0))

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


def _whitened(points: Points, columns: Sequence[Array]) -> Array:
    """Return the whitened columns of the groups' means, then those given, and last the values."""
    return points.whitened(np.hstack([points.members, *columns, (points.value - points.mean)[:, None]]))


def _with_priors(products: Array, widths: Array) -> Array:
    """Return the Gram matrix of `_whitened` columns with priors of these widths (last axis) added to its diagonal."""
    gram = np.empty((*widths.shape[:-1], *products.shape))
    gram[:] = products
    diagonal = gram.reshape(*widths.shape[:-1], -1)[..., :: len(products) + 1]
    diagonal *= 1 + 1e-13  # This keeps rounding from making the matrix singular.
    diagonal[..., :-1] += widths**-2.0
    diagonal[..., -1] += 1e-300
    return gram


def _wide(points: Points, size: int) -> Array:
    return np.full(size, _PRIOR_WIDTH_IN_RANGES * (points.range or 1.0))


def nested_scores(points: Points, fixed: Array, nested: Array, step: int) -> Array:
    """Return the scores of fits of the `fixed` columns plus the first 0, `step`, 2 × `step`, … `nested` columns."""
    first, white = points.members.shape[1] + fixed.shape[1], _whitened(points, (fixed, nested))
    gram = _with_priors(white.T @ white, _wide(points, first + nested.shape[1]))
    chi2 = np.cumsum(np.linalg.cholesky(gram)[-1, ::-1] ** 2)[::-1][first::step]
    return score_of(chi2, points.time.size, first + step * np.arange(chi2.size))


class _Moves(NamedTuple):
    """The nonlinear parameters of a signal: the moves of its eclipses, its `changes`, and those of its gains."""

    columns: Array  # the signal's derivative with respect to each parameter
    longest: Array  # the longest step allowed in each parameter
    widths: Array  # the width of each parameter's Gaussian prior
    wanted: Array  # the step to the peak of each prior

    @classmethod
    def of(cls, points: Points, signal: Signal, design: Array) -> "_Moves":
        """Return the moves of a fitted signal, given the columns of its shape."""
        shape, basis = signal.shape, points.gain_basis
        values, slope = design @ shape.terms, design @ shape.advance()[: shape.size]
        if shape.eclipses:
            of_eclipses = shape.moves(signal.phase)
            slope -= of_eclipses[:, ::MOVES].sum(axis=1)
        harmonic = max(np.sqrt(slope @ slope / (values @ values + 1e-300)) / (2 * np.pi), 1.0)
        own, bands = MOVES * len(shape.eclipses), basis.shape[1]
        columns = np.empty((slope.size, own + signal.levers.shape[1] + bands))
        longest, widths, wanted = np.ones((3, columns.shape[1])) * [[1.0], [_GAIN_PRIOR], [0.0]]
        changes = slice(own, own + signal.levers.shape[1])
        columns[:, changes] = slope[:, None] * signal.levers
        longest[changes] = _LONGEST_STEP / harmonic / np.abs(signal.levers).max(axis=0)
        widths[changes] = 100 * longest[changes]
        if own:
            columns[:, :own] = of_eclipses
            longest[:own] = np.ravel([_LONGEST_MOVES * [each.half_width, 1, 1] for each in shape.eclipses])
            widths[:own], ingress = _PRIOR_WIDTH_IN_STEPS * longest[:own], slice(MOVES - 1, own, MOVES)
            widths[ingress], wanted[ingress] = _INGRESS_PRIOR, -np.log([each.ingress for each in shape.eclipses])
        if bands:
            columns[:, : changes.stop] *= signal.gain(points)[:, None]
            columns[:, changes.stop :] = values[:, None] * basis[points.group]
            wanted[changes.stop :] = (1 - signal.gains * np.ones(len(basis))) @ basis
        return cls(columns, longest, widths, wanted)


def moved(points: Points, signal: Signal, steps: Array) -> Signal:
    """Return a signal after these steps in its nonlinear parameters."""
    shape, own = signal.shape, MOVES * len(signal.shape.eclipses)
    changes, gains = steps[own : own + signal.levers.shape[1]], steps[own + signal.levers.shape[1] :]
    eclipses = tuple(map(Eclipse.moved, shape.eclipses, steps[:own].reshape(-1, MOVES)))
    changes = changes + (signal.changes if signal.changes.size else 0)
    gains = signal.gains + points.gain_basis @ gains if gains.size else signal.gains
    return signal._replace(shape=Shape(shape.nharm, eclipses, shape.terms), changes=changes, gains=gains)


def _inverse(gram: Array) -> Array:
    scale = np.outer(root := np.sqrt(np.diag(gram)), root)
    return np.linalg.inv(gram / scale) / scale


@dataclass(frozen=True)
class Linear:
    """The linear fit of the groups' means and the signals' terms, with the frequencies and the eclipses held fixed."""

    points: Points
    given: Sequence[Signal]
    designs: list[Array]  # the columns of each signal's shape, without its gains
    white: Array  # the whitened design matrix, followed by the values
    products: Array  # its Gram matrix
    nuisance: Array  # further columns, which follow those of the signals and have priors of unit width

    @classmethod
    def of(cls, points: Points, signals: Sequence[Signal], nuisance: Array | None = None) -> "Linear":
        nuisance = np.empty((points.time.size, 0)) if nuisance is None else nuisance
        designs = [signal.shape.columns(signal.phase) for signal in signals]
        columns = [
            signal.gain(points)[:, None] * design if signal.gains.size > 1 else design
            for signal, design in zip(signals, designs, strict=True)
        ]
        white = _whitened(points, [*columns, nuisance])
        return cls(points, signals, designs, white, white.T @ white, nuisance)

    @cached_property
    def places(self) -> list[slice]:
        """The columns of each signal's terms."""
        ends = accumulate((signal.shape.size for signal in self.given), initial=self.points.members.shape[1])
        return [slice(first, stop) for first, stop in pairwise(ends)]

    @cached_property
    def widths(self) -> Array:
        """The width of each column's prior."""
        widths = _wide(self.points, len(self.products) - 1)
        for signal, place in zip(self.given, self.places, strict=True):
            if signal.prior is not None:
                widths[place] = signal.prior
        widths[widths.size - self.nuisance.shape[1] :] = 1.0
        return widths

    @cached_property
    def gram(self) -> Array:
        return _with_priors(self.products, self.widths)

    @cached_property
    def terms(self) -> Array:
        root = np.sqrt(self.gram.diagonal()[:-1])
        return np.linalg.solve(self.gram[:-1, :-1] / root / root[:, None], self.gram[:-1, -1] / root) / root

    @cached_property
    def signals(self) -> list[Signal]:
        """The signals with their fitted terms."""
        pairs = zip(self.given, self.places, strict=True)
        return [
            own._replace(shape=Shape(own.shape.nharm, own.shape.eclipses, self.terms[place])) for own, place in pairs
        ]

    @property
    def means(self) -> Array:
        return self.terms[: self.points.members.shape[1]] + self.points.mean

    @property
    def fitted_nuisance(self) -> Array:
        return self.nuisance @ self.terms[self.terms.size - self.nuisance.shape[1] :]

    @cached_property
    def values(self) -> list[Array]:
        """Each fitted signal at the points."""
        pairs = zip(self.signals, self.designs, strict=True)
        return [signal.gain(self.points) * (design @ signal.shape.terms) for signal, design in pairs]

    @cached_property
    def residuals(self) -> Array:
        return self.points.value - self.points.members @ self.means - sum(self.values) - self.fitted_nuisance

    @cached_property
    def chi2(self) -> float:
        return float(np.sum((self.white[:, -1] - self.white[:, :-1] @ self.terms) ** 2)) + 1e-300

    @cached_property
    def cost(self) -> float:
        """The penalty from the priors on the eclipses' ingress and on the gains, in units of χ²."""
        ingress = np.log([eclipse.ingress for signal in self.given for eclipse in signal.shape.eclipses])
        gains = sum(np.sum((signal.gains - 1) ** 2) for signal in self.given)
        return float(ingress @ ingress / _INGRESS_PRIOR**2 + gains / _GAIN_PRIOR**2)

    def evidence_with(self, priors: Array) -> Array:
        """Return the log marginal likelihood, up to a constant, with each row as the first signal's `prior`."""
        widths = np.tile(self.widths, (len(priors), 1))
        widths[:, self.places[0]] = priors
        root = np.einsum("...ii->...i", np.linalg.cholesky(_with_priors(self.products, widths)))
        return -np.log(root[:, :-1] * widths).sum(axis=1) - root[:, -1] ** 2 / 2

    def held_out(self, starts: Array) -> Array:
        """Return each point's whitened residual from a fit that leaves out its block. Blocks begin at `starts`."""
        blocks = np.split(self.white, starts[1:])
        gram = self.gram - np.array([block.T @ block for block in blocks])
        terms = np.linalg.solve(gram[:, :-1, :-1], gram[:, :-1, -1:])[..., 0]
        return np.concatenate([block[:, -1] - block[:, :-1] @ own for block, own in zip(blocks, terms, strict=True)])


class Step:
    """A Gauss-Newton step from a linear fit. Its parameters are the fit's terms, and then each signal's `_Moves`."""

    def __init__(self, linear: Linear) -> None:
        self.linear, points, gram = linear, linear.points, linear.gram
        each = list(map(partial(_Moves.of, points), linear.signals, linear.designs))
        self.moves = moves = _Moves(*(np.concatenate(own, axis=-1) for own in zip(*each, strict=True)))
        self.sizes = [own.longest.size for own in each]
        # The priors are weighed against the noise that the residuals show, which may not be the stated one.
        level, slopes = linear.chi2 / points.time.size, points.whitened(moves.columns)
        cross, prior = linear.white.T @ slopes, level * moves.widths**-2.0
        own = (1 + 1e-13 * np.eye(prior.size)) * (slopes.T @ slopes) + np.diag(prior)
        first, whole = linear.terms.size, np.empty((linear.terms.size + prior.size,) * 2)
        whole[:first, :first], whole[first:, first:] = gram[:-1, :-1], own
        whole[:first, first:], whole[first:, :first] = cross[:-1], cross[:-1].T
        self.white, self.covariance = np.hstack([linear.white[:, :-1], slopes]), _inverse(whole)
        self.steps = self.covariance[first:] @ np.append(gram[:-1, -1], cross[-1] + prior * moves.wanted)
        self.gain = float(np.sum(self.steps**2 / np.diag(self.covariance)[first:]) / level)
        self.share = float(1 / np.abs(self.steps / moves.longest).max(initial=1.0))  # the longest step allowed

    def moved(self, share: float) -> list[Signal]:
        """Return the signals after this share of the step."""
        steps = (share * self.steps[first:stop] for first, stop in pairwise(accumulate(self.sizes, initial=0)))
        return list(map(partial(moved, self.linear.points), self.linear.signals, steps))

    @cached_property
    def places(self) -> list[Array]:
        """The indices of each signal's parameters: its terms, and then its moves."""
        ends = pairwise(accumulate(self.sizes, initial=self.linear.terms.size))
        return [
            np.array([*range(own.start, own.stop), *range(*moves)])
            for own, moves in zip(self.linear.places, ends, strict=True)
        ]

    @cached_property
    def widths(self) -> Array:
        """The width of each parameter's prior."""
        return np.append(self.linear.widths, self.moves.widths)

    @property
    def evidence(self) -> float:
        """The log marginal likelihood in Laplace's approximation, up to a constant (MacKay 1992)."""
        linear = self.linear
        occam = np.linalg.slogdet(self.covariance / np.outer(self.widths, self.widths))[1]
        penalty = linear.cost + np.sum((linear.terms / linear.widths) ** 2)
        return float(occam - linear.chi2 - penalty - linear.points.log_determinant) / 2


def solve(points: Points, signals: Sequence[Signal]) -> Solution:
    """Fit the terms of the signals' shapes, their eclipses and their frequencies, all together.

    Where the points' true variance differs from that of their weights, the sandwich covariance is used (White 1980,
    Econometrica 48, 817).
    """
    best, size = Linear.of(points, signals), points.time.size
    for _ in range(_MOST_STEPS):
        step = Step(best)
        share = step.share
        while step.gain * share > _CHI2_TOLERANCE:  # Shorten the step until it improves the fit.
            tried = Linear.of(points, step.moved(share))
            if (gained := size * np.log(best.chi2 / tried.chi2) + best.cost - tried.cost) > 0:
                break
            share /= 3
        else:
            break
        if gained < _CHI2_TOLERANCE and share < 1:
            break
        best = tried
    covariance = step.covariance
    if np.ndim(points.spread):
        influence = step.white @ covariance * np.sqrt(np.reshape(points.spread, (-1, 1)))
        covariance = influence.T @ influence
    order = np.concatenate([np.arange(best.means.size), *step.places])
    score = float(score_of(best.chi2, size, order.size)) + best.cost
    return Solution(best.signals, best.means, best.residuals, covariance[np.ix_(order, order)], score)
