"""White noise plus a damped random walk, by the Kalman filter (Kelly, Bechtold & Siemiginowska 2009, ApJ 698, 895).

`white` is the variance of each point's own noise, `walk` that of the walk, and `memory` the walk's correlation
between each point and the one before.
"""

import numpy as np

from .._base import Array
from .jit import kernel


@kernel
def _predictions(white: Array, walk: float, memory: Array) -> Array:
    """The variance of each point about what the earlier ones predict."""
    variance, unknown = np.empty(white.size), walk
    for i in range(white.size):
        unknown = walk + memory[i] ** 2 * (unknown - walk)
        variance[i] = unknown + white[i]
        unknown *= white[i] / variance[i]
    return variance


@kernel
def innovations(columns: Array, white: Array, walk: Array, memory: Array) -> tuple[Array, Array]:
    """For several walks (first axis): the columns made white and of unit variance, and the variances that they had."""
    out, variance = np.empty((walk.size, *columns.shape)), np.empty((walk.size, white.size))
    for number in range(walk.size):
        variance[number], state = _predictions(white, walk[number], memory[number]), np.zeros(columns.shape[1])
        for i in range(white.size):
            kept, inverse = memory[number, i], 1.0 / variance[number, i]
            gain, scale = 1.0 - white[i] * inverse, np.sqrt(inverse)
            for j in range(state.size):
                surprise = columns[i, j] - kept * state[j]
                out[number, i, j] = surprise * scale
                state[j] = kept * state[j] + gain * surprise
    return out, variance


@kernel
def white_part(values: Array, white: Array, walk: float, memory: Array) -> tuple[Array, Array]:
    """The values less the likeliest walk, and the share of each point's own noise that is left in them.

    This is the disturbance smoother of de Jong (1989, JASA 84, 1085).
    """
    variance, surprise, state = _predictions(white, walk, memory), np.empty(values.size), 0.0
    for i in range(values.size):
        surprise[i] = values[i] - memory[i] * state
        state = values[i] - surprise[i] * white[i] / variance[i]
    left, share, pull, stiffness = np.empty(values.size), np.empty(values.size), 0.0, 0.0
    for i in range(values.size - 1, -1, -1):
        kept = white[i] / variance[i]
        left[i] = kept * surprise[i] - white[i] * (1 - kept) * pull
        share[i] = kept + white[i] * (1 - kept) ** 2 * stiffness
        pull = memory[i] * (surprise[i] / variance[i] + kept * pull)
        stiffness = memory[i] ** 2 * (1 / variance[i] + kept**2 * stiffness)
    return left, share
