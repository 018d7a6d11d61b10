"""Sums of harmonics, looked up in one spectrum."""

import numpy as np

from .._base import Array
from .jit import kernel


@kernel
def harmonic_sums(spectrum: Array, first: Array, stride: Array, size: int, penalty: float, best: bool) -> Array:
    """At `size` trials, where harmonic k of trial i lies at first[k] + i × stride[k] in the spectrum.

    Each harmonic after the first pays the `penalty`. With `best`, the sum stops wherever it is highest.
    """
    running, highest = np.zeros(size, np.float32), np.zeros(size, np.float32)
    for start in range(0, size, 4096):
        own, top = running[start : start + 4096], highest[start : start + 4096]
        for k in range(first.size):
            # Places in fixed point, which spares a rounding for each.
            place, step = np.uint64((first[k] + start * stride[k] + 0.5) * 2**32), np.uint64(stride[k] * 2**32)
            price = np.float32(penalty if k else 0.0)
            for i in range(own.size):
                own[i] += spectrum[place >> np.uint64(32)] - price
                place += step
            for i in range(own.size):
                top[i] = max(top[i], own[i])
    return highest if best else running
