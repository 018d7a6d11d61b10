"""The final frequency and errors of a search's rows, which come from the solver and the errors that `fit` uses."""

from collections.abc import Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from .._base import Array
from ..engine.plan import REACH, Plan
from ..engine.power import Engine
from ..model.choice import fit_shapes, most_starting_harmonics
from ..model.measure import Measured, with_errors
from ..model.points import Points
from ..model.shape import Shape
from ..model.solve import Signal
from ..noise.models import NoiseModel
from ..series.trial import Trial
from ..stats.thresholds import NEARBY
from .refine import Peak, clear_harmonics, distance
from .signals import Rival, is_searched


def signal_at(plan: Plan, trial: Trial, time: Array, phase: Array, shape: Shape) -> Signal:
    """Return a signal of this shape at some points, whose `changes` are those of the searched parameters."""
    return Signal(phase, np.array([time, *trial.template.slopes(time)])[plan.is_refined].T, shape)


def unknown_covariance(plan: Plan) -> Array:
    """Return the covariance of a trial that is no maximum: NaN, and 0 for the parameters that were not searched."""
    return np.diag(np.append(np.nan, np.where(plan.is_refined[1:], np.nan, 0.0)))


def covariance_from_powers(plan: Plan, engine: Engine, peak: Peak) -> Array:
    """Return the covariance of a peak that has no fit of its own, such as one in an average over segments.

    The signal's power in each harmonic sets the curvature of Z², and its total power sets the scatter of the gradient.
    For one bright sinusoid this is the error of Montgomery & O'Donoghue (1999, Delta Scuti Star Newsletter 13, 28).
    """
    power = engine.added(peak.trial, clear_harmonics(engine, peak))
    squares, axes = np.arange(1, power.size + 1) ** 2, plan.sampling.directions(plan.is_refined)
    if not (peak.is_maximum and axes.size and (curvature := squares @ (power - 2 * len(engine.segments))) > 0):
        return unknown_covariance(plan)
    return axes @ axes.T * (squares @ power) / curvature**2


def as_measured(plan: Plan, peak: Peak, measured: Measured, moves: bool) -> tuple[Peak, Array]:
    """Return a peak and the covariance of its fit, to which it `moves` as far as the searched range allows.

    The covariance is widened by any distance that is left between the two (Hausman 1978, Econometrica 46, 1251).
    """
    vector, ends = peak.trial.vector, plan.grid.ends
    covariance, wanted = np.zeros((vector.size, vector.size)), peak.trial.vector
    covariance[np.ix_(plan.is_refined, plan.is_refined)] = measured.covariance_of_changes
    wanted[plan.is_refined] += measured.signal.changes if measured.signal.changes.size else 0.0
    allowed = wanted.clip(np.minimum(ends[0], vector), np.maximum(ends[1], vector)) if moves else vector
    return replace(peak, trial=peak.trial.at(allowed)), covariance + np.outer(wanted - allowed, wanted - allowed)


def fitted_together(plan: Plan, peaks: Sequence[Peak], named: NoiseModel | None) -> list[tuple[Peak, Array]]:
    """Return the peaks of a light curve at the frequencies of their joint fit, which is `fit`'s, with covariances.

    With a `named` white noise, they stay at the maxima of the statistic. The list is empty if the data allow no fit.
    """
    if not plan.is_refined[0]:
        return []
    points = Points.of(plan.engine.segments[0], named)
    time, most = points.time, most_starting_harmonics(points, len(peaks))
    starts = [
        signal_at(plan, peak.trial, time, peak.trial.cycles(time), Shape(min(peak.nharm, most))) for peak in peaks
    ]
    if plan.engine.segments[0].dof <= sum(start.size(points) for start in starts):
        return []
    solution, points = fit_shapes(points, starts)
    reaches = None if named else [float(np.ptp(plan.grid.frequency.ends))] * len(peaks)
    measured = with_errors(points, solution, [peak.frequency for peak in peaks], reaches)
    return [as_measured(plan, *pair, moves=not named) for pair in zip(peaks, measured, strict=True)]


def with_errors_of(plan: Plan, rivals: Sequence[Rival], fitted: Peak, covariance: Array) -> list[Rival]:
    """Return a signal's rivals with the errors of its `fitted` peak, and at exact multiples of it if they are close."""
    found = []
    for rival in rivals:
        ratio = Fraction(rival.peak.frequency / fitted.frequency).limit_denominator(rival.peak.harmonic)
        factor = float(ratio) if ratio > 1 - NEARBY else 1 / round(fitted.frequency / rival.peak.frequency)
        peak = fitted.times(factor)
        if distance(plan, peak.fundamental, rival.peak.fundamental) > REACH or (
            rival is rivals[0] and not is_searched(plan, peak.frequency)
        ):
            peak = rival.peak
        found.append(replace(rival, peak=peak, covariance=covariance * factor**2))
    return found


def standard_errors(rival: Rival) -> Array:
    """Return the errors of a rival's frequency and other parameters; NaN if they are not known."""
    return (
        np.full(rival.peak.trial.vector.size, np.nan)
        if rival.covariance is None
        else np.sqrt(rival.covariance.diagonal())
    )
