"""The series of light curves: values at times that the observer chose, which define the spectral window."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from .._base import Array, Mapper
from ..kernels.times import count_steps
from ..stats.thresholds import NEGLIGIBLE
from .base import CLEAR_OF_EDGES, Cells, Effort, Pulse, Series, TileWindow, Wave
from .good_time import edges_reach
from .sampled_window import SampledWindow
from .transform import fold_directly
from .trial import Template, Tile, Trial, folded

_POINTS_IN_A_CYCLE = 4  # With fewer points than this in a cycle, its mean cannot be separated from its shape.


@dataclass(frozen=True, kw_only=True)
class SampledSeries(Series):
    """A light curve of measurements, in which each score has the variance `norm` × `window`."""

    window: Array  # sums to 1

    effort = Effort(fold=1.4, transforms=3, tile=2**19, margin=100)

    @property
    def noise_weights(self) -> Array:
        return self.window

    @property
    def _window_arrays(self) -> tuple[Array, ...]:
        return self.time, self.window

    @property
    def _window(self) -> SampledWindow:
        return self.cached_for_sampling("window", lambda: SampledWindow(self.time, self.window))

    @cached_property
    def nyquist(self) -> float:
        return 0.5 / self._window.cadence if self._window.cadence else np.inf

    @cached_property
    def live(self) -> float:
        return self.cached_for_sampling("live", lambda: super(SampledSeries, self).live)

    def window_sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        return self._window.sums(frequency, template, nharm)

    def window_over(self, tile: Tile, nharm: int, mapper: Mapper) -> TileWindow:
        return self._window.over(tile, nharm, mapper)

    def fold_window(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> Array:
        return fold_directly(self.time, self.window, frequency, template, nbin, mapper)

    def fold_variance(self, total: Array, exposure: Array, fold: Callable[[Array], Array]) -> tuple[Array, Array]:
        return total, exposure

    @cached_property
    def _excess(self) -> Array:
        return self.score - self.total * self.window

    def in_cells(self, width: float, trial: Trial | None = None) -> Cells:
        # The noise is measured in the same cells after each subtraction, but every trial has cells of its own width.
        cells = partial(self._cells, width)
        starts, time, window = cells() if trial else self.cached_for_sampling(("cell edges", width), cells)
        return Cells(time, window, np.add.reduceat(self.turned(self._excess, trial), starts))

    def _cells(self, width: float) -> tuple[Array, Array, Array]:
        """Return the first point, the mean time and the sampling weight of each cell."""
        starts = np.flatnonzero(np.diff(np.floor(self.time / width), prepend=-np.inf))
        window = np.add.reduceat(self.window, starts)
        return starts, np.add.reduceat(self.window * self.time, starts) / window, window

    def by_cycle(self, pulse: Pulse) -> tuple[Array, Array]:
        wave, starts = pulse(self.time), np.flatnonzero(np.diff(pulse.cycle(self.time), prepend=-np.inf))
        wave -= np.sum(self.window * wave)
        has_mean = wave.size > _POINTS_IN_A_CYCLE * starts.size
        if not has_mean and np.isfinite(self.nyquist):
            # Short cycles on an even grid are joined, or red noise would swamp each one's share of a strong signal.
            # Sparse data are left alone: joining a few dozen points leaves too few groups to show that a pulse repeats.
            alias = folded(pulse.trial.row[0], self.nyquist)[0]
            joined = 1 + int(_POINTS_IN_A_CYCLE * alias / (2 * self.nyquist))
            number = np.floor((self.time - self.time[0]) * alias / joined)
            starts, has_mean = np.flatnonzero(np.diff(number, prepend=-np.inf)), True
        if has_mean:
            # The pulse's mean in each cycle is subtracted. Otherwise a slow trend would contribute in the cycles that a
            # gap cuts short.
            means = np.add.reduceat(self.window * wave, starts) / np.add.reduceat(self.window, starts)
            wave -= np.repeat(means, np.diff(starts, append=wave.size))
        return np.add.reduceat(self._excess * wave, starts), np.add.reduceat(self.window * wave**2, starts)

    @property
    def highest_resolved(self) -> float:
        return self.nyquist if np.isfinite(self.nyquist) else 0.5 * self.time.size / self.live

    @property
    def gaps_in_grid(self) -> int:
        if np.isinf(self.nyquist):
            return 0
        return self.cached_for_sampling("gaps", lambda: count_steps(self.time, 0.0, 0.75 / self.nyquist))

    def window_matters_below(self) -> float:
        if np.isinf(self.nyquist):
            return np.inf
        return CLEAR_OF_EDGES * edges_reach(2 * (1 + self.cached_for_sampling("long gaps", self._long_gaps)), self.live)

    def _long_gaps(self) -> int:
        """Return the number of gaps, without the shortest ones that together take a negligible share of the time."""
        if not self.gaps_in_grid:
            return 0
        lost = np.diff(self.time) - 0.5 / self.nyquist
        return int(np.sum(np.cumsum(np.sort(lost[lost > 0.25 / self.nyquist])) > NEGLIGIBLE * self.live))

    @cached_property
    def chi2(self) -> float:
        if not self.norm:
            return 0.0
        return float(np.sum(self._excess**2 / self.window) / self.norm)

    @property
    def dof(self) -> int:
        return self.time.size - 1

    def residuals(self, pulse: Wave) -> Array:
        return self.score - self.window * pulse(self.time)

    def white_variance(self) -> Array:
        return self.norm * self.window

    def local_variance(self, rows: slice = slice(None)) -> Array:
        return self.norm * self.window[rows]

    def _of_rows(self, rows: slice, gti: Array) -> dict[str, Any]:
        share = self.window[rows].sum()
        score, window = self.score[rows], self.window[rows] / share
        return {"score": score - score.sum() * window, "window": window, "norm": float(self.local_variance(rows).sum())}

    def without(self, pulse: Wave, most_points: float = 2) -> Self:
        return replace(self, score=self.residuals(pulse))


class CountSeries(SampledSeries):
    """A light curve of counts in time bins, whose sampling weights are their exposures."""

    def local_variance(self, rows: slice = slice(None)) -> Array:
        return np.maximum(self._excess[rows] + self.norm * self.window[rows], 0.0)

    def fold_variance(self, total: Array, exposure: Array, fold: Callable[[Array], Array]) -> tuple[Array, Array]:
        counts = np.maximum(total.round(6), 0.0)
        return counts, counts
