"""This module fits several periodic signals jointly to a light curve, by Gauss-Newton steps on the whitened data."""

import math
from collections.abc import Sequence
from functools import cached_property
from itertools import accumulate, pairwise
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..kernels.cholesky import inverse_root, with_each_prior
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
_LONGEST_MOVES = 0.25, 0.2, 0.5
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


def _wide(points: Points) -> float:
    return _PRIOR_WIDTH_IN_RANGES * (points.range or 1.0)


def nested_scores(points: Points, fixed: Array, nested: Array, step: int) -> Array:
    """Return the scores of fits of the `fixed` columns plus the first 0, `step`, 2 × `step`, … `nested` columns."""
    white = points.whitened(np.hstack([points.members, fixed, nested, (points.value - points.mean)[:, None]]))
    first, gram = points.members.shape[1] + fixed.shape[1], white.T @ white
    root = inverse_root(gram, np.full(len(gram) - 1, _wide(points)) ** -2.0)
    left = white[:, -1] - white[:, :-1] @ ((along := root @ gram[-1, :-1]) @ root)
    chi2 = np.cumsum(np.append(along**2, left @ left)[::-1])[::-1][first::step]
    return score_of(chi2, points.time.size, first + step * np.arange(chi2.size))


def moved(points: Points, signal: Signal, steps: Array) -> Signal:
    """Return a signal after these steps in the moves of its eclipses, in its `changes` and in its gains."""
    shape, first = signal.shape, MOVES * len(signal.shape.eclipses)
    changes, gains = steps[first : first + signal.levers.shape[1]], steps[first + signal.levers.shape[1] :]
    if first:
        shape = Shape(
            shape.nharm, tuple(map(Eclipse.moved, shape.eclipses, steps[:first].reshape(-1, MOVES))), shape.terms
        )
    changes = changes + signal.changes if signal.changes.size else changes
    gains = signal.gains + points.gain_basis @ gains if gains.size else signal.gains
    return Signal(signal.start, signal.levers, shape, changes, gains)


class Linear:
    """The linear fit of the groups' means and the signals' terms, with the frequencies and the eclipses held fixed.

    Its columns are those of the means, of each signal and of the `nuisance` terms, and last the values. `priors` holds
    the widths of the Gaussian priors of each signal's terms. A nuisance term's is 1, and any other term's
    is `width`, which by default is very wide.
    """

    def __init__(
        self,
        points: Points,
        signals: Sequence[Signal],
        priors: Sequence[Array] = (),
        nuisance: Array | None = None,
        width: float | None = None,
    ) -> None:
        ends = list(accumulate((signal.shape.size for signal in signals), initial=points.members.shape[1]))
        self.points, self.given, self.places = points, signals, list(map(slice, ends, ends[1:]))
        self.columns = np.empty((points.time.size, ends[-1] + 1 + (0 if nuisance is None else nuisance.shape[1])))
        self.columns[:, : ends[0]], self.columns[:, -1] = points.members, points.value - points.mean
        self.widths = np.full(self.columns.shape[1] - 1, width or _wide(points))
        for signal, place in zip(signals, self.places, strict=True):
            signal.shape.fill(signal.phase, self.columns, place.start)
            if signal.gains.size > 1:
                self.columns[:, place] *= signal.gain(points)[:, None]
        for widths, place in zip(priors, self.places, strict=False):
            self.widths[place] = widths
        if nuisance is not None:
            self.columns[:, ends[-1] : -1], self.widths[ends[-1] :] = nuisance, 1.0
        self.white = points.whitened(self.columns)
        self.gram = self.white.T @ self.white
        self._solve()

    def _solve(self) -> None:
        self.root = inverse_root(self.gram, self.widths**-2.0)
        self.terms = self.root @ self.gram[-1, :-1] @ self.root
        self._weights = np.concatenate([-self.terms, (1.0,)])  # These combine the columns into the residuals.
        left = self.white @ self._weights
        self.chi2 = float(left @ left) + 1e-300

    def choose_prior(self, widths: Array, log_prior: Array) -> Array:
        """Refit with the likeliest row of `widths` as the first signal's prior, and return each row's log odds."""
        every = self.widths[None].repeat(len(widths), axis=0)
        every[:, self.places[0]] = widths
        occam, chi2 = with_each_prior(self.gram[None], every**-2.0)
        odds = log_prior + occam[0, -1] - chi2[0, -1] / 2
        self.widths = every[odds.argmax()]
        self._solve()
        return odds

    @cached_property
    def signals(self) -> list[Signal]:
        """The signals with their fitted terms."""
        return [
            Signal(start, levers, Shape(shape.nharm, shape.eclipses, self.terms[place]), changes, gains)
            for (start, levers, shape, changes, gains), place in zip(self.given, self.places, strict=True)
        ]

    @property
    def means(self) -> Array:
        return self.terms[: self.points.members.shape[1]] + self.points.mean

    def values(self, place: slice) -> Array:
        """Return the part of the fit that comes from some of its columns."""
        return self.columns[:, place] @ self.terms[place]

    @property
    def residuals(self) -> Array:
        return self.columns @ self._weights

    @property
    def cost(self) -> float:
        """The penalty from the priors on the eclipses' ingress and on the gains, in units of χ²."""
        ingress = sum(math.log(eclipse.ingress) ** 2 for signal in self.given for eclipse in signal.shape.eclipses)
        gains = sum((gain - 1) ** 2 for signal in self.given for gain in signal.gains.tolist())
        return ingress / _INGRESS_PRIOR**2 + gains / _GAIN_PRIOR**2

    def held_out(self, starts: Array) -> Array:
        """Return each point's whitened residual from a fit that leaves out its block. Blocks begin at `starts`."""
        left = []
        for block in np.split(self.white, starts[1:]):
            root = inverse_root(gram := self.gram - block.T @ block, self.widths**-2.0)
            left.append(block[:, -1] - block[:, :-1] @ (root @ gram[-1, :-1] @ root))
        return np.concatenate(left)


def _moves(points: Points, signal: Signal, design: Array, out: Array) -> list[tuple[float, float, float]]:
    """Fill the columns of `out` with a fitted signal's derivatives by its nonlinear parameters, as `moved` orders them.

    `design` holds the columns of its terms. For each parameter, the result is the longest step that is allowed, the
    width of its Gaussian prior, and the step to the peak of that prior.
    """
    shape, basis, limits = signal.shape, points.gain_basis, []
    values, slope = design @ shape.terms, design @ shape.advance()[: design.shape[1]]
    if first := MOVES * len(shape.eclipses):
        out[:, :first] = shape.moves(signal.phase)
        if basis.size:
            out[:, :first] *= signal.gain(points)[:, None]
    for number, eclipse in enumerate(shape.eclipses):
        slope -= out[:, MOVES * number]
        centre, half_width, ingress = _LONGEST_MOVES
        limits += [(step, _PRIOR_WIDTH_IN_STEPS * step, 0.0) for step in (centre * eclipse.half_width, half_width)]
        limits.append((ingress, _INGRESS_PRIOR, -math.log(eclipse.ingress)))
    harmonic = max(math.sqrt(slope @ slope / (values @ values + 1e-300)) / (2 * np.pi), 1.0)
    for lever in signal.levers.T:
        out[:, len(limits)], step = slope * lever, _LONGEST_STEP / harmonic / float(np.abs(lever).max())
        limits.append((step, 100 * step, 0.0))
    if basis.size:
        out[:, len(limits) :] = (values / signal.gain(points))[:, None] * basis[points.group]
        limits += [(1.0, _GAIN_PRIOR, wanted) for wanted in ((1 - signal.gains * np.ones(len(basis))) @ basis).tolist()]
    return limits


class Step:
    """A Gauss-Newton step from a linear fit. Its parameters are the fit's terms, and then each signal's `_moves`."""

    def __init__(self, linear: Linear) -> None:
        self.linear, points, first = linear, linear.points, linear.terms.size
        ends = list(accumulate((signal.size(points) - signal.shape.size for signal in linear.given), initial=0))
        self._moves, slopes, limits = list(map(slice, ends, ends[1:])), np.empty((points.time.size, ends[-1])), []
        for signal, terms, moves in zip(linear.signals, linear.places, self._moves, strict=True):
            limits += _moves(points, signal, linear.columns[:, terms], slopes[:, moves])
        longest, widths, wanted = np.array(limits).reshape(-1, 3).T
        self.widths, self._slopes = np.concatenate([linear.widths, widths]), points.whitened(slopes)
        cross, gram = self._slopes.T @ linear.white, np.empty((self.widths.size,) * 2)  # Only its lower half is read.
        gram[:first, :first], gram[first:, :first] = linear.gram[:-1, :-1], cross[:, :-1]
        gram[first:, first:] = self._slopes.T @ self._slopes
        # The priors are weighed against the noise that the residuals show, which may not be the stated one.
        level, precision = linear.chi2 / points.time.size, self.widths**-2.0
        precision[first:] *= level
        self.root = inverse_root(gram, precision)
        self.covariance = self.root.T @ self.root
        pull = np.concatenate([linear.gram[-1, :-1], cross[:, -1] + precision[first:] * wanted])
        along = self.root[first:] @ pull
        self.steps, self.gain = along @ self.root[first:, first:], float(along @ along) / level  # the fall of χ²
        self.share = 1 / max([1.0, *np.abs(self.steps / longest).tolist()])  # the longest step allowed

    def moved(self, share: float) -> list[Signal]:
        """Return the signals after this share of the step."""
        points, steps = self.linear.points, share * self.steps
        return [moved(points, signal, steps[own]) for signal, own in zip(self.linear.signals, self._moves, strict=True)]

    @cached_property
    def white(self) -> Array:
        """The whitened derivatives of the fit by each parameter (columns)."""
        return np.concatenate([self.linear.white[:, :-1], self._slopes], axis=1)

    @cached_property
    def places(self) -> list[Array]:
        """The indices of each signal's parameters: its terms, and then its moves."""
        first = self.linear.terms.size
        return [
            np.array([*range(terms.start, terms.stop), *range(first + moves.start, first + moves.stop)], int)
            for terms, moves in zip(self.linear.places, self._moves, strict=True)
        ]

    @property
    def evidence(self) -> float:
        """The log marginal likelihood in Laplace's approximation, up to a constant (MacKay 1992)."""
        linear, scaled = self.linear, self.linear.terms / self.linear.widths
        misfit = linear.chi2 + linear.cost + scaled @ scaled + linear.points.kalman.log_determinant
        return float(np.log(self.root.diagonal() / self.widths).sum() - misfit / 2)


def covariance_of(points: Points, white: Array, root: Array) -> Array:
    """Return the covariance of a fit to points whose true variance differs from that of their weights.

    `white` holds the fit's whitened derivatives, and `root` its `inverse_root`. This is the sandwich estimate (White
    1980, Econometrica 48, 817).
    """
    influence = white @ root.T @ root * np.sqrt(np.reshape(points.spread, (-1, 1)))
    return influence.T @ influence


def fourier_fit(points: Points, phase: Array, nharm: int) -> Linear:
    """Return the plain least-squares fit of a Fourier series at these phases, with no priors."""
    return Linear(points, [Signal(phase, np.empty((phase.size, 0)), Shape(nharm))], width=np.inf)


def solve(points: Points, signals: Sequence[Signal], tolerance: float = _CHI2_TOLERANCE) -> Solution:
    """Fit the terms of the signals' shapes, their eclipses and their frequencies, all together."""
    best, size = Linear(points, signals), points.time.size
    for _ in range(_MOST_STEPS):
        step = Step(best)
        share = step.share
        while step.gain * share > tolerance:  # Shorten the step until it improves the fit.
            tried = Linear(points, step.moved(share))
            if (gained := size * np.log(best.chi2 / tried.chi2) + best.cost - tried.cost) > 0:
                break
            share /= 3
        else:
            break
        if gained < tolerance and share < 1:
            break
        best = tried
    covariance = covariance_of(points, step.white, step.root) if np.ndim(points.spread) else step.covariance
    order = np.concatenate([np.arange(best.means.size), *step.places])
    score = float(score_of(best.chi2, size, order.size)) + best.cost
    return Solution(best.signals, best.means, best.residuals, covariance[np.ix_(order, order)], score)
