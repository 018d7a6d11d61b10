"""Photons, or a long light curve, as the points of folded profiles in many short intervals of time."""

from dataclasses import dataclass, field

import numpy as np
from scipy import fft

from .._base import Array
from ..kernels.fold import fold_points
from ..kernels.jit import NO_DRIFT
from ..series.base import Series
from ..series.photons import PhotonSeries
from ..series.trial import Trial
from ..stats.thresholds import SHORTEST_BINARY
from .points import Points

# The folds have about this many bins in all, in no fewer intervals than the second number and no more than the third.
_ALL_BINS, _FEWEST_INTERVALS, _MOST_INTERVALS = 2**14, 16, 192
_BINS_PER_HARMONIC, _FEWEST_BINS, _MOST_BINS = 32, 64, 1024
_MOST_POINTS = 2**19  # A light curve with more points than this takes too long to fit point by point.
_INTERVAL_CYCLES = 3  # An interval of this many cycles loses at most 2 % of a sinusoid's power to its mean.
_LONG_GAP = 50  # An interval also ends at a gap of more than this many mean steps.


@dataclass(frozen=True, kw_only=True)
class Folds(Points):
    """The bins of the folds as points. Each interval has its own mean, and each harmonic its own noise level."""

    interval: Array  # the number of each point's interval
    column: Array  # the number of each point's phase bin
    filter: Array = field(repr=False)  # the factor that whitens each harmonic of a fold, from the mean on

    @property
    def phase(self) -> Array:
        """The phase of each point, in cycles."""
        return (self.column + 0.5) / (2 * self.filter.size - 2)

    def cycle_starts(self, phase: Array) -> Array:
        return np.flatnonzero(np.diff(self.interval, prepend=-1))

    def whitened(self, columns: Array) -> Array:
        weight, starts = 1 / self.white[:, None], self.cycle_starts(self.column)
        means = np.add.reduceat(weight * columns, starts) / np.add.reduceat(weight, starts)
        white = (columns - means.repeat(np.diff(starts, append=weight.size), axis=0)) * np.sqrt(weight)
        if not np.ptp(self.filter):
            return white * self.filter[0]
        folds = np.zeros((self.interval[-1] + 1, 2 * self.filter.size - 2, columns.shape[1]))
        folds[self.interval, self.column] = white
        return fft.irfft(fft.rfft(folds, axis=1) * self.filter[:, None], axis=1)[self.interval, self.column]


def is_folded(series: Series, frequency: float) -> bool:
    """Return whether data are fitted and timed as folds: photons, very long light curves, and those of pulsars."""
    is_pulsar = np.isfinite(series.nyquist) and frequency * SHORTEST_BINARY > 1
    return isinstance(series, PhotonSeries) or series.time.size > (_ALL_BINS if is_pulsar else _MOST_POINTS)


def _interval_starts(series: Series, frequency: float, most: int) -> Array:
    """Return the first point of intervals that hold equal numbers of points and also end at the longest gaps.

    An interval's own mean takes up some of the pulse, so they last a few cycles where the data have enough.
    """
    time, cycles = series.time, series.live * frequency
    count, steps = (
        int(np.clip(max(cycles / _INTERVAL_CYCLES, min(cycles, _FEWEST_INTERVALS / 2)), 1, most)),
        np.diff(time),
    )
    gaps = np.flatnonzero(steps > max(1 / frequency, _LONG_GAP * steps.mean()))
    starts = np.append(np.arange(count) * time.size // count, 1 + gaps[np.argsort(-steps[gaps])[: most // 2]])
    return np.unique(np.searchsorted(time, time[starts]))


def folds_of(series: Series, trial: Trial, levels: Array, nharm: int) -> Folds:
    """Return the folds of a series at a trial, fine enough for `nharm` harmonics, whose noise has these `levels`.

    The values are in the units of the series: fractions of the rate for unweighted photons, and fluxes for
    measurements.
    """
    nbin = int(np.clip(2 ** np.ceil(np.log2(_BINS_PER_HARMONIC * nharm)), _FEWEST_BINS, _MOST_BINS))
    time, phase = series.time, trial.cycles(series.time) % 1
    starts = _interval_starts(
        series, trial.frequency, int(np.clip(_ALL_BINS // nbin, _FEWEST_INTERVALS, _MOST_INTERVALS))
    )
    rows = list(map(slice, starts, np.append(starts[1:], time.size)))

    def fold(weight: Array) -> Array:
        return np.array([fold_points(phase[each], weight[each], np.ones(1), NO_DRIFT, nbin)[0] for each in rows])

    variance = series.white_variance()
    score, noise = fold(series.score), fold(variance)
    share = (
        series.exposures(np.append(time[starts], np.inf), trial, nbin) if isinstance(series, PhotonSeries) else noise
    )
    share = share / np.maximum(share.sum(axis=1, keepdims=True), 1e-300)
    expected = share * noise.sum(axis=1, keepdims=True)
    interval, column = np.nonzero(expected > 1e-9 * expected.max(axis=1, keepdims=True))
    value, white = (score - share * score.sum(axis=1, keepdims=True))[interval, column], 1 / expected[interval, column]
    middle = np.add.reduceat(variance * time, starts) / np.maximum(noise.sum(axis=1), 1e-300)
    return Folds(
        time=middle[interval],
        value=value * white,
        stated=white,
        group=np.zeros(white.size, int),
        white=white,
        follows="stated",
        spread=(noise.sum(axis=0) / np.maximum(expected.sum(axis=0), 1e-300))[column],
        interval=interval,
        column=column,
        filter=levels[np.clip(np.arange(nbin // 2 + 1), 1, levels.size) - 1] ** -0.5,
    )
