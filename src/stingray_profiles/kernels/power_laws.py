"""A power law fitted to every run of cells of a periodogram."""

import math

import numpy as np

from .._base import Array
from .jit import exact_kernel

_MOST_CHANGE = 25.0  # e-folds that a power law may rise or fall within one run


@exact_kernel
def fit_runs(position: Array, count: Array, total: Array, slopes: Array, prior: Array) -> Array:
    """For the cells from each first (rows) to each last (columns): five planes of results.

    A cell holds `count` independent powers at log frequency `position`, whose sum is `total`. The planes are
    the log of the likelihood, integrated over the log level and over `slopes` with their log `prior`; the mean
    position; the log level there; and the mean and the variance of the slope.
    """
    size, middle = position.size, (position[0] + position[-1]) / 2
    out, sums, terms = np.zeros((5, size, size)), np.empty(slopes.size), np.empty(slopes.size)
    flattened, logs = np.exp(-np.outer(position - middle, slopes)), np.empty(slopes.size)
    for first in range(size):
        sums[:] = 0.0
        number = moment = 0.0
        for last in range(first, size):
            number += count[last]
            moment += count[last] * position[last]
            centre, best = moment / number, -np.inf
            steepest = _MOST_CHANGE / (position[last] - position[first] + 1e-9)
            for s in range(slopes.size):
                terms[s] = -np.inf
                if abs(slopes[s]) <= steepest:
                    sums[s] += total[last] * flattened[last, s]
                    logs[s] = math.log(sums[s] / number) + slopes[s] * (centre - middle)
                    terms[s] = prior[s] - number * logs[s]
                    best = max(best, terms[s])
            whole = level = slope = square = 0.0
            for s in range(slopes.size):
                if terms[s] > best - 20.0:
                    share = math.exp(terms[s] - best)
                    whole, level = whole + share, level + share * logs[s]
                    slope, square = slope + share * slopes[s], square + share * slopes[s] ** 2
            out[0, first, last] = best + math.log(whole) + math.lgamma(number) - number * math.log(number)
            out[1, first, last], out[2, first, last], out[3, first, last] = centre, level / whole, slope / whole
            out[4, first, last] = max(square / whole - (slope / whole) ** 2, 0.0)
    return out
