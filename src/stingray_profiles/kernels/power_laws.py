"""The likelihoods of power laws in a periodogram: for every run of adjacent cells, and for red noise over a floor."""

import math

import numpy as np

from .._base import Array
from .jit import exp_of, kernel, log_of

_MOST_CHANGE = 25.0  # e-folds that a power law may rise or fall within one run
_LOG_OF_A_TURN = math.log(2 * math.pi)


def fit_runs(position: Array, count: Array, total: Array, slopes: Array, prior: Array) -> Array:
    """Fit a power law to every run of cells, and return five planes indexed by first cell (rows) and last (columns).

    A cell holds `count` independent powers at log frequency `position`, whose sum is `total`. The planes are the log of
    the likelihood, integrated over the log level and over `slopes` with their log `prior`; the mean position; the log
    level there; the mean of the slope; and the variance of the slope.
    """
    middle, out = (position[0] + position[-1]) / 2, np.zeros((5, position.size, position.size))
    # The slopes are padded with entries of zero weight, to fill the processor's last SIMD vector.
    slopes, prior = np.append(slopes, np.zeros(-slopes.size % 16)), np.append(prior, np.full(-prior.size % 16, -1e300))
    flattened = total[:, None] * np.exp(-np.outer(position - middle, slopes))
    _fit_runs(position - middle, count, flattened, slopes, prior, out)
    out[1] += middle
    return out


@kernel
def _fit_runs(position: Array, count: Array, flattened: Array, slopes: Array, prior: Array, out: Array) -> None:
    sums, terms, logs = np.empty(slopes.size), np.empty(slopes.size), np.empty(slopes.size)
    for first in range(position.size):
        for s in range(slopes.size):
            sums[s] = 0.0
        number = moment = 0.0
        for last in range(first, position.size):
            number += count[last]
            moment += count[last] * position[last]
            centre, log_number = moment / number, log_of(number)
            steepest = _MOST_CHANGE / (position[last] - position[first] + 1e-9)
            for s in range(slopes.size):
                sums[s] += flattened[last, s]
                logs[s] = log_of(sums[s]) - log_number + slopes[s] * centre
                terms[s] = prior[s] - number * logs[s] if abs(slopes[s]) <= steepest else -1e300
            best = terms[0]
            for s in range(slopes.size):
                best = terms[s] if terms[s] > best else best
            whole = level = slope = square = 0.0
            for s in range(slopes.size):
                share = exp_of(terms[s] - best)
                whole, level = whole + share, level + share * logs[s]
                slope, square = slope + share * slopes[s], square + share * slopes[s] * slopes[s]
            # This is the log of Γ(n)/nⁿ, by Stirling's series (DLMF 5.11.1).
            stirling = 1 / (12 * number) - number - (log_number - _LOG_OF_A_TURN) / 2
            out[0, first, last] = best + log_of(whole) + stirling
            out[1, first, last], out[2, first, last], out[3, first, last] = centre, level / whole, slope / whole
            out[4, first, last] = abs(square / whole - (slope / whole) * (slope / whole))


@kernel
def red_shapes(knees: Array, cells: Array, total: Array, shapes: Array, sums: Array) -> None:
    """Fill `shapes` with the log of each model spectrum, and `sums` with Σ total/spectrum over the frequency cells.

    Each model is white noise plus a power law: 1 + knees[i, j] × cells[i]. Row i of `cells` holds the power law with
    the i-th spectral index at each frequency cell, and knees[i, j] is its j-th trial amplitude.
    """
    for index in range(knees.shape[0]):
        for knee in range(knees.shape[1]):
            whole, factor = 0.0, knees[index, knee]
            for cell in range(total.size):
                level = 1.0 + factor * cells[index, cell]
                shapes[index, knee, cell] = log_of(level)
                whole += total[cell] / level
            sums[index, knee] = whole


@kernel
def covering(values: Array) -> Array:
    """Return, for each cell, the sum of the values of the runs (first cell by last) that contain it."""
    out = np.zeros(len(values))
    for first in range(len(values)):
        total = 0.0
        for last in range(len(values) - 1, first - 1, -1):
            total += values[first, last]
            out[last] += total
    return out


@kernel
def weigh_runs(white: Array, coloured: Array) -> float:
    """Turn the log weights of the runs as pieces of two kinds into probabilities, and return the log of their total.

    The matrices are indexed by first cell and last, and only runs with first ≤ last are read. The total is that of all
    the partitions of the cells into runs (Fearnhead 2006, Stat. Comput. 16, 203).
    """
    size = len(white)
    before, after, terms = np.zeros(size + 1), np.zeros(size + 1), np.empty(2 * size)
    for cut in range(1, size + 1):  # These are the totals for the cells before each cut, and for those after it.
        for first in range(cut):
            terms[first], terms[cut + first] = (
                before[first] + white[first, cut - 1],
                before[first] + coloured[first, cut - 1],
            )
        before[cut], start = _log_sum(terms[: 2 * cut]), size - cut
        for n in range(cut):
            later = after[start + n + 1]
            terms[n], terms[cut + n] = later + white[start, start + n], later + coloured[start, start + n]
        after[start] = _log_sum(terms[: 2 * cut])
    for first in range(size):
        for last in range(size):
            outside = before[first] + after[last + 1] - before[size] if last >= first else -1e300
            white[first, last] = exp_of(max(outside + white[first, last], -100.0))
            coloured[first, last] = exp_of(max(outside + coloured[first, last], -100.0))
    return before[size]


@kernel
def _log_sum(terms: Array) -> float:
    best, total = terms[0], 0.0
    for j in range(terms.size):
        best = terms[j] if terms[j] > best else best
    for j in range(terms.size):
        total += exp_of(terms[j] - best)
    return best + log_of(total)


@kernel
def mixture_at(
    position: float, cell: int, shape: float, variance: float, runs: Array, counts: Array, fits: Array, power: float
) -> tuple[float, float, float]:
    """Return the noise level and two false-alarm probabilities at a position, averaged over the runs that hold `cell`.

    The runs have the probabilities `runs` and the `fits` of `fit_runs`. The results are the mean log level, the
    probability that noise exceeds `power`, and the probability that it exceeds `power` × exp(mean log level). `shape`
    is added to each log level, and `variance` to its variance. A level that is the mean of K powers is exceeded by a
    factor x with the probability (1 + x/K)^−K, as in `stats.distributions.over_noise`.
    """
    mean = plain = scaled = 0.0
    for is_mean_known in range(2):
        factor = math.exp(mean)
        for first in range(cell + 1):
            weight, count, centre = runs[first, cell:], counts[first, cell:], fits[1, first, cell:]
            level, slope, scatter = fits[2, first, cell:], fits[3, first, cell:], fits[4, first, cell:]
            if not is_mean_known:
                for j in range(weight.size):
                    mean += weight[j] * (shape + level[j] + slope[j] * (position - centre[j]))
                continue
            for j in range(weight.size):
                # At its centre, a run's level is as uncertain as the mean of its powers. The uncertainty of the slope
                # adds to that away from the centre.
                away = position - centre[j]
                doubt, log_level = (
                    variance + 1 / count[j] + scatter[j] * away * away,
                    shape + level[j] + slope[j] * away,
                )
                ratio = power * doubt * exp_of(-log_level)
                plain += weight[j] * exp_of(-log_of(1 + ratio) / doubt)
                scaled += weight[j] * exp_of(-log_of(1 + ratio * factor) / doubt)
    return mean, plain, scaled
