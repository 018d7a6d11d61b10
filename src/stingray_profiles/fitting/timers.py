"""This module builds templates and measures phase shifts in time intervals, from folds or point by point.

The data are cut into short units of time. An interval is a run of units, and `starts` holds the first unit of each.
"""

from abc import ABC, abstractmethod
from dataclasses import replace

import numpy as np

from .._base import Array
from ..inputs.units import is_magnitude
from ..model.choice import fit_shapes, reshaped
from ..model.folds import is_folded
from ..model.measure import levels_of, timing_level
from ..model.points import shifted_table
from ..model.shape import Shape, zero_of
from ..model.solve import Signal, solve
from ..profiles.folding import Phased
from ..profiles.local_noise import FOLDED_HARMONICS, measured_noise
from ..profiles.shifts import BINS_PER_HARMONIC, Shifts, Stack, judged, rms_harmonic
from ..stats.distributions import chi2_logsf
from ..stats.score import Powers
from ..stats.thresholds import DECISIVE_ODDS, MOST_TRIES
from .signals import points_of
from .stacks import folded, rows_between

_NBIN, _FINE_NBIN = 256, 2048  # The finer bins are for templates that the coarser bins cannot resolve.
# The noise is measured in `_NOISE_INTERVALS` intervals, each extended over those that follow until it spans
# `_MANY_CYCLES`.
_NOISE_INTERVALS, _MANY_CYCLES = 12, 50
_AMPLITUDE_SCATTER = 0.3  # the fraction by which a star's amplitude may differ from one interval to the next
# An interval needs this many points, which is two more than its parameters (level, amplitude and shift).
_FEWEST_POINTS = 5
# A scan of the likelihood tries at most this many shifts.
_MOST_SHIFTS = 4096
# A shift that moves by more than this many standard errors has jumped to another maximum of the likelihood.
_NEAR_SIGMAS = 5


class Timer(ABC):
    """The base class for measuring phase shifts, which holds the data cut into units and the latest template."""

    shape: Shape  # the template, in the data's units and phases

    def __init__(self, phased: Phased, edges: Array, exposure: bool) -> None:
        self.phased, self.edges, self.exposure = phased, edges, exposure
        self.rows = rows_between(phased.data.time, edges)

    @staticmethod
    def of(phased: Phased, edges: Array, exposure: bool) -> "Timer":
        return (FoldTimer if is_folded(phased.data.series(True), phased.frequency) else PointTimer)(
            phased, edges, exposure
        )

    @property
    def size(self) -> int:
        """The number of units."""
        return self.edges.size - 1

    @property
    def bright(self) -> float:
        """The sign of brightness: 1 if higher values are brighter, and −1 for magnitudes."""
        return -1.0 if is_magnitude(getattr(self.phased.data, "flux_unit", None)) else 1.0

    def zero(self) -> float:
        """Return the template's fiducial phase: its peak, or the middle of its eclipse."""
        return zero_of(self.shape, self.shape.covered(self._template_phases()), self.bright)

    def _template_phases(self) -> Array:
        return self.shape.grid

    @abstractmethod
    def strongest(self) -> int | None:
        """Return the unit whose own fold would make the best template, or None if no unit is good enough."""

    @abstractmethod
    def build(self, starts: Array, shift: Array, used: Array) -> None:
        """Make the template from the `used` intervals, after taking out their shifts."""

    @abstractmethod
    def adopt(self, shape: Shape) -> None:
        """Use this shape as the template. Its amplitude may be in any unit."""

    @abstractmethod
    def measure_noise(self, starts: Array, shift: Array) -> None:
        """Measure the noise of the residuals from the template at these shifts."""

    @abstractmethod
    def measure(self, starts: Array) -> Shifts:
        """Return the shift of each interval against the template."""

    @abstractmethod
    def middles(self, starts: Array, shift: Array) -> Array:
        """Return each interval's signal-weighted mean time, at which its shift is insensitive to a frequency error."""

    @abstractmethod
    def expected(self) -> Array:
        """Return the Z² that the template should have in each unit."""


class FoldTimer(Timer):
    """This timer fits the folds of photons or of a long light curve, each with a template of the other intervals.

    It uses the Poisson likelihood for photons, since least squares times few photons less precisely.
    """

    def __init__(self, phased: Phased, edges: Array, exposure: bool) -> None:
        super().__init__(phased, edges, exposure)
        self.folded, self.levels = folded(phased, edges, _NBIN, exposure), np.ones(1)
        self._built: tuple[Array, Array, Array] | None = None

    def _stack(self, starts: Array) -> Stack:
        return self.folded.stack.joined(starts).whitened(self.levels)

    def _roots(self, nharm: int) -> Array:
        return np.sqrt(self.levels[np.minimum(np.arange(nharm), self.levels.size - 1)])

    def _keep_or_refold(self, nharm: int) -> bool:
        """Return whether the current fold can be kept for `nharm` harmonics, and refold with finer bins if not."""
        if BINS_PER_HARMONIC * nharm <= self.folded.stack.nbin or self.folded.stack.nbin == _FINE_NBIN:
            return True
        self.folded = folded(self.phased, self.edges, _FINE_NBIN, self.exposure)
        return False

    def strongest(self) -> int | None:
        added = self.folded.stack.added_powers(FOLDED_HARMONICS).T
        h = Powers(np.ascontiguousarray(added), np.full(self.size, 2 * FOLDED_HARMONICS)).best()[0]
        # The tail of H is exp(−0.4 H) (de Jager & Büsching 2010, A&A 517, L9).
        return int(h.argmax()) if 0.4 * h.max() > np.log(DECISIVE_ODDS * self.size) else None

    def build(self, starts: Array, shift: Array, used: Array) -> None:
        stack = self._stack(starts)
        template = stack.template(shift, used, stack.nbin // 4)[0]
        if not self._keep_or_refold(template.size):
            return self.build(starts, shift, used)
        self.shape, self._built = Shape.of(template * self._roots(template.size)), (starts, shift, used)
        return None

    def adopt(self, shape: Shape) -> None:
        self.shape, self._built = Shape.of(shape.harmonics()[: _FINE_NBIN // 4]), None
        self._keep_or_refold(self.shape.nharm)

    def measure_noise(self, starts: Array, shift: Array) -> None:
        data, found = self.phased.data, []
        if data.named_white or self.levels.size > 1:  # The noise does not depend on the shifts.
            return
        # The ephemeris need not hold from one interval to the next, so each has its noise measured by itself.
        firsts = self.rows[starts]
        lasts = np.append(firsts[1:], self.rows[-1])
        lasts = lasts[
            np.searchsorted(data.time[lasts - 1], data.time[firsts] + _MANY_CYCLES / self.phased.frequency).clip(
                max=lasts.size - 1
            )
        ]
        for place in np.unique(np.linspace(0, starts.size - 1, _NOISE_INTERVALS).astype(int)):
            rows = slice(firsts[place], lasts[place])
            part = self.phased.of_rows(data.part(rows, data.time[rows][0], data.time[rows][-1]), rows)
            noise = measured_noise(part, FOLDED_HARMONICS) if part.data.gti.size else None
            found.append(np.ones(FOLDED_HARMONICS) if noise is None else noise.levels.first(FOLDED_HARMONICS).level)
        self.levels = np.mean(found, axis=0)

    def measure(self, starts: Array) -> Shifts:
        stack = self._stack(starts)
        if self._built is None or not np.array_equal(self._built[0], starts) or self._built[2].sum() < 2:
            return stack.shifts(self.shape.harmonics() / self._roots(self.shape.nharm))
        _, before, used = self._built
        found = stack.shifts(stack.template(before, used, stack.nbin // 4)[1])
        # Each interval is fitted with a template made from the others, so moving them all by the full step would
        # overshoot. A small step is therefore scaled by the fraction of the total weight that the others hold.
        share, step = 1 - stack.norms * used / (stack.norms @ used), (found.shift - before + 0.5) % 1 - 0.5
        is_near = np.abs(step) < _NEAR_SIGMAS * found.error / np.sqrt(share)
        return found._replace(shift=np.where(is_near, before + share * step, found.shift))

    def middles(self, starts: Array, shift: Array) -> Array:
        stack, shifts = self.folded.stack, np.repeat(shift, np.diff(starts, append=self.size))
        seen = np.maximum(np.sum(stack.scores * stack.waves(self.shape.harmonics(), shifts), axis=1), 1e-300)
        seen = seen / np.repeat(np.add.reduceat(seen, starts), np.diff(starts, append=self.size))
        return np.add.reduceat(seen * self.folded.middle, starts)

    def expected(self) -> Array:
        return self.folded.stack.norms * np.sum(np.abs(self.shape.harmonics() / self._roots(self.shape.nharm)) ** 2) / 2


class PointTimer(Timer):
    """This timer fits a light curve's points. Its template has only significant terms, so it does not fit noise."""

    def __init__(self, phased: Phased, edges: Array, exposure: bool) -> None:
        super().__init__(phased, edges, exposure)
        self.points, self.level, self._spread = points_of(phased.data), 1.0, _AMPLITUDE_SCATTER
        self.means, self._phases = np.zeros(phased.data.group_count), phased.phase
        self.shape = Shape(phased.rotation.nharm or 1)
        self._changes = np.zeros(phased.phase.size)  # the correction at each point for its interval's amplitude
        self._gain = np.ones(phased.phase.size)  # the amplitude of each point's band

    def _intervals(self, starts: Array) -> list[slice]:
        return list(map(slice, self.rows[starts], np.append(self.rows[starts[1:]], self.rows[-1])))

    def _per_point(self, starts: Array, values: Array) -> Array:
        """Return each interval's value at its points. Those outside all the intervals get the nearest one's."""
        return values[(np.searchsorted(self.rows[starts], np.arange(self.points.time.size), "right") - 1).clip(0)]

    def _template_phases(self) -> Array:
        return self._phases

    def strongest(self) -> int | None:
        units = [self.points[rows] for rows in self._intervals(np.arange(self.size))]
        chi2 = [
            np.sum((each.value - each.value.mean()) ** 2 / each.stated) * (each.time.size > 4 * _FEWEST_POINTS)
            for each in units
        ]
        return int(np.argmax(chi2)) if max(chi2) else None

    def build(self, starts: Array, shift: Array, used: Array) -> None:
        rows = np.flatnonzero(self._per_point(starts, used))
        self._phases = (self.phased.phase - self._per_point(starts, shift))[rows]
        points = replace(self.points, value=self.points.value - self._changes)[rows]
        signal = Signal(self._phases, np.empty((rows.size, 0)), self.shape)
        if self.shape.terms.size:  # The noise has been measured with the last template.
            self.shape = reshaped(points, solve(points, [signal]), [signal], is_new=False).signals[0].shape
        else:
            self.shape = fit_shapes(points, [signal])[0].signals[0].shape
        self.measure_noise(starts, shift)

    def adopt(self, shape: Shape) -> None:
        # Until the template is in place the noise is assumed white, since a random walk would absorb the signal.
        points, self._phases = self.points, shape.grid
        self.means = np.bincount(points.group, points.value / points.stated) / np.bincount(
            points.group, 1 / points.stated
        )
        left = points.value - self.means[points.group]
        self.points = replace(points, white=points.stated * np.mean(left**2 / points.stated), memory=None)
        self.shape = replace(shape, terms=shape.terms * np.std(left) / np.std(shape(shape.grid)))
        self._spread = 1 / _AMPLITUDE_SCATTER
        tried = [(starts, self.measure(starts)) for starts in (np.zeros(1, int), np.arange(self.size))]
        starts, found = max(tried, key=lambda each: np.sum(each[1].power * each[1].is_timed))
        amplitude = np.average(found.amplitude, weights=found.power + 1e-300)
        self.shape, self._spread = replace(shape, terms=self.shape.terms * max(amplitude, 1e-9)), _AMPLITUDE_SCATTER
        self.measure_noise(starts, found.shift)

    def measure_noise(self, starts: Array, shift: Array) -> None:
        points, group = self.points, self.points.group
        phase = self.phased.phase - self._per_point(starts, shift)
        if points.gain_basis.size:
            self._gain = solve(points, [Signal(phase, np.empty((phase.size, 0)), self.shape)]).signals[0].gain(points)
        left = points.value - (signal := self._gain * self.shape(phase))
        self.means = np.bincount(group, left / points.stated) / np.bincount(group, 1 / points.stated)
        left -= self.means[group]
        # Each interval is timed with its own amplitude, so the variation that this absorbs does not count as noise.
        interval = self._per_point(starts, np.arange(starts.size))
        signal -= np.average(signal, weights=1 / points.white)
        white = points.whitened(np.column_stack([left, signal]))
        along, norm = (np.bincount(interval, white[:, 1] * each) for each in white.T)
        self._changes = (along / (norm + self._spread**-2))[interval] * signal
        left -= self._changes
        fitted = min(self.shape.size + self.means.size + 2 * starts.size, points.time.size // 2)
        self.points = points.with_noise_of(left, fitted, self.shape.depth(phase))
        # The fit of each interval has absorbed some of the noise at the pulse's harmonics, so a deficit is not real.
        (levels,) = levels_of(self.points, left, [self.shape.harmonics().size], [self.phased.frequency])
        self.level = max(timing_level(self.shape, levels), 1.0)

    def _whitened(self, rows: slice, *columns: Array) -> Array:
        """Return the values and the given columns, whitened and with their best-fitting constant subtracted."""
        points = self.points[rows]
        white = points.whitened(
            np.column_stack(
                [
                    np.ones(points.time.size),
                    points.value - self.means[points.group],
                    *(self._gain[rows] * np.array(columns)),
                ]
            )
        )
        ones = white[:, 0] / np.linalg.norm(white[:, 0])
        return (white[:, 1:] - np.outer(ones, ones @ white[:, 1:])) / np.sqrt(self.level)

    def _scan(self, rows: slice, table: Array) -> Array:
        """Return the log likelihood ratio at evenly spaced shifts, marginalised over the amplitude."""
        points, prior = self.points[rows], self._spread**-2
        along, norm = points.scan(points.value - self.means[points.group], self.phased.phase[rows], table)
        along, norm = along / self.level, norm / self.level
        gained = np.where(along > -prior, 2 * along - norm + (along - norm) ** 2 / (norm + prior), -prior)
        return (gained - np.log1p(norm / prior)) / 2

    def _fitted(self, rows: slice, shift: float, longest: float) -> tuple[float, float, float]:
        """Return the shift at the nearest maximum of the likelihood, its error and the amplitude."""
        amplitude, priors = 1.0, np.array([self._spread**-2, 1.0])
        for _ in range(2 * MOST_TRIES):
            phase = self.phased.phase[rows] - shift
            white = self._whitened(rows, self.shape(phase), -amplitude * self.shape(phase, slope=True))
            covariance = np.linalg.inv(white[:, 1:].T @ white[:, 1:] + np.diag(priors))
            more, step = covariance @ (white[:, 1:].T @ (white[:, 0] - white[:, 1]))
            amplitude, shift = 1 + more, shift + np.clip(step, -longest, longest)
            if step**2 < 1e-3 * covariance[1, 1]:
                break
        # An interval may be noisier than the others, or have another shape.
        chi2, dof = np.sum((white[:, 0] - white[:, 1:] @ [amplitude, step]) ** 2) * self.level, max(phase.size - 3, 1)
        is_worse = self.points.follows != "stated" and chi2_logsf(chi2, dof) < -np.log(DECISIVE_ODDS)
        return shift, float(np.sqrt(covariance[1, 1] * (chi2 / dof if is_worse else 1.0))), amplitude

    def measure(self, starts: Array) -> Shifts:
        size = int(min(self.shape.grid.size // 8, _MOST_SHIFTS))
        table = shifted_table(self.shape, size)
        scans, found = np.zeros((starts.size, size)), np.tile([0.0, 1.0, 0.0], (starts.size, 1))
        for number, rows in enumerate(self._intervals(starts)):
            if rows.stop - rows.start >= _FEWEST_POINTS:
                scans[number] = self._scan(rows, table)
                found[number] = self._fitted(rows, scans[number].argmax() / size, 1 / size)
        power = np.maximum(2 * scans.max(axis=1), 0.0)
        return judged(scans, found[:, 0], found[:, 1], power, rms_harmonic(self.shape.harmonics()), found[:, 2])

    def middles(self, starts: Array, shift: Array) -> Array:
        phase = self.phased.phase - self._per_point(starts, shift)
        weight = self.shape(phase, slope=True) ** 2 / self.points.white + 1e-300
        return np.array([np.average(self.points.time[rows], weights=weight[rows]) for rows in self._intervals(starts)])

    def expected(self) -> Array:
        values = self.shape(self.phased.phase)
        white = self.points.whitened((values - np.average(values, weights=1 / self.points.white))[:, None])[:, 0]
        return np.array([np.sum(white[rows] ** 2) for rows in self._intervals(np.arange(self.size))]) / self.level
