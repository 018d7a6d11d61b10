"""The errors that a signal gains if its phase wanders, if it is there only at times, or if its visits are unconnected.

The data are cut into stretches, each with its own amplitude and phase. The phases of shorter parts are measured from
those, in the stretches that hold the signal, and `stats/wander.py` turns them into errors.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array, chunks
from ..kernels.interpolation import fill_shifted
from ..stats.distributions import log_sum
from ..stats.thresholds import CLOSE_ODDS, DECISIVE_ODDS, NEARBY
from ..stats.wander import Breaks, Wander, wander_of
from .points import Points
from .solve import Signal

_MOST_RUNS = 256  # The cycles are first joined into at most this many runs, which are never cut.
_STRETCH_COUNTS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64])
# A steady signal is cut into stretches of at least this Z², whose phases have nearly Gaussian errors, and into at most
# this many. A stretch has at least this many points.
_STRETCH_POWER, _USUAL_STRETCHES, _STRETCH_POINTS = 16.0, 32, 12
# The scan of a stretch's phase has this many shifts in a cycle of the pulse's typical harmonic, and so many at most.
_SHIFTS_PER_CYCLE, _MOST_SHIFTS = 8, 64
_TIE_BREAK = 1e-3  # This is far above any rounding error, and far below any real asymmetry of a pulse.
_STEPS = 3  # The shifts are then refined in this many Gauss-Newton steps.
_AMPLITUDE_PRIORS = np.array([1.0, 3.0, 10.0])  # the stretches' rms amplitudes that are tried, relative to the fit's
_DRIFTS = np.linspace(-1, 1, 5)  # the drifts of phase across an outburst that are tried, in cycles of that harmonic
_VISIT_POWER = 5.0  # Visits with a lower mean Z², of which noise gives 2, have phases that are nearly random.
_GAP_RATIO = 4.0  # Gaps whose lengths lie within this factor are taken to be all connected, or all not.


class Unsteadiness(NamedTuple):
    """What a signal's changes add to the errors of a steady fit."""

    variances: Array  # of the phase at time zero, and of each of the signal's `changes`
    steady: float  # the probability that the phase is steady


class _Signal:
    """One signal in its points, with the other signals subtracted. All its columns are whitened."""

    def __init__(self, points: Points, values: Array, signal: Signal, gain: Array) -> None:
        self.points, self.phase, self.shape, self.gain = points, signal.phase, signal.shape, gain
        self.table = self.shape(self.shape.grid), self.shape(self.shape.grid, slope=True)
        self.values, (self.wave, self.slope) = values, self.at(np.zeros(1)).T
        self.power = float(self.wave @ self.wave)

    def shifted(self, shifts: Array, order: int = 0) -> Array:
        """Return the pulse, or its slope, with each column of `shifts` added to its phase."""
        out = np.empty((self.phase.size, shifts.shape[-1]))
        fill_shifted(self.table[order], self.phase, self.gain, np.atleast_2d(shifts), out)
        return self.points.whitened(out)

    def at(self, shift: Array) -> Array:
        """Return the pulse and its slope (columns) with a shift added to each point's phase."""
        return np.hstack([self.shifted(shift[:, None], order) for order in (0, 1)])

    @cached_property
    def runs(self) -> Array:
        """The first point of each run of whole cycles. Runs end where the pulse is flat, and in the longest gaps."""
        # A sinusoid is as steep in each half of its cycle, so a little of the pulse itself breaks the tie.
        weight = self.table[1] ** 2 + _TIE_BREAK * self.table[0] * np.std(self.table[0])
        steepest = np.angle(weight @ np.exp(2j * np.pi * self.shape.grid)) / (2 * np.pi)
        starts, time = self.points.cycle_starts(self.phase - steepest), self.points.time
        if starts.size <= _MOST_RUNS:
            return starts
        longest = starts[1:][np.argsort(time[starts[1:] - 1] - time[starts[1:]], kind="stable")[: _MOST_RUNS // 4]]
        return np.union1d(starts[np.linspace(0, starts.size, 3 * _MOST_RUNS // 4, endpoint=False).astype(int)], longest)


class _Stretches:
    """The match of a signal to its data in each run of cycles (rows), at each of some phase shifts (columns)."""

    def __init__(self, signal: _Signal) -> None:
        self.signal, runs, time = signal, signal.runs, signal.points.time
        gaps = time[runs[1:]] - time[runs[1:] - 1]
        self.cuts = _cuts(np.add.reduceat(signal.slope**2, runs), gaps, 2 * _STRETCH_COUNTS[-1])
        self.harmonic = max(np.sqrt(signal.slope @ signal.slope / signal.power) / (2 * np.pi), 1.0)
        self.step, count = 1 / (count := round(_SHIFTS_PER_CYCLE * self.harmonic)), min(count, _MOST_SHIFTS)
        self.shifts = (np.arange(count) - count // 2) * self.step
        self.along, self.norm = np.empty((2, runs.size, count))
        for some in chunks(count, 2**20 // time.size):
            waves = signal.shifted(self.shifts[some])
            self.along[:, some] = np.add.reduceat(waves * signal.values[:, None], runs)
            self.norm[:, some] = np.add.reduceat(waves**2, runs)
        self.most = int(np.clip(min(runs.size, time.size / _STRETCH_POINTS), 1, _STRETCH_COUNTS[-1]))
        tried = _STRETCH_COUNTS[self.most >= _STRETCH_COUNTS]
        evidence = [_log_evidence(*self._summed(each)).sum(axis=1).max() for each in tried]
        self.likeliest, self.evidence = int(tried[np.argmax(evidence)]), max(evidence)

    def firsts(self, count: int) -> Array:
        """Return the first point of each of so many stretches."""
        return self.signal.runs[sorted(self.cuts[:count])]

    def _summed(self, count: int) -> tuple[Array, Array]:
        starts = sorted(self.cuts[:count])
        return np.add.reduceat(self.along, starts), np.add.reduceat(self.norm, starts) + 1e-9

    def outburst(self) -> tuple[float, Array]:
        """Return the probability that the signal lasts for one span of time only, and its amplitude at each point."""
        edges, time = np.append(self.firsts(_USUAL_STRETCHES), self.signal.phase.size), self.signal.points.time
        starts, ends, (first, stop) = time[edges[:-1]], time[edges[1:] - 1], np.triu_indices(edges.size, 1)
        is_inside = (first[:, None] <= np.arange(starts.size)) & (np.arange(starts.size) < stop[:, None])
        place = ((starts + ends) / 2 - starts[first, None]) / (ends[stop - 1] - starts[first] + 1e-9)[:, None] - 0.5
        # The steady fit may have missed the frequency, so the shift may drift across the span.
        drift = np.rint(_SHIFTS_PER_CYCLE * _DRIFTS[:, None, None] * np.clip(place, -0.5, 0.5)).astype(int)
        sums, found = np.hstack(self._summed(_USUAL_STRETCHES)).reshape(starts.size, 2, -1), np.zeros(1)
        for steps in range(-_SHIFTS_PER_CYCLE // 2, _SHIFTS_PER_CYCLE // 2 + 1):
            found = found + np.tensordot(1.0 * (is_inside & (drift == steps)), np.roll(sums, steps, axis=2), 1)
        along, norm = np.moveaxis(found, (2, 0), (0, 2)).reshape(2, first.size, -1)
        # The frequency is free under both hypotheses, and its peak is wider the shorter the span is.
        widths = np.ptp(time) / (ends[stop - 1] - starts[first] + np.ptp(time) / time.size)
        evidence = _log_evidence(along, norm).max(axis=0) + np.log(np.minimum(widths, _DRIFTS.size))
        evidence[stop - first == starts.size] = -np.inf  # The whole span is the other hypothesis.
        best, amplitude = evidence.argmax(), np.zeros(time.size)
        amplitude[edges[first[best]] : edges[stop[best]]] = np.max(along[best] / norm[best])
        return float(special.expit(special.logsumexp(evidence) - np.log(evidence.size) - self.evidence)), amplitude

    def visits(self) -> int:
        """Return the most stretches that are separated by gaps longer than any of them, and can each be timed."""
        time = self.signal.points.time
        for count in range(self.most, 1, -1):
            firsts = self.firsts(count)
            lengths = time[np.append(firsts[1:], time.size) - 1] - time[firsts]
            if np.min(time[firsts[1:]] - time[firsts[1:] - 1]) > lengths.max():
                along, norm = self._summed(count)
                if np.mean(np.max(along**2 / norm, axis=1)) > _VISIT_POWER:
                    return count
        return 1

    def shift_of_each(self, count: int) -> Array:
        """Return the shift of each stretch. If several fit, as for a double pulse or few points, it is the smallest."""
        along, norm = self._summed(count)
        top = np.arange(count), np.argmax(np.maximum(along, 0) ** 2 / norm, axis=1)
        common = max(along[top].sum() / norm[top].sum(), 1.0)
        gained = 2 * common * along - common**2 * norm
        is_top = gained + 1 >= np.maximum(np.roll(gained, 1, axis=1), np.roll(gained, -1, axis=1))
        is_plausible = gained >= gained.max(axis=1, keepdims=True) - 2 * np.log(DECISIVE_ODDS)
        return self.shifts[np.where(is_top & is_plausible, np.abs(self.shifts), np.inf).argmin(axis=1)]


def _cuts(information: Array, gaps: Array, most: int) -> list[int]:
    """Return the runs before which the data are cut, in order: long gaps first, and then the middles of rich pieces."""
    running, cuts = np.append(0, np.cumsum(information + 1e-12 * information.max())), [0]
    worth, pieces = np.zeros(information.size), [(0, information.size)]
    while len(cuts) < min(most, information.size):
        for first, stop in pieces:
            before, whole = running[first + 1 : stop] - running[first], running[stop] - running[first]
            own = gaps[first : stop - 1] + 1e-300
            worth[first], worth[first + 1 : stop] = -1.0, own * own.size / own.sum() * before * (1 - before / whole)
        cut = int(worth.argmax())
        first, stop = max(each for each in cuts if each < cut), min(each for each in [*cuts, worth.size] if each > cut)
        cuts, pieces = [*cuts, cut], [(first, cut), (cut, stop)]
    return cuts


def _log_evidence(along: Array, norm: Array) -> Array:
    """Return the log evidence for a pulse of any phase in each stretch (columns), for each prior on its amplitude."""
    ratio = _AMPLITUDE_PRIORS[:, None, None] ** 2 * norm
    each = np.maximum(along, 0) ** 2 / (2 * norm) * ratio / (1 + ratio) - np.log1p(ratio) / 2
    return log_sum(each, 2) - np.log(along.shape[1])


def _amplitudes(along: Array, norm: Array, trials: float) -> Array:
    """Return the amplitude of each stretch, or 0 where the signal is absent. Chance differences are averaged out."""
    amplitude, power = np.maximum(along, 0) / norm, np.maximum(along, 0) ** 2 / norm + 1e-300
    is_on = (2 * amplitude > np.average(amplitude, weights=power)) | (
        power > 2 * np.log(CLOSE_ODDS * trials * norm.size)
    )
    amplitude *= np.sqrt(np.maximum(1 - 1 / power, 0.0))  # The choice of the best phase adds 1 to the power.
    mean = np.average(amplitude, weights=norm * is_on + 1e-300)
    spread = max(np.sum(((amplitude - mean) ** 2 * norm - 1)[is_on]) / (norm @ is_on + 1e-300), 0.0)
    return is_on * (mean + (amplitude - mean) * spread * norm / (1 + spread * norm))


def unsteadiness(
    points: Points, residuals: Array, fitted: Signal, frequency: float, reach: float, level: float = 1.0
) -> Unsteadiness:
    """Return what must be added to the variances of a signal that was fitted as steady.

    Its `frequency` was known to within `reach` Hz before the fit. The noise is that of the `points`, times `level`.
    """
    time, size, gain = points.time, 1 + fitted.levers.shape[1], fitted.gain(points) / np.sqrt(level)
    values = points.whitened((residuals + fitted.values(points))[:, None])[:, 0] / np.sqrt(level)
    signal = _Signal(points, values, fitted, gain)
    if size == 1 or signal.runs.size <= size or not signal.power > 0:
        return Unsteadiness(np.zeros(size), 1.0)
    design = signal.slope[:, None] * np.column_stack([np.ones(time.size), fitted.levers])
    scale = np.linalg.norm(design, axis=0)
    influence = design / scale @ np.linalg.pinv((design / scale).T @ (design / scale), hermitian=True) / scale
    known = (points.spread * np.ones(time.size)) @ influence**2

    stretches, variances, steady = _Stretches(signal), np.zeros(size), 1.0
    chance, amplitude = stretches.outburst()
    for weight, is_outburst in ((1 - chance, False), (chance, True)):
        if weight > 1 / DECISIVE_ODDS:
            timed = _Stretches(_Signal(points, values, fitted, gain * amplitude)) if is_outburst else stretches
            if (wander := _wander(timed, fitted.levers, frequency, reach)) is not None:
                variances += weight * np.maximum(wander.errors**2 - known, 0.0)
                steady -= weight * (1 - wander.steady)
    return Unsteadiness(variances, steady)


def _wander(stretches: _Stretches, levers: Array, frequency: float, reach: float) -> Wander | None:
    """Return the errors that follow from the phases of the stretches' parts, or None if too few can be timed."""
    signal, time, harmonic = stretches.signal, stretches.signal.points.time, stretches.harmonic
    count = int(min(signal.power / _STRETCH_POWER, _USUAL_STRETCHES, stretches.most))
    count = max(count, stretches.likeliest, stretches.visits())
    firsts, shift = stretches.firsts(count), stretches.shift_of_each(count)
    stretch = np.searchsorted(firsts, np.arange(time.size), "right") - 1
    for step in range(_STEPS):
        wave, slope = signal.at(shift[stretch]).T
        along, norm = np.bincount(stretch, wave * signal.values), np.bincount(stretch, wave**2) + 1e-9
        amplitude = _amplitudes(along, norm, harmonic)
        slope, left = amplitude[stretch] * slope, signal.values - amplitude[stretch] * wave
        if step < _STEPS - 1:
            change = np.bincount(stretch, slope * left) / (np.bincount(stretch, slope**2) + (2 * np.pi * harmonic) ** 2)
            shift = shift + np.clip(change, -stretches.step, stretches.step)
    shift[amplitude > 0] = np.unwrap(shift[amplitude > 0], period=1)
    shift -= np.rint(shift[stretch[np.abs(np.where(amplitude[stretch] > 0, time, np.inf)).argmin()]])

    parts = stretches.firsts(2 * max(count, _USUAL_STRETCHES))
    information = np.add.reduceat(slope**2, parts)
    if (is_timed := information > 1e-6 * information.max()).sum() <= levers.shape[1]:
        return None

    def mean(values: Array) -> Array:
        return (np.add.reduceat(values.T, parts, axis=-1)[..., is_timed] / information[is_timed]).T

    own, middle = stretch[parts][is_timed], mean(slope**2 * time)
    phase, variance = shift[own] + mean(slope * left), mean(slope**2 * signal.points.spread) / information[is_timed]
    breaks = _breaks(signal, firsts, own, middle, variance, reach, frequency)
    return wander_of(middle, phase, variance, mean(slope[:, None] ** 2 * levers), breaks)


def _breaks(
    signal: _Signal, firsts: Array, stretch: Array, middle: Array, variance: Array, reach: float, frequency: float
) -> list[Breaks]:
    """Return the divisions of the parts into visits, at gaps of each length that exceeds a typical stretch.

    Each part lies in a `stretch`, at the time `middle`. The visits must measure the frequency by themselves.
    """
    time, runs = signal.points.time, signal.runs[1:]
    gaps, usual = time[firsts[1:]] - time[firsts[1:] - 1], np.median(time[runs] - time[runs - 1])
    length = max(np.median(time[np.append(firsts[1:], time.size) - 1] - time[firsts]), _GAP_RATIO * usual)
    found, shortest = [], np.inf
    for gap in np.sort(gaps[gaps > length])[::-1]:
        if gap < shortest:
            shortest = max(gap / _GAP_RATIO, length)
            visit = np.unique(np.append(0, np.cumsum(gaps >= shortest))[stretch], return_inverse=True)[1]
            centre = np.bincount(visit, middle / variance) / np.bincount(visit, 1 / variance)
            if visit.any() and np.sum((middle - centre[visit]) ** 2 / variance) * (NEARBY**2 * frequency) ** 2 > 1:
                found.append(Breaks(visit, reach))
    return found
