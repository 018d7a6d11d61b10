"""This module chooses each signal's shape: its number of harmonics, and whether eclipses describe it better."""

from collections.abc import Sequence
from dataclasses import replace
from itertools import pairwise

import numpy as np

from .._base import Array
from ..stats.thresholds import CLEAR_POWER, DECISIVE_ODDS, FEWEST_DIPS, LINE_POWER, MOST_EMPTY_HARMONICS, MOST_TRIES
from .eclipse import FIRST_INGRESS, WIDEST, Eclipse
from .points import Points
from .shape import Shape
from .solve import Signal, Solution, nested_scores, solve

# This many harmonics resolve 1 % of a cycle. A narrower feature is fitted as an eclipse.
_MOST_HARMONICS = 64
# Each harmonic or eclipse term needs this many points, so that most of the data are left to judge the fit.
_POINTS_PER_TERM = 5
# A shape with eclipses has at most this many harmonics, for ellipsoidal variation, reflection and spots.
_HARMONICS_WITH_ECLIPSES = 6
_MOST_ECLIPSES = 2  # a primary and a secondary
# An eclipse has at most this many terms, which fit the brightest Kepler binaries to within their own changes from orbit
# to orbit.
_MOST_TERMS = 16
# The box search tries this many starting phases and this many widths. The widths are a factor of 1.5 apart.
_BOXES, _WIDTHS = 2**13, 20
_ROUNDS = 3  # The shapes and the noise are fitted alternately for this many rounds.


def _harmonics_needed(points: Points, signal: Signal, least: int = 1, most: int = _MOST_HARMONICS) -> int:
    """Return the number of harmonics with the best penalised likelihood, when fitted together with any eclipses.

    More harmonics are tried until the upper half of those tried is not needed.
    """
    shape, phase, nharm, tried = signal.shape, signal.phase, 0, 0
    gain = signal.gain(points)[:, None]
    eclipses = gain * np.hstack([Shape(0, shape.eclipses).columns(phase), shape.moves(phase)])
    most = int(np.clip((points.time.size - eclipses.shape[1]) // _POINTS_PER_TERM, least, most))
    while not tried or (2 * nharm > tried < most):
        tried = min(max(4 * tried, 4, 2 * shape.nharm), most) or 1
        scores = nested_scores(points, eclipses, gain * Shape(tried).columns(phase), 2)[least:]
        changes = np.diff(scores, prepend=scores[0]).clip(-MOST_EMPTY_HARMONICS * CLEAR_POWER)
        nharm = least + int(np.cumsum(changes).argmin())
    return nharm


def _terms_needed(points: Points, signal: Signal, number: int) -> Eclipse:
    """Return eclipse `number` with the number of terms that has the best penalised likelihood.

    The comparison allows the centre, width and ingress of each eclipse to change too.
    """
    shape, phase = signal.shape, signal.phase
    eclipse, others = shape.eclipses[number], shape.eclipses[:number] + shape.eclipses[number + 1 :]
    most = int(np.clip(eclipse.holds(phase).sum() // _POINTS_PER_TERM, 1, _MOST_TERMS))
    fixed = np.hstack([Shape(shape.nharm, others).columns(phase), shape.moves(phase)])
    gain = signal.gain(points)[:, None]
    scores = nested_scores(points, gain * fixed, gain * eclipse._replace(order=most).columns(phase), 1)
    return eclipse._replace(order=1 + int(scores[1:].argmin()))


def _boxes(phase: Array, values: Array, weight: Array) -> list[Eclipse]:
    """Return a trial eclipse at the best-fitting box of each width (Kovács, Zucker & Mazeh 2002, A&A 391, 369)."""
    bins, found = (phase % 1 * _BOXES).astype(int) % _BOXES, []
    each = weight * (values - np.average(values, weights=weight)), weight, np.ones(weight.size)
    sums, weights, counts = (np.append(0, np.cumsum(np.tile(np.bincount(bins, own, _BOXES), 2))) for own in each)
    for width in np.unique(np.geomspace(2, _BOXES / 3, _WIDTHS).astype(int)):
        total, inside, count = (own[width : width + _BOXES] - own[:_BOXES] for own in (sums, weights, counts))
        is_split = np.minimum(count, weight.size - count) >= FEWEST_DIPS
        power = is_split * total**2 / np.maximum(inside * (1 - inside / weight.sum()), 1e-300)
        if power.any():  # A box is about as wide as the eclipse is at half its depth.
            half_width = min(width / _BOXES / (2 - FIRST_INGRESS), WIDEST)
            found.append(Eclipse(float(power.argmax() + width / 2) / _BOXES, half_width, FIRST_INGRESS, 1))
    return found


def _strongest_box(
    points: Points, phase: Array, left: Array, known: tuple[Eclipse, ...]
) -> tuple[float, Eclipse | None]:
    """Return the fall of χ² and the eclipse, if any, that best fits the residuals outside the `known` ones.

    The box search assumes white noise, which favours narrow boxes in red noise, so widths are compared by likelihood.
    """
    free = ~Shape(0, known).columns(phase).any(axis=1)
    if free.sum() < _POINTS_PER_TERM:
        return 0.0, None
    if not (boxes := _boxes(phase[free], points.detrended(left)[0][free], 1 / points.white[free])):
        return 0.0, None
    white = points.whitened(np.column_stack([np.ones(left.size), left, *(each.columns(phase) for each in boxes)]))
    gram = white.T @ white
    gram = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / (gram[0, 0] + 1e-300)
    power = left.size * gram[0, 1:] ** 2 / np.maximum(gram[0, 0] * np.diag(gram)[1:], 1e-300)
    return float(power.max()), boxes[power.argmax()]


def _fit_with_eclipses(points: Points, signal: Signal) -> Solution:
    """Return the best fit of a signal with eclipses, alternately choosing its numbers of terms and refitting it."""
    best = solve(points, [signal])
    for _ in range(MOST_TRIES):
        (signal,) = best.signals
        eclipses = tuple(_terms_needed(points, signal, number) for number in range(len(signal.shape.eclipses)))
        shape = Shape(_harmonics_needed(points, signal, 0, _HARMONICS_WITH_ECLIPSES), eclipses)
        if (shape.nharm, shape.eclipses) == (signal.shape.nharm, signal.shape.eclipses):
            break
        if (tried := solve(points, [signal._replace(shape=shape)])).score >= best.score:
            break
        best = tried
    return best


def _eclipsing(points: Points, signal: Signal) -> list[Solution]:
    """Return the fits with one eclipse and with two, or an empty list if the box search finds none."""
    found, left = list[Solution](), points.value - points.members @ np.linalg.lstsq(points.members, points.value)[0]
    signal = signal._replace(shape=Shape(0))
    for _ in range(_MOST_ECLIPSES):
        known = signal.shape.eclipses
        power, box = _strongest_box(points, signal.phase, left, known)
        starts = [box] if box and power > LINE_POWER * (1 + 2 * len(known)) else []
        # The harmonics may have hidden a shallow secondary eclipse, which most binaries have half a cycle later.
        starts += [each._replace(centre=each.centre + 0.5, order=1) for each in known]
        if not starts:
            break
        shapes = (Shape(min(signal.shape.nharm, 2), (*known, each)) for each in starts)
        found.append(
            min((_fit_with_eclipses(points, signal._replace(shape=each)) for each in shapes), key=_score_of_a_choice)
        )
        (signal,), left = found[-1].signals, found[-1].residuals
    return found


def best_shape(points: Points, signal: Signal, smooth: int, is_new: bool = True) -> Signal:
    """Return the signal as a Fourier series of `smooth` harmonics or as a shape with eclipses, whichever scores better.

    Eclipses are tried if the dip that the harmonics leave could pay for one. If the signal `is_new`, the price of the
    harmonics that they may replace counts too.
    """
    fits = [solve(points, [signal._replace(shape=Shape(smooth))])]
    power, box = (0.0, None) if signal.shape.eclipses else _strongest_box(points, signal.phase, fits[0].residuals, ())
    if signal.shape.eclipses or (box and power + CLEAR_POWER * smooth * is_new > _price_of(box) + CLEAR_POWER):
        fits += _eclipsing(points, signal)
    if signal.shape.eclipses:
        fits.append(_fit_with_eclipses(points, signal))
    return min(fits, key=_score_of_a_choice).signals[0]


def _price_of(eclipse: Eclipse) -> float:
    """Return the penalty on χ² for the many phases and widths from which an eclipse was chosen."""
    return float(2 * np.log(DECISIVE_ODDS / eclipse.half_width))


def _score_of_a_choice(found: Solution) -> float:
    """Return the fit's score plus the price of each eclipse."""
    eclipses, phase = found.signals[0].shape.eclipses, found.signals[0].phase
    if any(eclipse.holds(phase).sum() < FEWEST_DIPS for eclipse in eclipses):
        return np.inf
    if any(first.overlaps(second) for first, second in pairwise(eclipses)):
        # A binary's two eclipses cannot overlap. These describe one asymmetric dip, which has no defined mid-time.
        return np.inf
    return found.score + sum(map(_price_of, eclipses))


def reshaped(points: Points, found: Solution, given: Sequence[Signal], is_new: bool) -> Solution:
    """Choose each signal's shape again and return the joint fit, which refines the same frequencies as `given`."""
    signals = [each._replace(levers=own.levers) for each, own in zip(found.signals, given, strict=True)]
    residuals = found.residuals
    for place, signal in enumerate(signals):
        alone = replace(points, value=residuals + signal.values(points))
        smooth = _harmonics_needed(alone, signal._replace(shape=Shape(signal.shape.nharm)))
        signals[place] = best_shape(alone, signal, smooth, is_new)
        if len(signals) > 1:
            residuals = solve(alone, [signals[place].pinned()]).residuals
    return solve(points, signals)


def fit_shapes(points: Points, signals: Sequence[Signal], is_fixed: bool = False) -> tuple[Solution, Points]:
    """Return the joint fit, and the points with the noise of its residuals. Shapes are chosen unless `is_fixed`."""
    # The frequencies stay fixed until the shapes are chosen, since fitting only the first harmonic of a narrow eclipse
    # would bias them.
    found = solve(points, signals if is_fixed else [each.pinned() for each in signals])
    # The first noise holds the slow variations that were not named, such as spots. An eclipse is not yet fitted.
    phases = [each.phase for each in found.signals]
    points = points.with_noise_of(found.residuals, len(found.covariance), np.zeros(points.time.size), phases)
    for done in range(_ROUNDS):
        found = solve(points, found.signals) if is_fixed else reshaped(points, found, signals, not done)
        depth = np.sum([each.shape.depth(each.phase) for each in found.signals], axis=0)
        points = points.with_noise_of(found.residuals, len(found.covariance), depth)
    return solve(points, found.signals), points
