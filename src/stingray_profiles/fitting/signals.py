"""This module fits signals to the points of a light curve, or to the folded profiles of photons."""

import math
from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple

import numpy as np

from .._base import Array, InputError, warn
from ..inputs import Dataset, Photons
from ..inputs.units import exact
from ..profiles.folding import Phased
from ..profiles.local_noise import FOLDED_HARMONICS, shown_noise
from ..timing.rotation import Rotation
from .choice import best_shape, fit_shapes
from .least_squares import Signal, Solution, solve
from .points import MOST_POINTS, Points
from .shape import Shape
from .stacks import folded
from .summary import Summary

# The frequency is refined only if the data span more than this many cycles.
_FEWEST_CYCLES = 1.0
# These are the folds' numbers of time intervals (up to twice as many if there are gaps), of bins and of harmonics.
_PARTS, _NBIN, _MOST_HARMONICS = 24, 1024, 128
_DRIFT_SIGMAS = 4.0  # A further derivative must exceed so many errors, which allows for errors that are 15 % too small.
_REFOLDS = 3


class Start(NamedTuple):
    """An ephemeris to start from, and how many of its frequency and its derivatives are refined."""

    rotation: Rotation  # its epoch is the origin of the data, and it has no timing model
    refined: int


class Fitted(NamedTuple):
    """The refined ephemeris and the summary of one fitted signal."""

    rotation: Rotation
    summary: Summary


class Outcome(NamedTuple):
    """The result of a joint fit: all the fitted signals, and the mean of each group."""

    signals: list[Fitted]
    means: Array


class _FoldedOutcome(NamedTuple):
    """The result of fitting one signal to its folded profiles."""

    signal: Fitted
    level: float  # the mean rate or flux
    drifts: bool  # whether one more derivative of the frequency would be significant


def _phase_derivatives(time: Array, start: Start, span: float) -> Array:
    count = start.refined if span * float(start.rotation.terms[1]) > _FEWEST_CYCLES else 0
    return time[:, None] ** np.arange(1, count + 1) / [math.factorial(order) for order in range(1, count + 1)]


def _with_changes(rotation: Rotation, changes: Array) -> Rotation:
    steps = [Fraction(0), *map(exact, changes), *[Fraction(0)] * (len(rotation.terms) - 1 - changes.size)]
    return replace(rotation, terms=tuple(map(sum, zip(rotation.terms, steps, strict=True))))  # type: ignore[arg-type]


def _summaries(found: Solution) -> list[Summary]:
    ends = found.means.size + np.cumsum([0, *(each.size for each in found.signals)])
    return [
        Summary(signal.shape, found.covariance[first:stop, first:stop], signal.shape.covered(signal.phase))
        for signal, first, stop in zip(found.signals, ends, ends[1:], strict=False)
    ]


def fit_signals(data: Dataset, starts: Sequence[Start], nharm: int | None, exposure: bool) -> Outcome:
    """Fit the signals with `nharm` harmonics each or, if that is None, with the shapes that the data support."""
    if isinstance(data, Photons) or data.time.size > MOST_POINTS:
        found = [_fit_folded_profiles(data, start, nharm, exposure) for start in starts]
        _warn_of_drifts([each.drifts for each in found])
        return Outcome([each.signal for each in found], np.full(data.group_count, found[0].level))
    points, most = Points.of(data), max(data.time.size // (10 * len(starts)), 1)
    signals = [
        Signal(
            each.rotation.cycles(data.origin, data.time)[1],
            _phase_derivatives(data.time, each, data.span),
            Shape(nharm or min(each.rotation.nharm or 1, most)),
        )
        for each in starts
    ]
    if (needed := data.group_count + sum(each.size for each in signals)) >= data.time.size:
        raise InputError(f"There are {data.time.size} points, too few for the {needed} parameters of this fit.")
    solution, points = fit_shapes(points, signals, is_fixed=nharm is not None)
    rotations = [
        _with_changes(start.rotation, each.changes) for start, each in zip(starts, solution.signals, strict=True)
    ]
    lines = [
        float(rotation.terms[1]) * np.arange(1, min(each.shape.harmonics().size, 2 * FOLDED_HARMONICS) + 1)
        for rotation, each in zip(rotations, solution.signals, strict=True)
    ]
    levels = points.levels(solution.residuals, np.concatenate(lines), np.concatenate(lines))
    own = np.split(levels, np.cumsum([each.size for each in lines])[:-1])
    summaries = map(Summary.in_noise, _summaries(solution), own)
    _warn_of_drifts(_drifts(points, solution, own))
    return Outcome(list(map(Fitted, rotations, summaries)), solution.means)


def _drifts(points: Points, solution: Solution, levels: list[Array], variance: Array | None = None) -> list[bool]:
    """Return for each signal whether one more derivative of its frequency would be significant."""
    freer = [
        Signal(each.phase, np.column_stack([each.levers, each.levers[:, -1:] * points.time[:, None]]), each.shape)
        for each in solution.signals
    ]
    if 2 * sum(each.size for each in freer) > points.time.size:
        return [False] * len(freer)  # The noise is not known well enough.
    found = solve(points, freer, variance)
    summaries = map(Summary.in_noise, _summaries(found), levels)
    return [
        bool(signal.changes.size and abs(signal.changes[-1]) > _DRIFT_SIGMAS * summary.changes[:, -1].std())
        for signal, summary in zip(found.signals, summaries, strict=True)
    ]


def _warn_of_drifts(drifts: list[bool]) -> None:
    if unsteady := [str(number) for number in np.flatnonzero(drifts)]:
        warn(
            f"The period in row {', '.join(unsteady)} is not steady, so the errors of the period and the epochs are "
            "too small. To measure the change, use arrival_times and fit_timing, or 'time' on the command line."
        )


def _edges(data: Dataset, frequency: float) -> Array:
    """Return the edges of intervals with equal numbers of points, with further edges at the longest gaps.

    The number of intervals is limited, so that they last at least a cycle on average before the gaps split them.
    """
    count, time = int(np.clip(data.span * frequency / 2, 1, _PARTS)), data.time
    steps = np.diff(time)
    gaps = np.flatnonzero(steps > max(data.span / (4 * _PARTS) ** 2, 1 / frequency, 50 * steps.mean()))
    rows = np.append(np.arange(count) * time.size // count, 1 + gaps[np.argsort(-steps[gaps])[:_PARTS]])
    return np.append(np.unique(time[rows]), time[-1])


def _fit_folded_profiles(data: Dataset, start: Start, nharm: int | None, exposure: bool) -> _FoldedOutcome:
    """Fit one signal to its folded profiles in several time intervals.

    Other signals average out of these profiles.
    """
    rotation, edges = start.rotation, _edges(data, float(start.rotation.terms[1]))
    for _ in range(_REFOLDS):
        phased = Phased.unchecked(data, rotation)
        stack, middle, level, unit = folded(phased, edges, _NBIN, exposure)
        is_named = data.named_noise and data.noise.is_white
        noise = None if is_named else shown_noise(phased, FOLDED_HARMONICS, None)
        levels, whole = np.ones(1) if noise is None else noise.level, np.zeros(1, int)
        template = stack.joined(whole).whitened(levels).template(np.zeros(1), np.ones(1), _MOST_HARMONICS)[0]
        interval, column = np.nonzero(stack.exposure)
        norm = (stack.norms[:, None] * stack.exposure / stack.exposure.sum(axis=1, keepdims=True))[interval, column]
        interval, column, norm = (each[norm > 0] for each in (interval, column, norm))
        variance = np.einsum("ncb,c->nb", stack.counts, stack.weights**2)[interval, column] * (unit / norm) ** 2
        value, white, time = unit * stack.scores[interval, column] / norm, unit**2 / norm, middle[interval]
        points = Points(time, value, white, np.zeros(time.size, int), white, "stated")
        levers = _phase_derivatives(time, start, data.span * (edges.size > 1 + start.refined))
        signal = Signal((column + 0.5) / _NBIN, levers, Shape(nharm or template.size))
        solution = solve(points, [signal if nharm else best_shape(points, signal, template.size)], variance)
        rotation, (summary,) = _with_changes(rotation, solution.signals[0].changes), _summaries(solution)
        if np.all(np.abs(solution.signals[0].changes) <= summary.changes.std(axis=0)):
            break
    # One more derivative can be measured only if there is an interval to spare.
    drifts = edges.size > 2 + start.refined and _drifts(points, solution, [levels], variance)[0]
    return _FoldedOutcome(Fitted(rotation, summary.in_noise(levels)), level + float(solution.means[0]), drifts)
