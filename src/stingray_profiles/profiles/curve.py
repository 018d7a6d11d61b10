"""This module computes the smooth curve that is drawn through a profile. No statistic uses it."""

import numpy as np

from .._base import Array
from ..model.points import Points
from ..model.solve import fourier_fit
from .amplitudes import fourier_fits
from .bins import Bins
from .folding import FoldedPoints

# Ripples below this fraction of a narrow feature's height may be ringing. The first side lobe of a truncated Fourier
# series reaches 0.22.
_RINGING = 0.25
# A series with fewer harmonics than this has no narrow feature, and so does not ring.
_RINGS_FROM = 5
# Features count as narrow if together they cover at most this fraction of the cycle.
_NARROW_DUTY_CYCLE = 0.5
# Cross-validation leaves out each of this many blocks in turn, so that each fit keeps nine tenths of the points.
_BLOCKS = 10


def cross_validated_harmonics(points: FoldedPoints, most: int) -> int:
    """Return the number of harmonics, up to `most`, that best predicts each stretch of time from the others.

    The points of one night or season share their errors, so a test that takes them as independent accepts harmonics
    that only follow that noise. Whole stretches are therefore left out. The prediction errors are summed as
    absolute values, which keeps outliers from deciding.
    """
    variance, size = points.error**2 if points.error.all() else np.ones(points.phase.size), points.phase.size
    curve = Points(points.phase, points.flux, variance, np.zeros(size, int), variance)
    starts = np.unique(np.arange(_BLOCKS) * size // _BLOCKS)
    misses = [np.abs(fourier_fit(curve, points.phase, nharm).held_out(starts)).sum() for nharm in range(1, most + 1)]
    return int(np.argmin(misses)) + 1


def model_curve(bins: Bins, nharm: int) -> tuple[Array, Array]:
    """Return a fine grid of phases, and the fitted Fourier series at them, averaged over the width of a bin.

    The curve is NaN across wide gaps in the phase coverage, where the fit is unconstrained.
    """
    steps = max(-(-max(400, 16 * nharm) // bins.nbin), 1)
    (fit,), phase = fourier_fits(bins, nharm), (np.arange(steps * bins.nbin) + 0.5) / (steps * bins.nbin)
    level = fit.means[0] + fit.signals[0].shape(phase)
    filled = np.flatnonzero(bins.exposure > 0)
    gaps = np.diff(filled, append=filled[0] + bins.nbin)[np.searchsorted(filled, np.arange(bins.nbin), "right") - 1]
    known = (bins.exposure > 0) | (gaps <= bins.nbin / (2 * nharm))
    return phase, np.where(known.repeat(steps), _without_ringing(bins, level, nharm), np.nan)


def _without_ringing(bins: Bins, level: Array, nharm: int) -> Array:
    """Return the curve made flat outside its narrow features, if Akaike's criterion prefers that to the ripples."""
    (excess, mean, weight), above = bins.levels(), level - np.median(level)
    # A run is a stretch on one side of the median. The run through phase 0 includes both ends of the array.
    run = np.cumsum(np.sign(above) != np.roll(np.sign(above), 1))
    run %= max(run[-1], 1)
    heights = np.zeros(run.max() + 1)
    np.maximum.at(heights, run, np.abs(above))
    outside = heights[run] < _RINGING * heights.max()
    weight = weight * outside.reshape(bins.nbin, -1).all(axis=1)
    if nharm < _RINGS_FROM or outside.mean() < 1 - _NARROW_DUTY_CYCLE or not weight.any():
        return level
    flat = np.average(values := excess + mean, weights=weight)
    own, series = (np.sum(weight * (values - each) ** 2) for each in (flat, level.reshape(bins.nbin, -1).mean(axis=1)))
    scatter = max(series / max(np.count_nonzero(weight) - 2 * nharm * outside.mean(), 1), 1.0)
    if own > series + 4 * nharm * outside.mean() * scatter:
        return level
    return np.where(outside | (np.sign(level - flat) != np.sign(above)), flat, level)
