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


@kernel
def _gains(white: Array, walk: float, offset: float, memory: Array, same_night: Array) -> Array:
    """Return the variance and the two Kalman gains (rows) at each point."""
    found, doubts = np.empty((3, white.size)), (walk, offset, 0.0)
    for i in range(white.size):
        found[0, i], found[1, i], found[2, i], doubts = _step(doubts, white[i], walk, offset, memory[i], same_night[i])
    return found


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
def innovations(
    columns: Array, white: Array, walk: Array, offset: Array, memory: Array, same_night: Array
) -> tuple[Array, Array]:
    """Return, for several models (first axis), the columns whitened to unit variance, and the log determinant."""
    out, logdet = np.empty((walk.size, *columns.shape)), np.zeros(walk.size)
    for number in range(walk.size):
        gains = _gains(white, walk[number], offset[number], memory[number], same_night)
        slow, nightly = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
        for i in range(white.size):
            kept, same, scale = memory[number, i], same_night[i], 1.0 / np.sqrt(gains[0, i])
            logdet[number] += log_of(gains[0, i])
            for j in range(slow.size):
                surprise = columns[i, j] - kept * slow[j] - same * nightly[j]
                out[number, i, j] = surprise * scale
                slow[j] = kept * slow[j] + gains[1, i] * surprise
                nightly[j] = same * nightly[j] + gains[2, i] * surprise
    return out, logdet


@kernel
def shifted_products(
    table: Array, row: Array, first: Array, others: Array, white: Array, sizes: Array, memory: Array, same_night: Array
) -> Array:
    """Return the dot products of a whitened template with two whitened `others` and itself (rows), at each shift.

    At point i, the template's values for all the shifts are half a row of the `table`, from table[row[i], first[i]].
    `sizes` holds the variances of the walk and of the offsets.
    """
    count, gains = table.shape[1] // 2, _gains(white, sizes[0], sizes[1], memory, same_night)
    out, slow, nightly = np.zeros((3, count)), np.zeros(count), np.zeros(count)
    for i in range(white.size):
        wave, kept, same, weight = table[row[i], first[i] :], memory[i], same_night[i], 1.0 / gains[0, i]
        one, two, to_slow, to_night = others[i, 0] * weight**0.5, others[i, 1] * weight**0.5, gains[1, i], gains[2, i]
        for j in range(count):
            surprise = wave[j] - kept * slow[j] - same * nightly[j]
            out[0, j] += surprise * one
            out[1, j] += surprise * two
            out[2, j] += surprise * surprise * weight
            slow[j] = kept * slow[j] + to_slow * surprise
            nightly[j] = same * nightly[j] + to_night * surprise
    return out


@kernel
def white_part(
    values: Array, white: Array, walk: float, offset: float, memory: Array, same_night: Array
) -> tuple[Array, Array]:
    """Return the values less the best-fitting walk and offsets, and the share of each point's own noise that remains.

    This is the disturbance smoother of de Jong (1989, JASA 84, 1085).
    """
    gains, surprise, slow, nightly = _gains(white, walk, offset, memory, same_night), np.empty(values.size), 0.0, 0.0
    for i in range(values.size):
        slow, nightly = memory[i] * slow, same_night[i] * nightly
        surprise[i] = values[i] - slow - nightly
        slow, nightly = slow + gains[1, i] * surprise[i], nightly + gains[2, i] * surprise[i]
    left, share = np.empty(values.size), np.empty(values.size)
    r1 = r2 = n11 = n12 = n22 = 0.0  # de Jong's vector r and symmetric matrix N
    for i in range(values.size - 1, -1, -1):
        k1, k2 = gains[1, i], gains[2, i]
        nk1, nk2 = n11 * k1 + n12 * k2, n12 * k1 + n22 * k2
        pull, stiffness = surprise[i] / gains[0, i] - k1 * r1 - k2 * r2, 1.0 / gains[0, i] + k1 * nk1 + k2 * nk2
        left[i], share[i] = white[i] * pull, white[i] * stiffness
        r1, r2 = memory[i] * (r1 + pull), same_night[i] * (r2 + pull)
        n11 = memory[i] ** 2 * (n11 - 2 * nk1 + stiffness)
        n12 = memory[i] * same_night[i] * (n12 - nk1 - nk2 + stiffness)
        n22 = same_night[i] * (n22 - 2 * nk2 + stiffness)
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


@kernel
def smooth_innovations(columns: Array, white: Array, variance: Array, steps: Array) -> tuple[Array, Array]:
    """Return the same as `innovations` for white noise plus a smooth process, with a Matérn covariance of order 3/2.

    For each model, `variance` is that of the process, and a row of `steps` holds the time before each point in units of
    the damping time. The state is the value and its slope (Hartikainen & Särkkä 2010, IEEE MLSP, 379).
    """
    out, logdet = np.empty((variance.size, *columns.shape)), np.zeros(variance.size)
    for number in range(variance.size):
        value, slope = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
        p = q = r = 0.0  # the state's covariance matrix less the stationary one, as [[p, q], [q, r]]
        for i in range(white.size):
            kept = exp_of(-steps[number, i])
            b = kept * steps[number, i]  # The transition matrix is [[a, b], [−b, d]].
            a, d = kept + b, kept - b
            p, q, r = (
                a * a * p + 2 * a * b * q + b * b * r,
                (a * d - b * b) * q + b * (d * r - a * p),
                b * b * p - 2 * b * d * q + d * d * r,
            )
            doubt = max(p + variance[number], 0.0)
            total = doubt + white[i]
            to_value, to_slope, scale = doubt / total, q / total, 1.0 / np.sqrt(total)
            p, q, r = p - doubt * to_value, q - doubt * to_slope, r - q * to_slope
            logdet[number] += log_of(total)
            for j in range(value.size):
                predicted = a * value[j] + b * slope[j]
                surprise = columns[i, j] - predicted
                out[number, i, j] = surprise * scale
                slope[j] = d * slope[j] - b * value[j] + to_slope * surprise
                value[j] = predicted + to_value * surprise
    return out, logdet
