"""Coincidences in phase among a few points."""

import numpy as np

from .._base import Array
from .jit import kernel

_IN_CACHE = 2**15  # trials


@kernel
def count_pairs(time: Array, drift: Array, start: float, step: float, size: int, width: float) -> Array:
    """Count the pairs of points whose phases are within `width` cycles, at each of `size` evenly spaced frequencies.

    A pair that is within three times that width counts as a half. A pair is in phase at evenly spaced frequencies, so
    only the trials at which the count changes are visited.
    """
    pairs = np.zeros(size + 1)
    for low in range(0, size, _IN_CACHE):
        high, count = min(low + _IN_CACHE, size), 0.0
        pairs[low] = 0.0
        for i in range(time.size):
            for j in range(i):
                lag, sign = max(abs(time[i] - time[j]), 1e-12 / step), 1.0 if time[i] > time[j] else -1.0
                phase, trials = start * lag + sign * (drift[i] - drift[j]), 1.0 / (step * lag)  # trials in one cycle
                for cycle in range(int(np.floor(phase + low / trials)), int(np.floor(phase + high / trials)) + 2):
                    for reach in (width, 3 * width):
                        pairs[np.uint64(min(max(np.ceil((cycle - phase - reach) * trials), low), high))] += 0.5
                        pairs[np.uint64(min(max(np.ceil((cycle - phase + reach) * trials), low), high))] -= 0.5
        for trial in range(low, high):
            count += pairs[trial]
            pairs[trial] = count
    return pairs[:size]
