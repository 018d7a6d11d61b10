"""Coincidences in phase among a few points."""

import numpy as np

from .._base import Array
from .jit import kernel


@kernel
def count_pairs(time: Array, drift: Array, start: float, step: float, size: int, nbin: int) -> Array:
    """Count the pairs of points that share a phase bin, at each of `size` evenly spaced frequencies.

    A pair in neighbouring bins counts as a half. `nbin` is a power of two.
    """
    pairs, counts, bins = np.empty(size), np.zeros(nbin, np.int32), np.empty(time.size, np.int64)
    for trial in range(size):
        frequency, total = start + trial * step, 0
        for j in range(time.size):
            bins[j] = np.int64(np.floor((frequency * time[j] + drift[j]) * nbin)) & (nbin - 1)
        for place in bins:
            total += 2 * counts[place] + counts[(place - 1) & (nbin - 1)] + counts[(place + 1) & (nbin - 1)]
            counts[place] += 1
        for place in bins:
            counts[place] = 0
        pairs[trial] = total / 2
    return pairs
