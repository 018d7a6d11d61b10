"""The outline of a periodogram: the highest power in each pixel of a plot, for searches that do not keep all powers.

The pixels are evenly spaced in log frequency, like the axis on which a wide search is plotted.
"""

import numpy as np

from .._base import Array
from .grid import Axis

PIXELS = 2000  # This is more pixels than a figure has.


def pixel_starts(axis: Axis) -> Array:
    """Return the first grid column of each pixel. A pixel that holds no trial starts where the next one does."""
    edges = axis.start * (axis.ends[1] / axis.start) ** (np.arange(1, PIXELS) / PIXELS)
    later = np.ceil((edges - axis.start) / axis.step) if axis.step else np.searchsorted(axis[:], edges)
    return np.minimum(np.append(0, later).astype(np.int64), axis.size - 1)


def pixel_of(pixels: Array, columns: Array) -> Array:
    """Return the pixel of each column, given the `pixel_starts`."""
    return np.searchsorted(pixels, columns, "right") - 1


def pixels_in(pixels: Array, columns: slice) -> tuple[Array, Array]:
    """Return the pixels that a range of columns falls in, and the first of those columns in each pixel."""
    starts = np.maximum(pixels, columns.start)
    inside = np.flatnonzero((np.append(starts[1:], np.inf) > starts) & (starts < columns.stop))
    return inside, starts[inside]
