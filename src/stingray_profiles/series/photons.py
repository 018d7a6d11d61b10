"""The series of photon events, whose times are the data and whose sampling is given by the good time intervals."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import pairwise
from typing import Any, Self

import numpy as np

from .._base import Array, Mapper
from ..kernels.intervals import split_intervals
from .base import CLEAR_OF_EDGES, ROUGH_ERROR, Cells, Effort, Pulse, Series, TileWindow, Wave
from .good_time import GoodTime
from .samples import SampledSeries
from .trial import Template, Tile, Trial

# `without` aims to raise the noise variance by at most this fraction. Subtracting a strong pulse raises it by more,
# because the number of artificial points is limited.
_ADDED_NOISE = 0.05
# `by_cycle` bins the photons into a light curve only if the good time holds fewer than this many quarter periods of the
# highest harmonic. With more, it neglects the gaps and assumes that every cycle has the same exposure.
_MOST_CELLS = 2**14


@dataclass(frozen=True, kw_only=True)
class PhotonSeries(Series):
    """A list of photon events, whose scores are the photons' weights."""

    added: Array | None = None  # This marks the artificial points that `without` has added.
    frame_period: float = 0.0  # seconds, if the times are those of a CCD's frames

    effort = Effort(fold=0.3, transforms=1, tile=2**20, margin=8)

    @cached_property
    def good_time(self) -> GoodTime:
        return GoodTime(self.gti, max(self.peak_amplitude, 1.0))

    @property
    def _window_arrays(self) -> tuple[Array, ...]:
        return (self.gti,)

    @property
    def weights(self) -> Array:
        return self.score if self.score.size else np.ones(self.time.size)

    @property
    def is_real(self) -> Array:
        return np.ones(self.time.size, bool) if self.added is None else ~self.added

    @cached_property
    def real_time(self) -> Array:
        return self.time if self.added is None else self.time[~self.added]

    @property
    def noise_weights(self) -> Array:
        return self.score**2

    @property
    def nyquist(self) -> float:
        return 0.5 / self.frame_period if self.frame_period else np.inf

    def window_sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        return self.good_time.sums(frequency, template, nharm)

    def window_over(self, tile: Tile, nharm: int, mapper: Mapper) -> TileWindow:
        return self.good_time.over(tile, nharm, mapper)

    def fold_window(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> Array | None:
        return self.good_time.fold(frequency, template, nbin) if self.good_time.live else None

    def exposures(self, edges: Array, trial: Trial, nbin: int) -> Array:
        """Return the photons' relative exposure in each phase bin (columns), between each two `edges` of time.

        The good time before the first edge belongs to the first interval.
        """
        if not self.solve or not self.good_time.live:
            return np.ones((edges.size - 1, nbin))
        found = np.zeros((edges.size - 1, nbin))
        for part in self.parts:
            rate = part.norm / (np.diff(part.gti).sum() or np.inf)
            for row, ends in zip(found, pairwise([-np.inf, *edges[1:]]), strict=True):
                gti = part.gti.clip(*ends)
                if (gti := gti[gti[:, 1] > gti[:, 0]]).size:
                    row += rate * GoodTime(gti, self.good_time.amplitude).fold(*trial.row, nbin)[0]
        return found

    def fold_variance(self, total: Array, exposure: Array, fold: Callable[[Array], Array]) -> tuple[Array, Array]:
        return total, fold(self.noise_weights)

    @cached_property
    def live(self) -> float:
        return min(super().live, self.good_time.live or np.inf)

    @cached_property
    def added_noise(self) -> float:
        return 0.0 if self.added is None else float(np.sum(self.score[self.added] ** 2))

    @property
    def highest_resolved(self) -> float:
        return self.nyquist

    def window_matters_below(self) -> float:
        return CLEAR_OF_EDGES * self.good_time.reach_of_edges

    @property
    def mean_matters_below(self) -> float:
        return self.window_matters_below() * self.peak_amplitude / (CLEAR_OF_EDGES * ROUGH_ERROR)

    @property
    def window_bound(self) -> float:
        live = self.good_time.live
        return self.gti.size / (2 * np.pi * live) if live and self.norm and len(self.parts) == 1 else np.inf

    def window_in(self, start: Array, stop: Array) -> Array:
        """Return the fraction of the photons that is expected in each of these parts of the GTIs."""
        return (stop - start) / self.good_time.live

    def in_cells(self, width: float, trial: Trial | None = None) -> Cells:
        start, stop = split_intervals(self.gti, np.diff(self.gti)[:, 0] / width)
        start, stop = start[stop > start], stop[stop > start]
        window = self.window_in(start, stop)
        values = self.turned(self.weights if trial is None else self.score, trial)
        firsts = np.append(0, np.searchsorted(self.time, start[1:] - 1e-6 * width))
        sums, is_filled = np.zeros(start.size, values.dtype), np.diff(firsts, append=values.size) > 0
        sums[is_filled] = np.add.reduceat(values, firsts[is_filled])
        expected = self.total * window
        if trial is not None:
            first, last = trial.cycles(np.array([start, stop]))
            expected = expected * np.sinc(last - first) * np.exp(-1j * np.pi * (first + last))
        return Cells((start + stop) / 2, window, sums - expected)

    def by_cycle(self, pulse: Pulse) -> tuple[Array, Array]:
        period = 1 / pulse.trial.frequency
        if self.good_time.live / period < _MOST_CELLS / (4 * pulse.nharm):  # A few cycles are treated as a light curve.
            time, window, sums = self.in_cells(period / (8 * pulse.nharm))
            return SampledSeries(time=time, score=sums, window=window, gti=self.gti, norm=self.norm).by_cycle(pulse)
        wave = replace(pulse, coefficients=np.append(0, pulse.coefficients[1:]))(self.time)
        starts = np.flatnonzero(np.diff(pulse.cycle(self.time), prepend=-np.inf))
        cycles = int(min(self.good_time.live / period, _MOST_CELLS))
        return np.add.reduceat(self.weights * wave, starts), np.full(cycles, pulse.variance / cycles)

    @property
    def chi2(self) -> float:
        return 0.0

    @property
    def dof(self) -> int:
        return 0

    def residuals(self, pulse: Wave) -> Array:
        return self.weights

    def white_variance(self) -> Array:
        return self.weights**2

    def _of_rows(self, rows: slice, gti: Array) -> dict[str, Any]:
        score, added = self.score[rows], None if self.added is None else self.added[rows]
        return {"score": score, "added": added, "norm": float(score @ score) if score.size else rows.stop - rows.start}

    def without(self, pulse: Wave, most_points: float = 2) -> Self:
        if not self.total or not self.good_time.live:
            return self
        # Photons cannot be removed, so the pulse is cancelled by adding random points weighted by minus the pulse. They
        # add a little noise, which is included in `norm`, so the tests stay calibrated.
        time, score, added = self.time, self.weights, ~self.is_real
        real, depth = time.size - int(added.sum()), pulse.variance / self.total**2
        wanted = int(min(real * np.clip(depth / _ADDED_NOISE, 0.25, most_points), max(2 * real, 10**6))) + 100
        if (count := wanted - int(added.sum())) > 0:
            time = np.append(time, np.sort(self.good_time.draw(np.random.default_rng(wanted), count)))
            order = np.argsort(time, kind="stable")
            time, score = time[order], np.append(score, np.zeros(count))[order]
            added = np.append(added, np.ones(count, bool))[order]
        score, wave = score.copy(), pulse(time[added])
        score[added] -= (wave - wave.mean()) / wave.size
        return replace(self, time=time, score=score, norm=float(np.sum(score * score)), added=added)
