"""A rough power spectrum in single precision, by one plain FFT.

Each point is spread over four cells by a cubic B-spline, whose transform is then divided out (Hockney & Eastwood
1988). Its phase is reduced in double precision first, so the error does not grow with the number of cycles.
"""

import numpy as np
from scipy import fft

from .._base import Array
from .jit import cos_sin, kernel, turns

_PADDING = (
    1.5  # cells for each frequency: amplitudes err by 6 % at the band's edges, and 1 % over its middle two thirds
)


@kernel
def _spread(time: Array, weight: Array, centre: float, step: float, size: int) -> Array:
    cells = np.zeros(size + 3, np.complex64)
    for j in range(time.size):
        cos, sin = cos_sin(turns(time[j], centre))
        value, place = complex(cos, -sin) * (weight[j] / 6), turns(time[j], step) % 1.0 * size
        cell = min(int(place), size - 1)
        after, before = place - cell, 1 + cell - place
        cells[cell] += value * before**3
        cells[cell + 1] += value * (4 - 3 * after**2 * (1 + before))
        cells[cell + 2] += value * (4 - 3 * before**2 * (1 + after))
        cells[cell + 3] += value * after**3
    cells[:3] += cells[size:]
    return cells[:size]


@kernel
def _powers(sums: Array, first: int, turn: float, scale: float, out: Array) -> None:
    """Of the modes from `first` on, each `turn` radians a cell from the last."""
    for j in range(out.size):
        square = np.float32((first + j) * turn / 2) ** 2
        lost = 1 + square * (np.float32(1 / 6) + square * (np.float32(7 / 360) + square * np.float32(31 / 15120)))
        lost *= lost
        out[j] = (sums[j].real ** 2 + sums[j].imag ** 2) * np.float32(scale) * (lost * lost) ** 2


def rough_spectrum(time: Array, weight: Array, first: int, step: float, scale: float, out: Array) -> None:
    """Fill in scale × |Σ weight exp(2πi f time)|², from f = first × step upwards."""
    half, size = out.size // 2, fft.next_fast_len(int(_PADDING * out.size) + 8, real=True)
    sums = fft.fft(_spread(time, weight, (first + half) * step, step, size), overwrite_x=True)
    _powers(sums[size - half :], -half, 2 * np.pi / size, scale, out[:half])
    _powers(sums, 0, 2 * np.pi / size, scale, out[half:])
