"""Photons: times that the source chose, so the window is the good time."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np

from .._base import Array, Mapper
from .base import Effort, Pulse, Series, TileWindow
from .good_time import GoodTime, draw_times
from .trial import Template, Tile


@dataclass(frozen=True, kw_only=True)
class PhotonSeries(Series):
    """The scores are the photons' weights."""

    added: Array | None = None  # which points are not real photons: see `without`

    effort = Effort(fold=0.3, transforms=1, tile=2**20, margin=8)

    @cached_property
    def good_time(self) -> GoodTime:
        return GoodTime(self.gti, max(self.peak_amplitude, 1.0))

    @property
    def weights(self) -> Array:
        return self.score if self.score.size else np.ones(self.time.size)

    @property
    def noise_weights(self) -> Array:
        return self.score**2

    @property
    def nyquist(self) -> float:
        return np.inf

    def window_sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        return self.good_time.sums(frequency, template, nharm)

    def window_over(self, tile: Tile, nharm: int, mapper: Mapper) -> TileWindow:
        return self.good_time.over(tile, nharm, mapper)

    def fold_window(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> Array | None:
        return self.good_time.fold(frequency, template, nbin) if self.good_time.live else None

    def fold_variance(self, total: Array, exposure: Array, fold: Callable[[Array], Array]) -> tuple[Array, Array]:
        return total, fold(self.noise_weights)

    @property
    def chi2(self) -> float:
        return 0.0

    @property
    def dof(self) -> int:
        return 0

    def residuals(self, pulse: Pulse) -> Array:
        return self.weights

    def white_variance(self) -> Array:
        return self.weights**2

    def powers_beside(self, pulse: Pulse, fraction: int, nharm: int) -> Array:
        trial = pulse.trial.times(1 / fraction)
        sums = self.sums(self.score, *trial.row, nharm)
        # Take off what the pulse is expected to give over the good time.
        lag = np.arange(nharm + 1)[:, None] + fraction * np.arange(-pulse.nharm, pulse.nharm + 1)
        window = self.window_sums(*trial.row, int(lag.max()))[abs(lag), 0]
        terms = np.append(pulse.coefficients[:0:-1].conj(), pulse.coefficients) / 2
        terms[pulse.nharm] *= 2
        sums[:, 0] -= np.where(lag < 0, window.conj(), window) @ terms
        return replace(self, score=self.weights).as_noise_of(sums, trial)

    def without(self, pulse: Pulse, most_points: float = 2) -> Self:
        if not self.total or not self.good_time.live:
            return self
        # Photons cannot be taken away, but random points that are weighted by minus the pulse cancel it.
        # They add a little noise, which the norm counts, so the tests stay calibrated.
        time, score, added = self.time, self.weights, self.added
        if added is None:
            depth = np.sum(np.abs(pulse.coefficients[1:] / self.total) ** 2) / 2
            count = int(min(time.size * np.clip(20 * depth, 0.25, most_points), max(2 * time.size, 10**6))) + 100
            length = np.diff(self.gti)[:, 0]
            time = np.append(time, draw_times(self.gti[:, 0], length, length, np.random.default_rng(count), count))
            order = np.argsort(time, kind="stable")
            time, score, added = time[order], np.append(score, np.zeros(count))[order], order >= score.size
        score, wave = score.copy(), pulse(time[added])
        score[added] -= (wave - wave.mean()) / wave.size
        return replace(self, time=time, score=score, norm=float(np.sum(score * score)), added=added)
