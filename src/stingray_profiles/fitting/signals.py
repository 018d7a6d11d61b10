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
from ..model.choice import best_shape, fit_shapes, most_starting_harmonics
from ..model.folds import folds_of, is_folded
from ..model.measure import Measured, with_errors
from ..model.points import Points
from ..model.shape import Shape
from ..model.solve import Signal, solve
from ..profiles.folding import Phased
from ..profiles.local_noise import FOLDED_HARMONICS, measured_noise
from ..series.base import Series
from ..series.trial import Trial
from ..stats.thresholds import DECISIVE_ODDS
from ..timing.rotation import Rotation
from .summary import Summary

# The frequency is refined only if the data span more than this many cycles.
_FEWEST_CYCLES = 1.0
_MOST_FOLDED_HARMONICS = 128
_REFOLDS = 3


class Start(NamedTuple):
    """An ephemeris to start from, and how many of its frequency and its derivatives are refined."""

    rotation: Rotation  # its epoch is the origin of the data, and it has no timing model
    refined: int
    reach: float  # how well its frequency is known, in Hz


class Fitted(NamedTuple):
    """The refined ephemeris and the summary of one fitted signal."""

    rotation: Rotation
    summary: Summary
    gains: Array  # each group's amplitude over that of the shape, or one value for all


class Outcome(NamedTuple):
    """The result of a joint fit: all the fitted signals, and the mean of each group."""

    signals: list[Fitted]
    means: Array


def points_of(data: Dataset) -> Points:
    """Return the points of a light curve, in the unit of its flux or, for counts, as rates."""
    points = Points.of(data.series(True), data.noise if data.named_white else None)
    if np.isinf(data.counts):
        return replace(points, value=vars(data)["flux"])
    rate = vars(data)["flux"] / data.weight
    stated = (
        points.stated
        * (np.bincount(data.group, vars(data)["flux"]) / np.bincount(data.group, data.weight))[data.group] ** 2
    )
    return replace(points, value=rate, stated=stated + 1e-300, white=stated + 1e-300)


def _phase_derivatives(time: Array, start: Start, span: float) -> Array:
    count = start.refined if span * float(start.rotation.terms[1]) > _FEWEST_CYCLES else 0
    return time[:, None] ** np.arange(1, count + 1) / [math.factorial(order) for order in range(1, count + 1)]


def _with_changes(rotation: Rotation, changes: Array) -> Rotation:
    steps = [Fraction(0), *map(exact, changes), *[Fraction(0)] * (len(rotation.terms) - 1 - changes.size)]
    return replace(rotation, terms=tuple(map(sum, zip(rotation.terms, steps, strict=True))))  # type: ignore[arg-type]


def _fitted(rotation: Rotation, measured: Measured) -> Fitted:
    signal = measured.signal
    summary = Summary(signal.shape, measured.covariance, signal.shape.covered(signal.phase), signal.levers.shape[1])
    return Fitted(_with_changes(rotation, signal.changes), summary, signal.gains)


def fit_signals(
    data: Dataset, starts: Sequence[Start], nuisance: tuple[list[Start], list[Start]], nharm: int | None, exposure: bool
) -> Outcome:
    """Fit the signals with `nharm` harmonics each or, if that is None, with the shapes that the data support.

    The `nuisance` signals, stronger and fainter, are fitted beside them in a light curve, and are not returned.
    """
    # Shapes are chosen in turn, and a faint one needs the stronger ones in place.
    every, wanted = [*nuisance[0], *starts, *nuisance[1]], slice(len(nuisance[0]), len(nuisance[0]) + len(starts))
    frequencies = [float(start.rotation.terms[1]) for start in every]
    # Several fast modes of a light curve may lie close together, so they are fitted jointly and not folded one by one.
    if is_folded(data.series(True), frequencies[wanted.start] if len(starts) == 1 else 0.0):
        rotations, found, levels = zip(*(_fit_folds(data, start, nharm, exposure) for start in starts), strict=True)
        means = np.full(data.group_count, levels[0])
    else:
        most = most_starting_harmonics(points := points_of(data), len(every))
        signals = [
            Signal(
                np.add(*start.rotation.cycles(data.origin, data.time)),
                _phase_derivatives(data.time, start, data.span),
                Shape(
                    nharm if nharm and wanted.start <= number < wanted.stop else min(start.rotation.nharm or 1, most)
                ),
            )
            for number, start in enumerate(every)
        ]
        if (needed := data.group_count + sum(signal.size(points) for signal in signals)) >= data.time.size:
            raise InputError(f"There are {data.time.size} points, too few for the {needed} parameters of this fit.")
        solution, points = fit_shapes(points, signals, is_fixed=nharm is not None)
        reaches = None if data.named_white else [start.reach for start in every]
        rotations, means = tuple(start.rotation for start in starts), solution.means
        found = tuple(with_errors(points, solution, frequencies, reaches))[wanted]
    if unsteady := [str(number) for number, each in enumerate(found) if each.steady < 1 / DECISIVE_ODDS]:
        warn(
            f"The period in row {', '.join(unsteady)} is not steady. The errors allow for that, but the model does not "
            "follow it. To measure the change, use arrival_times and fit_timing, or 'time' on the command line."
        )
    return Outcome(list(map(_fitted, rotations, found)), means)


def _fit_folds(data: Dataset, start: Start, nharm: int | None, exposure: bool) -> tuple[Rotation, Measured, float]:
    """Fit one signal to its folds, in which other signals average out.

    The results are the rotation of those folds, the signal, and the rate or flux to which it is added.
    """
    rotation, phased = start.rotation, Phased.unchecked(data, start.rotation)
    noise = None if data.named_white else measured_noise(phased, FOLDED_HARMONICS)
    # Dead time lowers the noise of the first harmonics only, so those that were not measured have at least the stated.
    levels = np.ones(1) if noise is None else np.append(noise.levels.level, max(noise.levels.level[-1], 1.0))
    for refolds_left in reversed(range(_REFOLDS)):
        series, trial = replace(phased.demodulated(), solve=exposure), Trial(phased.frequency)
        needed = nharm or _harmonics_needed(series, trial, rotation.nharm or 1, levels)
        points = folds_of(series, trial, levels, needed)
        level, unit = _level_and_unit(data, series)
        points = replace(points, value=unit * points.value, stated=unit**2 * points.white, white=unit**2 * points.white)
        levers = _phase_derivatives(points.time, start, data.span * (points.interval[-1] >= start.refined))
        signal = Signal(points.phase, levers, Shape(needed))
        solution = solve(points, [signal if nharm else best_shape(points, signal, needed).signals[0]])
        changes, errors = (
            solution.signals[0].changes,
            np.sqrt(np.diag(solution.covariance))[::-1][: levers.shape[1]][::-1],
        )
        if not refolds_left or np.all(np.abs(changes) <= errors):
            break
        phased = Phased.unchecked(data, rotation := _with_changes(rotation, changes))
    (measured,) = with_errors(points, solution, [phased.frequency], None if data.named_white else [start.reach])
    return rotation, measured, level - float(np.average(measured.signal.values(points), weights=1 / points.white))


def _harmonics_needed(series: Series, trial: Trial, searched: int, levels: Array) -> int:
    """Return the number of harmonics of a folded pulse, which is at least the strongest of the first `searched`."""
    most = series.harmonics_up_to(_MOST_FOLDED_HARMONICS)
    levels = levels[np.minimum(np.arange(most), levels.size - 1), None]
    added = series.powers(*trial.row, min(searched, most)).added
    return series.harmonics_needed(trial, 1 + int(np.argmax(added / levels[: added.size])), levels, np.ones(most, bool))


def _level_and_unit(data: Dataset, series: Series) -> tuple[float, float]:
    """Return the mean rate or flux, and that which a value of 1 in the folds of the series stands for."""
    if isinstance(data, Photons):
        live = float(np.diff(data.gti).sum()) or 1.0
        return series.total / live, series.norm / live
    return (
        (data.rate, data.rate)
        if np.isfinite(data.counts)
        else (np.average(vars(data)["flux"], weights=data.weight), 1.0)
    )
