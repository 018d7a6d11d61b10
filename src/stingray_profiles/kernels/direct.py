"""Harmonic sums and series, point by point."""

import numpy as np

from .._base import Array
from .jit import kernel, phasors

_BATCH = 512  # points held in the first-level cache


@kernel
def direct_sums(time: Array, weight: Array, frequency: Array, drift: Array, nharm: int) -> Array:
    """Σ weight × exp(2πi k phase) for k = 0 … nharm (rows) at each frequency (columns)."""
    out = np.zeros((nharm + 1, frequency.size), np.complex128)
    cos, sin, real, imag = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for start in range(0, time.size, _BATCH):
        t, w = time[start : start + _BATCH], weight[start : start + _BATCH]
        for trial in range(frequency.size):
            phasors(t, frequency[trial], drift[start : start + _BATCH], cos, sin)
            for j in range(t.size):
                real[j], imag[j] = 1.0, 0.0
            for j in range(w.size):
                real[j] = w[j]
            for k in range(nharm + 1):
                sum_real = sum_imag = 0.0
                for j in range(t.size):
                    a, b = real[j], imag[j]
                    sum_real += a
                    sum_imag += b
                    real[j], imag[j] = a * cos[j] - b * sin[j], a * sin[j] + b * cos[j]
                out[k, trial] += complex(sum_real, sum_imag)
    return out


@kernel
def fourier_series(time: Array, frequency: float, drift: Array, coefficient: Array) -> Array:
    """The real part of Σ coefficient[k] × exp(2πi k phase) at each time."""
    out = np.empty(time.size)
    cos, sin, imag = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for start in range(0, time.size, _BATCH):
        t, real = time[start : start + _BATCH], out[start : start + _BATCH]
        phasors(t, frequency, drift[start : start + _BATCH], cos, sin)
        for j in range(t.size):
            real[j] = imag[j] = 0.0
        for k in range(coefficient.size - 1, -1, -1):
            c = coefficient[k]
            for j in range(t.size):
                a, b = real[j], imag[j]
                real[j], imag[j] = a * cos[j] - b * sin[j] + c.real, a * sin[j] + b * cos[j] + c.imag
    return out
