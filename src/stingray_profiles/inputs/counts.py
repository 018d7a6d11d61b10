"""The decision whether the values of a light curve are numbers of photons.

It chooses the kind of profile and the textbook statistic. The noise that significances and errors allow for is measured
whichever way it goes.
"""

import numpy as np

from .._base import Array
from .._types import Values
from ..stats.distributions import MEDIAN_SQUARE

_LARGEST_COUNT = 2.0**52  # Every double above this is a whole number.
# Whole numbers are not photon counts if their variance from one point to the next differs from their mean by more than
# this factor. Dead time and a bright pulse seldom change it so much.
_POISSON_FACTOR = 10.0
# The first points are compared. With fewer steps between them than this, counts could miss by that factor by chance.
_POINTS_COMPARED, _FEWEST_STEPS = 2**12, 16
_KEPT = 0.1, 0.9  # Values and errors are clipped to these quantiles, so that wild points do not set their relation.
_MANY_COUNTS = 400  # With more photons than this in a bin, errors of √N differ by under 3 % by chance.


def are_whole(values: Values, tolerance: float = 1e-9) -> bool:
    """Return whether all finite values are non-negative whole numbers. Tiny fluxes are not taken for zeros."""
    values = np.asarray(values, float)
    for part in (values[:100], values):  # The first 100 values are enough to rule out most fluxes.
        part = part[np.isfinite(part)]
        if np.any(part < 0) or np.any(np.abs(part - np.rint(part)) > tolerance):
            return False
    return not 0 < part.max(initial=0.0) < 0.5 and part.max(initial=0.0) < _LARGEST_COUNT


def scatter_like_counts(values: Array) -> bool:
    """Return whether neighbouring whole numbers differ about as much as Poisson counts would, unlike digitised flux."""
    values = values[:_POINTS_COMPARED]
    variance = values[1:] + values[:-1]
    squares = np.diff(values)[variance > 0] ** 2 / variance[variance > 0]
    if squares.size < _FEWEST_STEPS or not squares.any():
        return True
    # The median ignores the edges of bright pulses. The mean still works where most neighbours are equal.
    return bool(np.median(squares) / MEDIAN_SQUARE < _POISSON_FACTOR and squares.mean() > 1 / _POISSON_FACTOR)


def at_the_mean_rate(flux: Array, error: Array) -> Array:
    """Return the errors of a light curve, without the part that follows each bin's own number of photons.

    Errors of √N give a bin more weight when it is low by chance, which biases the mean and adds to the noise. Other
    errors are returned as they are.
    """
    compared = flux[:_POINTS_COMPARED], error[:_POINTS_COMPARED] ** 2
    rate, own = (np.clip(each, *np.quantile(each, _KEPT)) for each in compared)
    mean, usual = rate.mean(), own.mean()
    if rate.size < _FEWEST_STEPS or not 0 < mean < np.sqrt(_MANY_COUNTS * usual) or not np.ptp(own) or not np.ptp(rate):
        return error
    (spread, shared), (_, own_spread) = np.cov(rate / mean, own / usual)
    # For Poisson errors the slope is 1, or less with a background, and it explains most of their differences.
    if not 0.5 < (slope := shared / spread) < 1.5 or slope * shared < own_spread / 2:
        return error
    expected = np.maximum(1 + slope * (flux / mean - 1), error.min() ** 2 / usual)
    return error * np.sqrt(expected.mean() / expected)


def are_raw_counts(counts: Array, errors: Array | None) -> bool:
    """Return whether the values are raw photon counts, with no errors or with errors close to sqrt(N).

    Such errors should not be used as weights, because each bin's weight would depend on its own Poisson fluctuation.
    """
    if not counts.any() or not are_whole(counts, 1e-3 + 3e-7 * np.nanmax(np.abs(counts))) or np.nanmax(counts) > 1e6:
        return False
    # The usual approximations to the Poisson error at low counts all lie within about 2 of sqrt(N).
    return errors is None or bool(np.all(~(np.abs(errors - np.sqrt(np.abs(counts))) > 2)))
