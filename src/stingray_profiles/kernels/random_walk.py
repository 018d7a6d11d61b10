"""White noise, a damped random walk and an offset for each night, by the Kalman filter.

The walk is that of Kelly, Bechtold & Siemiginowska (2009, ApJ 698, 895). `white` is the variance of each point's own
noise, `walk` that of the walk and `offset` that of a night. `memory` is the walk's correlation between each point
and the one before, and `same_night` is 1 where those two share a night and 0 elsewhere.
"""

import numpy as np

from .._base import Array
from .jit import kernel


@kernel
def _gains(white: Array, walk: float, offset: float, memory: Array, same_night: Array) -> Array:
    """Return the variance of each point about what the earlier ones predict, and the Kalman gains of the two states."""
    found, of_walk, of_night, of_both = np.empty((3, white.size)), walk, offset, 0.0
    for i in range(white.size):
        of_walk = walk + memory[i] ** 2 * (of_walk - walk)
        of_night = offset + same_night[i] * (of_night - offset)
        of_both *= memory[i] * same_night[i]
        first, second = of_walk + of_both, of_night + of_both
        variance = max(first + second, 0.0) + white[i]
        found[0, i], found[1, i], found[2, i] = variance, first / variance, second / variance
        of_walk, of_night = of_walk - first * found[1, i], of_night - second * found[2, i]
        of_both -= first * found[2, i]
    return found


@kernel
def innovations(
    columns: Array, white: Array, walk: Array, offset: Array, memory: Array, same_night: Array
) -> tuple[Array, Array]:
    """Return, for several models (first axis), the columns made white and of unit variance, and the log determinant."""
    out, logdet = np.empty((walk.size, *columns.shape)), np.zeros(walk.size)
    for number in range(walk.size):
        gains = _gains(white, walk[number], offset[number], memory[number], same_night)
        slow, nightly = np.zeros(columns.shape[1]), np.zeros(columns.shape[1])
        for i in range(white.size):
            kept, same, scale = memory[number, i], same_night[i], 1.0 / np.sqrt(gains[0, i])
            logdet[number] += np.log(gains[0, i])
            for j in range(slow.size):
                surprise = columns[i, j] - kept * slow[j] - same * nightly[j]
                out[number, i, j] = surprise * scale
                slow[j] = kept * slow[j] + gains[1, i] * surprise
                nightly[j] = same * nightly[j] + gains[2, i] * surprise
    return out, logdet


@kernel
def white_part(
    values: Array, white: Array, walk: float, offset: float, memory: Array, same_night: Array
) -> tuple[Array, Array]:
    """Return the values less their likeliest walk and offsets, and the share of each point's own noise left in them.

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
