"""Folds at many trials, for the statistics that need a profile."""

import numpy as np

from .._base import Array, Mapper, chunks
from ..kernels.fold import fold_intervals, fold_points
from ..kernels.intervals import split_intervals
from ..series.base import Series


def fold_trials(time: Array, weight: Array, frequency: Array, fdot: Array, nbin: int, mapper: Mapper) -> Array:
    """Sum of the weights in each bin at each trial, in pieces short enough to be interrupted."""
    parts = chunks(time.size, max(2**27 // frequency.size, 2**12))
    folds = mapper(lambda part: fold_points(time[part], weight[part], frequency, fdot, nbin), parts)
    return sum(folds, np.zeros((frequency.size, nbin)))


def fold_series(series: Series, frequency: Array, fdot: Array, nbin: int, mapper: Mapper) -> tuple[Array, Array | None]:
    """The score and the window (None: even) in each bin, one trial to a row."""
    score = fold_trials(series.time, series.score, frequency, fdot, nbin, mapper)
    if not series.solve or (series.window is None and not series.live):
        return score, None
    if series.window is not None:
        return score, fold_trials(series.time, series.window, frequency, fdot, nbin, mapper)
    # Pieces of steady frequency. A bin's exposure errs by their drift over the number of cycles, so
    # observations of many cycles need few.
    lowest, length = frequency.min(), np.diff(series.gti)[:, 0]
    drift = np.abs(fdot).max() * length / lowest
    allowed = np.clip(3e-5 * lowest * series.live / (series.peak_amplitude * np.sqrt(length.size)), 1e-7, 1e-2)
    start, stop = split_intervals(series.gti, drift / max(allowed, drift.sum() / 4096))
    window = np.empty_like(score)
    for some in chunks(frequency.size, 2**19 // start.size):
        f, fd = frequency[some, None], fdot[some, None]
        turn = (stop - start) * (f + fd * (start + stop) / 2)
        window[some] = fold_intervals(start * (f + fd * start / 2), turn, stop - start, nbin)
    return score, window
