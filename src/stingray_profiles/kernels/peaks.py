"""Local maxima of a tile of powers."""

import numpy as np

from .._base import Array
from .jit import exact_kernel


@exact_kernel
def local_maxima(power: Array) -> Array:
    """Flat indices of the points that top their eight neighbours; of equals, the first."""
    rows, columns = power.shape
    found, count = np.empty(rows * ((columns + 1) // 2), np.int64), 0
    for i in range(rows):
        for j in range(columns):
            value = power[i, j]
            if (j > 0 and power[i, j - 1] >= value) or (j + 1 < columns and power[i, j + 1] > value):
                continue
            top = True
            for near in range(max(j - 1, 0), min(j + 2, columns)):
                if (i > 0 and power[i - 1, near] >= value) or (i + 1 < rows and power[i + 1, near] > value):
                    top = False
            if top:
                found[count] = i * columns + j
                count += 1
    return found[:count]
