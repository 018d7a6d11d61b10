"""Local maxima of a tile of powers."""

import numpy as np

from .._base import Array
from .jit import exact_kernel


def local_maxima(power: Array) -> Array:
    """Return the flat indices of the points that are higher than their eight neighbours. In a tie, the first wins."""
    found = np.empty(len(power) * ((power.shape[1] + 1) // 2), np.int64)
    return found[: _list_maxima(power, found)]


@exact_kernel
def _list_maxima(power: Array, found: Array) -> int:
    (rows, columns), count = power.shape, 0
    for i in range(rows):
        for j in range(columns):
            value = power[i, j]
            if (j > 0 and power[i, j - 1] >= value) or (j + 1 < columns and power[i, j + 1] > value):
                continue
            top = not np.isnan(value)  # A plugin may return NaN, and a row of those would overflow `found`.
            for near in range(j - (j > 0), j + 1 + (j + 1 < columns)):
                if (i > 0 and power[i - 1, near] >= value) or (i + 1 < rows and power[i + 1, near] > value):
                    top = False
            if top:
                found[count] = i * columns + j
                count += 1
    return count
