"""The refinement of a peak's start, stop, frequency and drift together.

The data around the window are shifted to zero frequency and summed in the cells of its octave. The power of any run of
cells is then a difference of running sums, so every start and stop can be tried.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..engine.power import Engine
from ..series.trial import Trial
from ..stats.thresholds import FEWEST_CYCLES, MOST_TRIES, NEGLIGIBLE
from ..stats.wander import half_widths
from ..timing.templates import Derivatives
from .space import CELLS, FEWEST_POINTS, Window, WindowSpace

# These changes of the frequency are tried, in Fourier bins of the highest harmonic, and these of the drift, in bins
# crossed within the window. Their steps lose less than 1 % of the power.
_SHIFTS, _DRIFTS = np.linspace(-1, 1, 21), np.linspace(-4, 4, 11)
_ERRORS = np.linspace(-8, 8, 25)  # The posterior is summed at these multiples of the error for known ends.
_PARTS = 4  # A cell is put together from this many parts, since those of `Series.in_cells` also end at every gap.


class _Cells(NamedTuple):
    """The data around a window, with its own phase removed. Times are counted from its middle."""

    edges: Array
    time: Array  # the mean time of each cell's noise
    sums: Array  # of each harmonic (rows), divided by the root of its noise level
    variance: Array
    points: Array


def _cells_around(engine: Engine, space: WindowSpace, window: Window) -> _Cells:
    cell, middle, nharm = space.cell(window.length), window.middle, engine.statistic.nharm
    first, stop = np.rint((np.array([window.start, window.stop]) - space.start) / cell) + [-CELLS // 2, CELLS // 2]
    edges = space.start + cell * np.arange(max(first, 0), min(stop, round(space.span / cell)) + 1) - middle
    series = engine.segments[0].during(edges[0] + middle, edges[-1] + middle, middle)

    def summed(time: Array, values: Array) -> Array:
        running, places = np.append(0, np.cumsum(values)), np.searchsorted(time, edges[1:-1])
        return np.diff(running[np.r_[0, places, time.size]])

    trial, sums = Trial(window.frequency, Derivatives((window.fdot,))), []
    levels = engine.noise.levels(0, trial.row[0], nharm)[:, 0]
    for harmonic in range(1, nharm + 1):
        time, _, parts = series.in_cells(cell / _PARTS, trial.times(harmonic))
        is_alias = harmonic > 1 and harmonic * trial.frequency > series.nyquist
        sums.append(summed(time, parts) / np.sqrt(levels[harmonic - 1]) * (not is_alias))
    variance = summed(series.time, each := series.local_variance())
    time = summed(series.time, each * series.time) / (variance + 1e-300)
    return _Cells(edges, time, np.array(sums), variance, summed(series.real_time, np.ones(series.real_time.size)))


class _Runs(NamedTuple):
    """The runs of cells that may be a window."""

    cells: _Cells
    first: Array
    last: Array
    # A signal is as likely to start or stop at any time, so an end at a gap has the odds of all the cells in that gap.
    odds: Array

    @classmethod
    def of(cls, cells: _Cells, space: WindowSpace, frequency: float) -> _Runs:
        filled = np.flatnonzero(cells.points)
        gaps, (first, last) = np.diff(filled, prepend=-1, append=cells.points.size), np.triu_indices(filled.size)
        every = cls(cells, filled[first], filled[last], gaps[first] * gaps[last + 1])
        # A run may be shorter or longer than those of its octave, and is then refined again in its own.
        kept = (every.total(cells.points) >= FEWEST_POINTS) & (every.last - every.first >= CELLS // 8)
        kept &= every.length >= max(space.shortest, FEWEST_CYCLES / frequency) * (1 - 1e-9)
        return cls(cells, every.first[kept], every.last[kept], every.odds[kept])

    @property
    def length(self) -> Array:
        return self.cells.edges[self.last + 1] - self.cells.edges[self.first]

    def total(self, values: Array) -> Array:
        running = np.cumsum(values, axis=-1)
        return running[..., self.last] - (running - values)[..., self.first]

    def powers(self, sums: Array) -> Array:
        return 2 * np.sum(np.abs(self.total(sums)) ** 2, axis=-2) / (self.total(self.cells.variance) + 1e-300)


def _turned(cells: _Cells, shift: Array, drift: Array) -> Array:
    """Return the cells' sums for each change of the frequency and the drift (first axis) at the cells' origin."""
    phase = np.outer(shift, cells.time) + np.outer(drift, cells.time**2 / 2)
    return cells.sums * np.exp(-2j * np.pi * np.arange(1, len(cells.sums) + 1)[:, None] * phase[:, None])


def _refined_in(cells: _Cells, space: WindowSpace, window: Window) -> Window:
    """Return the best window of some cells, choosing its frequency and then its ends in turn."""
    runs, best = _Runs.of(cells, space, window.frequency), window._replace(power=0.0)
    for _ in range(MOST_TRIES if runs.first.size else 0):
        run = np.abs(cells.edges[:-1] + np.diff(cells.edges) / 2 + window.middle - best.middle) < best.length / 2
        unit, after = 1 / (best.length * len(cells.sums)), best.middle - window.middle
        frequency = np.clip(best.frequency + unit * _SHIFTS, *space.band)[:, None]
        fdot = np.unique(np.clip(best.fdot + unit / best.length * _DRIFTS, *space.drifts(best.length)))
        shift, drift = np.broadcast_arrays(frequency - fdot * after - window.frequency, fdot - window.fdot)
        turned = _turned(cells, shift, drift)
        top = int(np.sum(np.abs(turned @ run) ** 2, axis=1).argmax())
        power = runs.powers(turned[top])
        chosen = np.argmax(power + 2 * np.log(runs.odds) - space.price(runs.length))
        start, end = (cells.edges[[runs.first[chosen], runs.last[chosen] + 1]] + window.middle).tolist()
        new_fdot = window.fdot + float(drift.flat[top])
        at_middle = window.frequency + float(shift.flat[top]) + new_fdot * ((start + end) / 2 - window.middle)
        before, best = best, Window(start, end, float(np.clip(at_middle, *space.band)), new_fdot, float(power[chosen]))
        if space.merit(best) <= space.merit(before):
            return before
    return best


def errors_for_any_ends(engine: Engine, space: WindowSpace, window: Window, errors: Array) -> Array:
    """Return the errors of the frequency and the drift, widened because the window's ends are not known.

    Each is the half width that holds 68 % of the posterior, summed over the ends, or else the error that was given.
    """
    runs = _Runs.of(cells := _cells_around(engine, space, window), space, window.frequency)
    if not runs.first.size or not np.isfinite(errors).all():
        return errors
    shift, drift = np.meshgrid(errors[0] * _ERRORS, np.unique(errors[1] * _ERRORS), indexing="ij")
    logs = (runs.powers(_turned(cells, *each)) / 2 for each in zip(shift, drift, strict=True))
    weight = special.softmax([special.logsumexp(each, b=runs.odds / runs.length, axis=1) for each in logs])
    factors = [
        half_widths(part, _ERRORS[:, None], np.full((part.size, 1), np.diff(_ERRORS)[0] ** 2 / 12))[0]
        if part.size > 1
        else 1.0
        for part in (weight.sum(axis=1), weight.sum(axis=0))
    ]
    return errors * np.maximum(factors, 1.0)


def refined(engine: Engine, space: WindowSpace, window: Window) -> Window:
    """Return the window near a peak of the scan that shows it best, on the lattice of its own octave."""
    for _ in range(2 * MOST_TRIES):
        before, window = window, _refined_in(_cells_around(engine, space, window), space, window)
        is_settled = space.cell(window.length) == space.cell(before.length) and window.overlap(before) > 0.5
        if not window.power or (is_settled and window.power < before.power * (1 + NEGLIGIBLE)):
            break
    return window
