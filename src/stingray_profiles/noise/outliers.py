"""Sigma clipping of an evenly sampled light curve, which spares eclipses and narrow pulses."""

from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Literal

import numpy as np

from .._base import Array
from ..series.base import Pulse, Series
from ..series.trial import Trial
from ..stats.thresholds import MOST_TRIES
from .scatter import precise_variance

# An outlier lies this many standard deviations from its neighbours on both sides. Gaussian noise does so at about one
# point in ten thousand, which changes no significance.
_CLIP_SIGMAS = 3.5
# Three neighbours on each side are the fewest whose median ignores a second outlier.
_NEIGHBOURS = 3
# A phase bin holds this many points on average, so that it nearly always holds enough neighbours.
_POINTS_IN_A_BIN = 32


def with_limited_weights(series: Series) -> Series:
    """Return the light curve with each error raised to at least half the error of the most precise few points."""
    window = series.noise_weights
    limited = np.minimum(window, 4 / precise_variance(1 / window))
    if np.array_equal(limited, window):
        return series
    share = limited.sum()
    changed = replace(series, score=series.score * limited / window, window=limited / share, norm=series.norm * share)  # type: ignore[call-arg]
    return changed.without(Pulse(Trial(0.0), np.array([changed.total], complex)))


def _neighbour_medians(values: Array, ends: Literal["reflect", "wrap"]) -> tuple[Array, Array]:
    """Return the medians of the three values before each one and of the three after it."""
    padded = np.pad(values, _NEIGHBOURS, ends)
    first, second, third = padded[:-2], padded[1:-1], padded[2:]
    medians = np.maximum(np.minimum(first, second), np.minimum(np.maximum(first, second), third))
    return medians[: values.size], medians[_NEIGHBOURS + 1 :]


def _excess(values: Array, before: Array, after: Array) -> Array:
    """Return how far each value lies outside the range between its two medians."""
    return values - np.clip(values, np.minimum(before, after), np.maximum(before, after))


@dataclass(frozen=True)
class Outliers:
    """The points that stand apart from their neighbours in time, unlike a step or an eclipse of several points."""

    series: Series
    _clipped: dict[bytes, Series] = field(default_factory=dict)  # keyed by the indices of the clipped points

    @cached_property
    def _measured(self) -> tuple[Array, Array]:
        """Each point's excess over its neighbours, and the most that noise would give it."""
        window = self.series.noise_weights
        values, root = self.series.score / window, np.sqrt(window)
        before, after = _neighbour_medians(values, "reflect")
        some = slice(None, None, max(values.size // 2**16, 1))
        # The scatter comes from the 90th percentile, which neither a few outliers nor coarse rounding can move far.
        scatter = np.quantile(np.abs(values[some] - before[some]) * root[some], 0.9) / 1.645
        return _excess(values, before, after), _CLIP_SIGMAS * (scatter or np.inf) / root

    @cached_property
    def places(self) -> Array:
        """The indices of the outliers, the most extreme first."""
        excess, limit = self._measured
        found = np.flatnonzero(np.abs(excess) > limit)
        return found[np.argsort(-np.abs(excess[found]) / limit[found])]

    def clipped(self, trial: Trial | None = None) -> Series:
        """Return the light curve with its outliers moved to the level of their neighbours.

        If a trial is given, outliers that agree with their neighbours in phase are part of the pulse, and are kept.
        """
        places = self.places if trial is None or self.places.size <= _NEIGHBOURS else self._apart_in_phase(trial)
        if (key := places.tobytes()) not in self._clipped:
            if len(self._clipped) > MOST_TRIES:
                self._clipped.popitem()
            self._clipped[key] = self._without(places)
        return self._clipped[key]

    def _apart_in_phase(self, trial: Trial) -> Array:
        """Return the outliers that also stand apart from their neighbours in phase."""
        (excess, limit), places, phase = self._measured, self.places, trial.cycles(self.series.time)
        phase -= np.floor(phase)
        # Only the points in the same phase bin as an outlier, or in an adjacent bin, have to be sorted.
        is_near = np.zeros(phase.size // _POINTS_IN_A_BIN + 1, bool)
        bins = (phase * is_near.size).astype(np.int32) % is_near.size
        is_near[np.add.outer(bins[places], [-1, 0, 1]) % is_near.size] = True
        near = np.flatnonzero(is_near[bins])
        order = np.argsort(phase[near], kind="stable")
        in_phase, values = np.empty(near.size), excess[near[order]]
        in_phase[order] = _excess(values, *_neighbour_medians(values, "wrap"))
        apart = np.abs(in_phase[np.searchsorted(near, places)])
        return places[apart > np.minimum(limit[places], np.abs(excess[places]) / 2)]

    def _without(self, places: Array) -> Series:
        if not places.size:
            return self.series
        score = self.series.score.copy()
        score[places] -= self._measured[0][places] * self.series.noise_weights[places]
        return replace(self.series, score=score - score.sum() * self.series.noise_weights)
