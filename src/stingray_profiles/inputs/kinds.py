"""The three kinds of data (photons, counts and measurements), and the terms of the score test for each.

The test is that of Bachetti et al. 2021, in the general form given in docs/statistics.rst.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Self

import astropy.units as u
import numpy as np

from .._base import Array, warn
from .._types import Unit
from ..kernels.times import coarsest_cadence
from ..series.groups import GroupedCounts, GroupedPhotons, GroupedSamples, centred
from ..series.photons import PhotonSeries
from ..series.samples import CountSeries, SampledSeries
from ..stats.thresholds import SIGMAS
from .dataset import Dataset
from .gaps import gap_warning, unlikely_waits
from .units import MAGNITUDES_IN_A_FRACTION, difference_unit, is_magnitude

# Weighted photons count as the number of unweighted ones that has the same normalised moment of this order. Order 3
# matches the skewness of their sums and 4 the kurtosis; the far tails that benchmarks/tails.py simulates lie halfway.
_MOMENT = 3.5
_MOST_TICKS = 1000  # the most clock ticks between two photons; barycentring changes so long a wait by 0.1 tick
_FRAME_SIGMAS = 5.0  # sigmas


@dataclass(frozen=True, kw_only=True)
class Photons(Dataset):
    """Photon arrival times, with or without weights."""

    has_gaps: bool = False  # whether there may be an `unlikely_gap`
    frame_time: float = 0.0  # a CCD's approximate frame time in seconds, if stated apart from the time resolution
    exposed: Array | None = None  # whether each group (rows) was observing in each GTI

    def series(self, exposure: bool) -> PhotonSeries:
        norm = float(np.sum(self.weight**2)) if self.weight.size else self.time.size
        kind: Callable[..., PhotonSeries] = PhotonSeries
        if self.labels is not None and self.exposed is not None:
            kind = partial(GroupedPhotons, labels=self.labels, exposed=self.exposed)
        return kind(
            time=self.time, score=self.weight, gti=self.gti, norm=norm, solve=exposure, frame_period=self.frame_period
        )

    def _taken(self, rows: slice | Array, intervals: slice | Array) -> Self:
        if self.labels is None or self.exposed is None:
            return super()._taken(rows, intervals)
        exposed = self.exposed[np.unique(self.labels[rows])]
        kept = np.zeros(len(self.gti), bool)
        kept[intervals] = exposed.any(axis=0)[intervals]
        return replace(super()._taken(rows, kept), exposed=exposed[:, kept])

    def _with_gti(self, gti: Array, parents: Array) -> Self:
        return replace(self, gti=gti, exposed=None if self.exposed is None else self.exposed[:, parents])

    @property
    def counts(self) -> float:
        if not self.weight.size:
            return self.time.size
        size = np.abs(self.weight) / np.abs(self.weight).max()
        return float((np.sum(size**2) ** (_MOMENT / 2) / np.sum(size**_MOMENT)) ** (2 / (_MOMENT - 2)))

    @property
    def counts_photons(self) -> bool:
        return True

    @property
    def sample_length(self) -> float:
        return self.frame_period

    @property
    def cadence(self) -> None:
        return None

    def resolves(self, frequency: float) -> bool:
        return True

    @cached_property
    def frame_period(self) -> float:
        """The time between a CCD's frames in seconds, or 0 if the photon times are not quantised to frames."""
        step = self.resolution or self.frame_time
        ticks = np.diff(self.time[: 2**16]) / (step or np.inf)
        ticks = ticks[(ticks > 0.5) & (ticks < _MOST_TICKS)]
        if np.cos(2 * np.pi * ticks).sum() <= _FRAME_SIGMAS * np.sqrt(ticks.size / 2):
            return 0.0
        return step if self.resolution else step * float(np.median(ticks / np.rint(ticks)))

    @property
    def effective_counts(self) -> float:
        return float(self.weight.sum() ** 2 / np.sum(self.weight**2)) if self.weight.size else self.time.size

    def advise(self, low: float, high: float, nharm: int = 1) -> None:
        super().advise(low, high, nharm)
        step = self.resolution or self.frame_period
        if high * step <= 0.5 * (1 + 1e-6) and nharm * high * step >= 1:
            warn(
                f"Harmonic {nharm} of {high:.4g} Hz passes the rate of the detector's clock (time resolution "
                f"{step:.4g} s), which then shows as a pulsation. Use fewer harmonics."
            )
        if message := gap_warning(self.time, self.gti, self.has_gaps, self.stated_gti, low, high):
            warn(message)


@dataclass(frozen=True, kw_only=True)
class LightCurve(Dataset):
    """The base of `Counts` and `Measurements`, which both have a value at each time."""

    flux: Array
    flux_unit: Unit | None = None

    @cached_property
    def cadence(self) -> float | None:
        return coarsest_cadence(self.time)

    def resolves(self, frequency: float) -> bool:
        return not frequency * np.median(np.diff(self.time[:10001])) > 0.5

    def _taken(self, rows: slice | Array, intervals: slice | Array) -> Self:
        return replace(super()._taken(rows, intervals), flux=self.flux[rows])


@dataclass(frozen=True, kw_only=True)
class Counts(LightCurve):
    """A light curve of photon counts in time bins."""

    is_guess: bool = False  # whether nothing but their values says that they are counts

    @property
    def counts_photons(self) -> bool:
        return not self.is_guess

    @property
    def rate(self) -> float:
        return self.counts / float(self.weight.sum())

    def series(self, exposure: bool) -> CountSeries:
        window, norm = self.weight / self.weight.sum(), self.counts
        if self.labels is not None:
            expected = np.maximum(self.flux - centred(self.flux, window, self.labels), 1e-12 * window)
            score, window = self.flux - expected, expected / expected.sum()
            return GroupedCounts(
                time=self.time, score=score, window=window, gti=self.gti, norm=norm, solve=exposure, labels=self.labels
            )
        score = self.flux - norm * window if exposure else self.flux.copy()
        return CountSeries(time=self.time, score=score, window=window, gti=self.gti, norm=norm, solve=exposure)

    @property
    def counts(self) -> float:
        return float(self.flux.sum())

    @property
    def effective_counts(self) -> float:
        return self.counts


class Measurements(LightCurve):
    """A light curve of values with Gaussian errors."""

    def series(self, exposure: bool) -> SampledSeries:
        norm = float(self.weight.sum())
        window = self.weight / norm
        score = self.flux - np.einsum("n,n", window, self.flux)
        score *= self.weight
        kind: Callable[..., SampledSeries] = SampledSeries
        if self.labels is not None:
            kind, score = partial(GroupedSamples, labels=self.labels), centred(score, window, self.labels)
        return kind(time=self.time, score=score, window=window, gti=self.gti, norm=norm, solve=exposure)

    @property
    def counts(self) -> float:
        return np.inf

    @property
    def effective_counts(self) -> float:
        norm = float(self.weight.sum())
        if is_magnitude(self.flux_unit):
            return norm * float(MAGNITUDES_IN_A_FRACTION * u.mag.to(difference_unit(self.flux_unit))) ** 2
        mean = float(self.weight @ self.flux) / norm
        return norm * mean**2 if mean * np.sqrt(norm) > SIGMAS else np.nan


def unlikely_gap(time: Array) -> float:
    """Return a waiting time between events, in seconds, that is extremely improbable at their mean rate."""
    return float(unlikely_waits(time.size) * (time[-1] - time[0]) / time.size)
