"""Series that combine bands, telescopes or visits in one coherent test, with one pulse and a mean or rate per group.

Each group adds its own score vector v and covariance Σ to Z² = vᵀΣ⁻¹v. For measurements, Z² is then the decrease in χ²
when shared harmonics are added to the groups' means in a least-squares fit.
"""

from abc import abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from .._base import Array, Mapper
from ..kernels.groups import covariance, grouped_powers
from ..stats.score import Powers
from .base import Pulse, Series, Wave
from .photons import PhotonSeries
from .samples import CountSeries, SampledSeries
from .trial import Template, Trial


@dataclass(frozen=True, kw_only=True)
class _Grouped(Series):
    labels: Array  # each point's group, counted from 0

    @property
    def group(self) -> Array:
        return self.labels

    @abstractmethod
    def _part(self, number: int, rows: Array) -> Series: ...

    @cached_property
    def parts(self) -> tuple[Series, ...]:
        return tuple(self._part(number, own) for number, own in enumerate(members_of(self.labels)))

    def _system(self, sums: Array, windows: Sequence[Array]) -> tuple[Array, Array, Array]:
        """Return the arguments of `grouped_powers`: the mean-subtracted sums, and the two results of `pooled`."""
        each = np.asarray(windows)
        score = sums[1:] - np.einsum("g,gkf->kf", [part.total for part in self.parts], each[:, 1 : len(sums)])
        return np.ascontiguousarray(score.T).view(float), *self.pooled(each, len(sums) - 1)

    def powers_from(self, sums: Array, windows: Sequence[Array]) -> Powers:
        added, rank, least = grouped_powers(*self._system(sums, windows))
        return Powers(added / (self.norm or np.inf), rank, least)

    def fit(self, trial: Trial, nharm: int) -> Pulse:
        windows = [part.window_sums(*trial.row, 2 * nharm) for part in self.parts]
        (score,), (window,), (means,) = self._system(self.sums(*trial.row, nharm), windows)
        covariance(window, means, matrix := np.zeros((2 * nharm,) * 2))
        terms = (np.linalg.pinv(matrix, rcond=1e-11, hermitian=True) @ score).view(complex).conj()
        return Pulse(trial, np.append(self.total - (terms @ window[1 : nharm + 1]).real, terms))


@dataclass(frozen=True, kw_only=True)
class GroupedSamples(_Grouped, SampledSeries):
    """Measurements in several groups. The scores of each group sum to zero."""

    def _part(self, number: int, rows: Array) -> SampledSeries:
        time, score, share = self.time[rows], self.score[rows], self.window[rows].sum()
        return SampledSeries(
            time=time, score=score, window=self.window[rows] / share, gti=self.gti, norm=self.norm * share
        )

    @property
    def dof(self) -> int:
        return self.time.size - len(self.parts)

    def residuals(self, pulse: Wave) -> Array:
        return centred(super().residuals(pulse), self.window, self.labels)

    def _of_rows(self, rows: slice, gti: Array) -> dict[str, Any]:
        fields, labels = super()._of_rows(rows, gti), np.unique(self.labels[rows], return_inverse=True)[1]
        return fields | {"labels": labels, "score": centred(fields["score"], fields["window"], labels)}


class GroupedCounts(GroupedSamples, CountSeries):
    """Binned counts in several groups. A bin's sampling weight is its exposure times its group's rate."""


def members_of(labels: Array) -> list[Array]:
    """Return the indices of the points in each group."""
    return np.split(np.argsort(labels, kind="stable"), np.cumsum(np.bincount(labels))[:-1])


def centred(score: Array, window: Array, labels: Array) -> Array:
    """Return the scores with each group's weighted mean subtracted."""
    return score - window * (np.bincount(labels, score) / np.bincount(labels, window))[labels]


@dataclass(frozen=True)
class _Share:
    """A wave scaled by one group's share of the data."""

    wave: Wave
    share: float

    def __call__(self, time: Array) -> Array:
        return self.share * self.wave(time)

    @property
    def variance(self) -> float:
        return self.share**2 * self.wave.variance


@dataclass(frozen=True, kw_only=True)
class GroupedPhotons(_Grouped, PhotonSeries):
    """Photons in several groups. The sampling weight is the good time of each group, times its rate."""

    exposed: Array  # This says whether each group (rows) is exposed in each GTI (columns).

    @property
    def _window_arrays(self) -> tuple[Array, ...]:
        return self.gti, self.exposed, self._shares

    def _part(self, number: int, rows: Array) -> PhotonSeries:
        score, added = self.score[rows] if self.score.size else self.score, self.added
        return PhotonSeries(
            time=self.time[rows],
            score=score,
            gti=self.gti[self.exposed[number]],
            norm=float(np.sum(score**2)) if score.size else rows.size,
            added=None if added is None else added[rows],
        )

    @cached_property
    def _shares(self) -> Array:
        totals = np.array([part.total for part in self.parts])
        return totals / totals.sum() if totals.min() > 0 else np.bincount(self.labels) / self.labels.size

    def window_sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        return np.einsum(
            "g,gkf->kf", self._shares, [part.window_sums(frequency, template, nharm) for part in self.parts]
        )

    def fold_window(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> Array:
        folds = np.array([part.fold_window(frequency, template, nbin, mapper) for part in self.parts])
        return np.einsum("g,gfb->fb", self._shares / folds[:, 0].sum(axis=-1), folds)

    def window_matters_below(self) -> float:
        return float(np.sqrt(len(self.parts)) * max(part.window_matters_below() for part in self.parts))

    def window_in(self, start: Array, stop: Array) -> Array:
        rate = self._shares / (self.exposed @ np.diff(self.gti)[:, 0]) @ self.exposed
        return (stop - start) * rate[np.searchsorted(self.gti[:, 0], (start + stop) / 2) - 1]

    def _of_rows(self, rows: slice, gti: Array) -> dict[str, Any]:
        groups, labels = np.unique(self.labels[rows], return_inverse=True)
        is_kept = (gti[:, 1] > gti[:, 0]) & self.exposed[groups].any(axis=0)
        fields = {"labels": labels, "exposed": self.exposed[groups][:, is_kept], "gti": gti[is_kept]}
        return super()._of_rows(rows, gti) | fields

    def without(self, pulse: Wave, most_points: float = 2) -> Self:
        parts = [
            part.without(_Share(pulse, share), most_points)
            for part, share in zip(self.parts, self._shares, strict=True)
        ]
        rows = [
            (part.time, part.weights, np.full(part.time.size, number), ~part.is_real)
            for number, part in enumerate(parts)
            if isinstance(part, PhotonSeries)
        ]
        time, score, labels, added = map(np.concatenate, zip(*rows, strict=True))
        order, norm = np.argsort(time, kind="stable"), float(np.sum(score**2))
        return replace(self, time=time[order], score=score[order], labels=labels[order], added=added[order], norm=norm)
