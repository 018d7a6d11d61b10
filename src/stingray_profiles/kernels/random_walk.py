"""Kalman filters for a model of white noise, a damped random walk and an offset for each night.

The walk is that of Kelly, Bechtold & Siemiginowska (2009, ApJ 698, 895). `white` is the variance of each point's own
noise, `walk` that of the walk and `offset` that of a night. `memory` is the walk's correlation between each point
and the one before, and `same_night` is 1 where those two share a night and 0 elsewhere.
"""

import numpy as np

from .._base import Array
from .jit import exp_of, inlined, kernel, log_of

_StateCovariance = tuple[float, float, float]  # the variances of the walk and of the offset, and their covariance
_Step = tuple[float, float, float, _StateCovariance]
_MODELS = 72  # the number of models that are filtered side by side
_FACTORS = 8  # The product of this many ratios of variances cannot overflow.


@inlined
def _step(doubts: _StateCovariance, white: float, walk: float, offset: float, memory: float, same: float) -> _Step:
    """Return a point's variance about the prediction from earlier points, the two Kalman gains, and the new `doubts`.

    `doubts` is the covariance of the filter's state, which is the walk and the night's offset.
    """
    of_walk, of_night = walk + memory * memory * (doubts[0] - walk), offset + same * (doubts[1] - offset)
    of_both = doubts[2] * memory * same
    first, second = of_walk + of_both, of_night + of_both
    variance = (first + second if first + second > 0.0 else 0.0) + white
    inverse = 1.0 / variance
    slow, nightly = first * inverse, second * inverse
    return variance, slow, nightly, (of_walk - first * slow, of_night - second * nightly, of_both - first * nightly)


def kalman_filter(white: Array, walk: float, offset: float, memory: Array, same_night: Array) -> Array:
    """Return a row for each point: its inverse standard deviation, two Kalman gains, `memory` and `same_night`."""
    _fill_filter(white, walk, offset, memory, same_night, rows := np.empty((white.size, 5)))
    return rows


@kernel
def _fill_filter(white: Array, walk: float, offset: float, memory: Array, same_night: Array, rows: Array) -> None:
    doubts = (walk, offset, 0.0)
    for i in range(white.size):
        variance, rows[i, 1], rows[i, 2], doubts = _step(doubts, white[i], walk, offset, memory[i], same_night[i])
        rows[i, 0], rows[i, 3], rows[i, 4] = 1.0 / np.sqrt(variance), memory[i], same_night[i]


@kernel
def products_with_a_mean(
    values: Array, white: Array, walk: Array, offset: Array, damping: Array, memory: Array, same_night: Array
) -> Array:
    """Return the terms of a generalised least-squares fit of a constant, for each noise model (columns).

    With y the values, 1 a vector of ones and C the covariance, the rows are 1ᵀC⁻¹1, 1ᵀC⁻¹y, yᵀC⁻¹y, and log det C less
    that of the white noise alone. The models run side by side, which is many times faster than `innovations`. Each
    model uses the row of `memory` whose index is its `damping`.
    """
    # For each model, `work` holds three state covariances, two states for the ones, two states for the values, four
    # results, the memory, and the product of the latest variances, whose logarithm is taken only now and then.
    size, n = walk.size, _MODELS
    work, out = np.empty(13 * n), np.empty((4, size))
    for start in range(0, size, n):
        own_walk, own_offset, own_damping = walk[start : start + n], offset[start : start + n], damping[start:]
        work[:] = 0.0
        for m in range(own_walk.size):
            work[m], work[n + m], work[12 * n + m] = own_walk[m], own_offset[m], 1.0
        for i in range(values.size):
            noise, same, value = white[i], same_night[i], values[i]
            for m in range(own_walk.size):
                work[11 * n + m] = memory[np.uint64(own_damping[m]), i]
            for m in range(min(own_walk.size, n)):
                kept, doubts = work[11 * n + m], (work[m], work[n + m], work[2 * n + m])
                variance, slow, nightly, doubts = _step(doubts, noise, own_walk[m], own_offset[m], kept, same)
                work[m], work[n + m], work[2 * n + m] = doubts
                a, b, c, d = (
                    kept * work[3 * n + m],
                    same * work[4 * n + m],
                    kept * work[5 * n + m],
                    same * work[6 * n + m],
                )
                one, other = 1.0 - a - b, value - c - d
                work[3 * n + m], work[4 * n + m] = a + slow * one, b + nightly * one
                work[5 * n + m], work[6 * n + m] = c + slow * other, d + nightly * other
                work[7 * n + m] += one * one * (1.0 / variance)
                work[8 * n + m] += one * other * (1.0 / variance)
                work[9 * n + m] += other * other * (1.0 / variance)
                work[12 * n + m] *= variance * (1.0 / noise)
            if i % _FACTORS == 0 or i == values.size - 1:
                for m in range(min(own_walk.size, n)):
                    work[10 * n + m], work[12 * n + m] = work[10 * n + m] + log_of(work[12 * n + m]), 1.0
        for row in range(4):
            for m in range(own_walk.size):
                out[row, start + m] = work[(7 + row) * n + m]
    return out


@kernel
def innovations(columns: Array, kalman: Array, out: Array) -> None:
    """Fill `out` with the columns whitened to unit variance by a `kalman_filter`."""
    slow, nightly = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
    for i in range(len(columns)):
        scale, to_slow, to_night, kept, same = kalman[i, 0], kalman[i, 1], kalman[i, 2], kalman[i, 3], kalman[i, 4]
        for j in range(slow.size):
            surprise = columns[i, j] - kept * slow[j] - same * nightly[j]
            out[i, j] = surprise * scale
            slow[j] = kept * slow[j] + to_slow * surprise
            nightly[j] = same * nightly[j] + to_night * surprise


@kernel
def shifted_products(table: Array, row: Array, first: Array, others: Array, kalman: Array) -> Array:
    """Return the dot products of a whitened template with two whitened `others` and itself (rows), at each shift.

    At point i, the template's values for all the shifts are half a row of the `table`, from table[row[i], first[i]].
    """
    count = table.shape[1] // 2
    out, slow, nightly = np.zeros((3, count)), np.zeros(count), np.zeros(count)
    for i in range(len(kalman)):
        scale, to_slow, to_night, kept, same = kalman[i, 0], kalman[i, 1], kalman[i, 2], kalman[i, 3], kalman[i, 4]
        wave, one, two, weight = table[row[i], first[i] :], others[i, 0] * scale, others[i, 1] * scale, scale * scale
        for j in range(count):
            surprise = wave[j] - kept * slow[j] - same * nightly[j]
            out[0, j] += surprise * one
            out[1, j] += surprise * two
            out[2, j] += surprise * surprise * weight
            slow[j] = kept * slow[j] + to_slow * surprise
            nightly[j] = same * nightly[j] + to_night * surprise
    return out


@kernel
def white_part(values: Array, white: Array, kalman: Array) -> tuple[Array, Array]:
    """Return the values less the best-fitting walk and offsets, and the share of each point's own noise that remains.

    This is the disturbance smoother of de Jong (1989, JASA 84, 1085).
    """
    surprise, slow, nightly = np.empty(values.size), 0.0, 0.0
    for i in range(values.size):
        slow, nightly = kalman[i, 3] * slow, kalman[i, 4] * nightly
        surprise[i] = values[i] - slow - nightly
        slow, nightly = slow + kalman[i, 1] * surprise[i], nightly + kalman[i, 2] * surprise[i]
    left, share = np.empty(values.size), np.empty(values.size)
    r1 = r2 = n11 = n12 = n22 = 0.0  # de Jong's vector r and symmetric matrix N
    for i in range(values.size - 1, -1, -1):
        weight, k1, k2, kept, same = kalman[i, 0] ** 2, kalman[i, 1], kalman[i, 2], kalman[i, 3], kalman[i, 4]
        nk1, nk2 = n11 * k1 + n12 * k2, n12 * k1 + n22 * k2
        pull, stiffness = surprise[i] * weight - k1 * r1 - k2 * r2, weight + k1 * nk1 + k2 * nk2
        left[i], share[i] = white[i] * pull, white[i] * stiffness
        r1, r2 = kept * (r1 + pull), same * (r2 + pull)
        n11 = kept * kept * (n11 - 2 * nk1 + stiffness)
        n12 = kept * same * (n12 - nk1 - nk2 + stiffness)
        n22 = same * (n22 - 2 * nk2 + stiffness)
    return left, share


@kernel
def walk_variances(columns: Array, memory: Array) -> Array:
    """Return the variance of the sum of each column times a random walk of unit variance.

    With `same_night` as the `memory`, the walk is an offset for each night.
    """
    later, out = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
    for i in range(memory.size - 1, -1, -1):
        kept = memory[i] if i else 0.0
        for j in range(out.size):
            total = columns[i, j] + later[j]
            out[j] += (1.0 - kept * kept) * total * total
            later[j] = kept * total
    return out


def smooth_innovations(columns: Array, white: Array, variance: Array, steps: Array) -> tuple[Array, Array]:
    """Return the whitened columns and the log determinant, for each model (last axis) of a smooth process.

    The process has a Matérn covariance of order 3/2 and this `variance`, and white noise is added to it. A column of
    `steps` holds the time before each point in units of a model's damping time. The state is the value and its slope
    (Hartikainen & Särkkä 2010, IEEE MLSP, 379).
    """
    assert variance.size <= _MODELS
    out, states = np.empty((*columns.shape, variance.size)), np.zeros((2, columns.shape[1], variance.size))
    return out, _smooth_innovations(columns, white, variance, steps, states, out)


@kernel
def _smooth_innovations(
    columns: Array, white: Array, variance: Array, steps: Array, states: Array, out: Array
) -> Array:
    # For each model, `work` holds the state's covariance less the stationary one, as [[p, q], [q, r]]; the a and b of
    # the transition [[a, b], [−b, a − 2b]]; the two Kalman gains; the inverse standard deviation; and the log det.
    n = _MODELS
    work = np.zeros(9 * n)
    for i in range(white.size):
        for m in range(min(variance.size, n)):
            kept, p, q, r = exp_of(-steps[i, m]), work[m], work[n + m], work[2 * n + m]
            b = kept * steps[i, m]
            a, d = kept + b, kept - b
            p, q, r = (
                a * a * p + 2 * a * b * q + b * b * r,
                (a * d - b * b) * q + b * (d * r - a * p),
                b * b * p - 2 * b * d * q + d * d * r,
            )
            doubt = p + variance[m] if p + variance[m] > 0.0 else 0.0
            weight = 1.0 / (doubt + white[i])
            work[m], work[n + m], work[2 * n + m] = (
                p - doubt * doubt * weight,
                q - doubt * q * weight,
                r - q * q * weight,
            )
            work[3 * n + m], work[4 * n + m], work[5 * n + m], work[6 * n + m] = a, b, doubt * weight, q * weight
            work[7 * n + m], work[8 * n + m] = np.sqrt(weight), work[8 * n + m] - log_of(weight)
        for j in range(columns.shape[1]):
            for m in range(min(variance.size, n)):
                a, b, value, slope = work[3 * n + m], work[4 * n + m], states[0, j, m], states[1, j, m]
                surprise = columns[i, j] - a * value - b * slope
                out[i, j, m] = surprise * work[7 * n + m]
                states[0, j, m] = a * value + b * slope + work[5 * n + m] * surprise
                states[1, j, m] = (a - 2 * b) * slope - b * value + work[6 * n + m] * surprise
    return work[8 * n : 8 * n + variance.size]
