"""Light curves: values at times that the observer chose, so the window is those times."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._base import Array, Mapper
from ..kernels.times import count_steps, regular_step
from .base import ROUGH_ERROR, WINDOW_ERROR, Cells, Effort, Pulse, Series, TileWindow, Wave
from .good_time import edges_reach
from .points import Points
from .transform import Transform, fold_directly
from .trial import Template, Tile, Trial

_POINTS_IN_A_CYCLE = 4  # fewer cannot tell a cycle's mean from its shape


@dataclass(frozen=True, kw_only=True)
class SampledSeries(Series):
    """Measurements. Each score has a variance of norm × its window."""

    window: Array  # sums to 1

    effort = Effort(fold=1.4, transforms=3, tile=2**19, margin=100)

    @property
    def noise_weights(self) -> Array:
        return self.window

    @cached_property
    def nyquist(self) -> float:
        cadence = regular_step(self.time)
        return 0.5 / cadence if cadence else np.inf

    @cached_property
    def _window(self) -> Points:
        return Points(self.time, self.window)

    def window_sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        return self._window.sums(frequency, template, nharm)

    def window_over(self, tile: Tile, nharm: int, mapper: Mapper) -> TileWindow:
        points = Transform(self._window, nharm, tile, WINDOW_ERROR, mapper)
        return lambda template: (points(template, 1.0), 0.0 if points.direct else WINDOW_ERROR)

    def fold_window(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> Array:
        return fold_directly(self.time, self.window, frequency, template, nbin, mapper)

    def fold_variance(self, total: Array, exposure: Array, fold: Callable[[Array], Array]) -> tuple[Array, Array]:
        return total, exposure

    @property
    def _excess(self) -> Array:
        return self.score - self.total * self.window

    def in_cells(self, width: float, trial: Trial | None = None) -> Cells:
        starts = np.flatnonzero(np.diff(np.floor(self.time / width), prepend=-np.inf))
        window = np.add.reduceat(self.window, starts)
        time = np.add.reduceat(self.window * self.time, starts) / window
        return Cells(time, window, np.add.reduceat(self.turned(self._excess, trial), starts))

    def by_cycle(self, pulse: Pulse) -> tuple[Array, Array]:
        wave, starts = pulse(self.time), np.flatnonzero(np.diff(pulse.cycle(self.time), prepend=-np.inf))
        wave -= np.sum(self.window * wave)
        if wave.size > _POINTS_IN_A_CYCLE * starts.size:
            # Less its mean in each cycle, or a slow change would count in those that a gap cuts.
            means = np.add.reduceat(self.window * wave, starts) / np.add.reduceat(self.window, starts)
            wave -= np.repeat(means, np.diff(starts, append=wave.size))
        return np.add.reduceat(self._excess * wave, starts), np.add.reduceat(self.window * wave**2, starts)

    @property
    def highest_resolved(self) -> float:
        return self.nyquist if np.isfinite(self.nyquist) else 0.5 * self.time.size / self.live

    def window_matters_below(self) -> float:
        if np.isinf(self.nyquist):
            return np.inf
        # The mean has been taken out, so it acts only through Σ, on a peak of sqrt(Z²) = 10 or less.
        stretches = 1 + count_steps(self.time, 0.0, 0.75 / self.nyquist)
        return 10 * edges_reach(2 * stretches, self.live) / ROUGH_ERROR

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

    def without(self, pulse: Wave, most_points: float = 2) -> Self:
        return replace(self, score=self.residuals(pulse))


class CountSeries(SampledSeries):
    """Counts in bins of time, whose window is their exposure."""

    def fold_variance(self, total: Array, exposure: Array, fold: Callable[[Array], Array]) -> tuple[Array, Array]:
        counts = np.maximum(total.round(6), 0.0)
        return counts, counts
