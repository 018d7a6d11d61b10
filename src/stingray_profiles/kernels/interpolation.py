"""Interpolation in tables: of an oversampled Fourier transform, and of one cycle of a pulse.

The Fourier sums of an evenly sampled light curve are a smooth function of frequency. So one padded FFT gives them at
any frequency, from the few Fourier bins around it, where a direct sum would read every point again. The values are
first divided by the transform of the interpolating Gaussian (Greengard & Lee 2004, SIAM Review 46, 443).
"""

import math
from functools import lru_cache

import numpy as np
from scipy import fft

from .._base import Array
from .jit import cos_sin, kernel, turns

# The Gaussian has this variance, in squared bins of a transform that is padded to twice its length, and is cut off this
# many bins to each side. Both its aliases and its lost tails are then below 1e-13.
_VARIANCE, _REACH = 3.2, 15
_TAPS = np.exp(-(np.arange(-_REACH, _REACH + 2) ** 2) / (2 * _VARIANCE)) / math.sqrt(2 * math.pi * _VARIANCE)


@lru_cache(2)
def _inverse_taper(points: int, size: int) -> Array:
    return np.exp(2 * np.pi**2 * _VARIANCE * ((np.arange(points) - points // 2) / size) ** 2)


class FourierTable:
    """The Fourier transform of values that lie `step` seconds apart, from the time `start` on."""

    def __init__(self, values: Array, start: float, step: float) -> None:
        half, self.size = values.size // 2, 2 * fft.next_fast_len(max(values.size, 2 * _TAPS.size), real=True)
        self.middle, self.step = start + half * step, step
        scaled = values * _inverse_taper(values.size, self.size)
        bins = fft.rfft(np.concatenate([scaled[half:], np.zeros(self.size - values.size), scaled[:half]]))
        # The transform of real values is mirrored at zero and at the Nyquist frequency.
        self.bins = np.concatenate([bins[_REACH:0:-1], bins.conj(), bins[-2 : -_REACH - 3 : -1]])

    def sums(self, frequency: Array, nharm: int) -> Array:
        """Return Σ value × exp(2πi k frequency × time) for k = 0 … nharm (rows) at each frequency (columns)."""
        out = np.empty((nharm + 1, frequency.size), complex)
        _interpolate(self.bins.view(float), _TAPS, self.size, self.step, self.middle, frequency, out)
        return out


@kernel
def _interpolate(bins: Array, taps: Array, size: int, step: float, middle: float, frequency: Array, out: Array) -> None:
    for trial in range(frequency.size):
        per_step, at_middle = turns(step, frequency[trial]), turns(middle, frequency[trial])
        for k in range(len(out)):
            alias = turns(float(k), per_step)
            first = int(abs(alias) * size)
            # A tap's weight is its tabulated value times a geometric series, so two exponentials serve all the taps.
            offset, near = abs(alias) * size - first, bins[2 * first :]
            ratio = math.exp(offset / _VARIANCE)
            factor = math.exp(-offset * (offset / 2 + _REACH) / _VARIANCE)
            real = imag = 0.0
            for tap in range(taps.size):
                real += taps[tap] * factor * near[2 * tap]
                imag += taps[tap] * factor * near[2 * tap + 1]
                factor *= ratio
            cos, sin = cos_sin(k * at_middle)
            out[k, trial] = complex(real, imag if alias >= 0 else -imag) * complex(cos, sin)


@kernel
def fill_shifted(table: Array, phase: Array, gain: Array, shifts: Array, out: Array) -> None:
    """Fill `out` with gain × a tabulated cycle, at each point's phase (rows) plus each of its shifts (columns).

    `shifts` has one row for all the points, or one for each. The size of the table is a power of two.
    """
    for i in range(phase.size):
        own = shifts[min(i, len(shifts) - 1)]
        for j in range(own.size):
            place = (phase[i] + own[j] - np.floor(phase[i] + own[j])) * table.size
            below, above = table[int(place) & (table.size - 1)], table[(int(place) + 1) & (table.size - 1)]
            out[i, j] = gain[i] * (below + (place - int(place)) * (above - below))
