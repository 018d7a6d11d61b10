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
# An eclipse has at most this many terms, which fit the brightest Kepler binaries to within their own changes from orbit
# to orbit.
_MOST_TERMS = 16
# The box search has two phase bins for each point, up to the first number. Its widths grow by the second.
_MOST_BINS, _WIDTH_STEP = 2**13, 1.5
_ROUGH_CHI2 = CLEAR_POWER / 4  # Shapes are compared after fits to this tolerance, which is half the price of a term.
_ROUNDS = 3  # The shapes and the noise are fitted alternately until the shapes stay, or for this many rounds.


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
    scores = nested_scores(points, gain * fixed, gain * Shape(0, (eclipse._replace(order=most),)).columns(phase), 1)
    return eclipse._replace(order=1 + int(scores[1:].argmin()))


def _boxes(phase: Array, values: Array, weight: Array) -> list[Eclipse]:
    """Return a trial eclipse at the best-fitting box of each width (Kovács, Zucker & Mazeh 2002, A&A 391, 369)."""
    nbin, boxes = min(2 * phase.size, _MOST_BINS), []
    bins, excess = (phase % 1 * nbin).astype(int) % nbin, weight * (values - np.average(values, weights=weight))
    binned = np.tile([np.bincount(bins, summed, nbin) for summed in (excess, weight, None)], 2)
    running = np.cumsum(np.hstack([np.zeros((3, 1)), binned]), axis=1)
    for width in np.unique((nbin / 3 / _WIDTH_STEP ** np.arange(np.log(nbin / 6) / np.log(_WIDTH_STEP))).astype(int)):
        total, inside, count = running[:, width : width + nbin] - running[:, :nbin]
        is_split = np.minimum(count, weight.size - count) >= FEWEST_DIPS
        power = is_split * total**2 / np.maximum(inside * (1 - inside / weight.sum()), 1e-300)
        if power[start := power.argmax()]:
            # The box shrinks to the points that it holds, and is then about as wide as the eclipse at half its depth.
            first, last = start + np.flatnonzero(binned[2, start : start + width])[[0, -1]]
            half_width = min(float(last + 1 - first) / nbin / (2 - FIRST_INGRESS), WIDEST)
            boxes.append(Eclipse(float(first + last + 1) / (2 * nbin), half_width, FIRST_INGRESS, 1))
    return boxes


def _strongest_box(
    points: Points, phase: Array, left: Array, known: tuple[Eclipse, ...]
) -> tuple[float, Eclipse | None]:
    """Return the fall of χ² and the eclipse, if any, that best fits the residuals outside the `known` ones.

    The box search assumes white noise, which favours narrow boxes in red noise, so widths are compared by likelihood.
    """
    free = ~Shape(0, known).columns(phase).any(axis=1)
    if free.sum() < _POINTS_PER_TERM:
        return 0.0, None
    if not (boxes := _boxes(phase[free], points.kalman.detrended(left)[0][free], 1 / points.white[free])):
        return 0.0, None
    white = points.whitened(np.column_stack([np.ones(left.size), left, Shape(0, tuple(boxes)).columns(phase)]))
    gram = white.T @ white
    gram = gram[1:, 1:] - np.outer(gram[0, 1:], gram[0, 1:]) / (gram[0, 0] + 1e-300)
    power = left.size * gram[0, 1:] ** 2 / np.maximum(gram[0, 0] * np.diag(gram)[1:], 1e-300)
    return float(power.max()), boxes[power.argmax()]


def _fit_with_eclipses(points: Points, signal: Signal) -> Solution:
    """Return the best fit of a signal with eclipses, alternately choosing its numbers of terms and refitting it."""
    best = solve(points, [signal], _ROUGH_CHI2)
    for _ in range(MOST_TRIES):
        (signal,) = best.signals
        eclipses = tuple(_terms_needed(points, signal, number) for number in range(len(signal.shape.eclipses)))
        shape = Shape(_harmonics_needed(points, signal, 0, _HARMONICS_WITH_ECLIPSES), eclipses)
        if (shape.nharm, shape.eclipses) == (signal.shape.nharm, signal.shape.eclipses):
            break
        if (tried := solve(points, [signal._replace(shape=shape)], _ROUGH_CHI2)).score >= best.score:
            break
        best = tried
    return best


def _eclipsing(points: Points, signal: Signal, box: Eclipse | None) -> list[Solution]:
    """Return the fits with one eclipse and with two, starting from the signal's own eclipses or else from a `box`."""
    fits = [_fit_with_eclipses(points, signal._replace(shape=Shape(0, (box,))) if box else signal)]
    (signal,), (first, *others) = fits[0].signals, fits[0].signals[0].shape.eclipses
    if others:
        return [*fits, solve(points, [signal._replace(shape=Shape(signal.shape.nharm, (first,)))], _ROUGH_CHI2)]
    power, box = _strongest_box(points, signal.phase, fits[0].residuals, (first,))
    # The harmonics may have hidden a shallow secondary eclipse, which most binaries have half a cycle later.
    starts = [first._replace(centre=first.centre + 0.5, order=1), *([box] if box and power > 3 * LINE_POWER else [])]
    for start in starts[:1] if starts[-1].overlaps(starts[0]) else starts:
        fits.append(
            _fit_with_eclipses(points, signal._replace(shape=Shape(min(signal.shape.nharm, 2), (first, start))))
        )
    return fits


def best_shape(points: Points, signal: Signal, smooth: int, is_new: bool = True) -> Solution:
    """Return the fit of a Fourier series of `smooth` harmonics or of a shape with eclipses, whichever scores better.

    Eclipses are tried if the dip that the harmonics leave could pay for one. If the signal `is_new`, the price of the
    harmonics that they may replace counts too.
    """
    fits = [solve(points, [signal._replace(shape=Shape(smooth))], _ROUGH_CHI2)]
    if signal.shape.eclipses:
        fits += _eclipsing(points, signal, None)
    else:
        power, box = _strongest_box(points, signal.phase, fits[0].residuals, ())
        if box and power + CLEAR_POWER * smooth * is_new > _price_of(box) + CLEAR_POWER:
            flat = points.value - points.members @ np.linalg.lstsq(points.members, points.value)[0]
            power, box = _strongest_box(points, signal.phase, flat, ())
            fits += _eclipsing(points, signal, box) if box and power > LINE_POWER else []
    return min(fits, key=_score_of_a_choice)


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
        found = best_shape(alone, signal, smooth, is_new)
        (signals[place],), residuals = found.signals, found.residuals
    return solve(points, signals) if signals[1:] else found


def most_starting_harmonics(points: Points, signals: int) -> int:
    """Return the most harmonics that each of some signals may have at the start of their joint fit."""
    return max(points.time.size // (2 * _POINTS_PER_TERM * signals), 1)


def fit_shapes(points: Points, signals: Sequence[Signal], is_fixed: bool = False) -> tuple[Solution, Points]:
    """Return the joint fit, and the points with the noise of its residuals. Shapes are chosen unless `is_fixed`."""
    # The frequencies stay fixed until the shapes are chosen, since fitting only the first harmonic of a narrow eclipse
    # would bias them.
    found = solve(points, signals if is_fixed else [each.pinned() for each in signals])
    # The first noise holds the slow variations that were not named, such as spots. An eclipse is not yet fitted.
    phases = [each.phase for each in found.signals]
    points = points.with_noise_of(found.residuals, len(found.covariance), np.zeros(points.time.size), phases)
    for done in range(_ROUNDS):
        before = [(signal.shape.nharm, signal.shape.size) for signal in found.signals]
        found = solve(points, found.signals) if is_fixed else reshaped(points, found, signals, not done)
        depth = np.sum([signal.shape.depth(signal.phase) for signal in found.signals], axis=0)
        points = points.with_noise_of(found.residuals, len(found.covariance), depth)
        if before == [(signal.shape.nharm, signal.shape.size) for signal in found.signals]:
            break
    return solve(points, found.signals), points
