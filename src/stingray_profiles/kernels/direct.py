"""Harmonic sums and Fourier series, evaluated directly at each point."""

import numpy as np

from .._base import Array
from .jit import cos_sin, kernel, phasors

_BATCH = 512  # points held in the first-level cache


def direct_sums(time: Array, weight: Array, frequency: Array, drift: Array, nharm: int) -> Array:
    """Return Σ weight × exp(2πi k phase) for k = 0 … nharm (rows) at each frequency (columns)."""
    _add_sums(time, weight, frequency, drift, nharm, out := np.zeros((nharm + 2, frequency.size), complex))
    return out[: nharm + 1]


@kernel
def _add_sums(time: Array, weight: Array, frequency: Array, drift: Array, nharm: int, out: Array) -> None:
    cos, sin, real, imag = np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH), np.empty(_BATCH)
    for start in range(0, time.size, _BATCH):
        t, w = time[start : start + _BATCH], weight[start : start + _BATCH]
        for trial in range(frequency.size):
            phasors(t, frequency[trial], drift[start : start + _BATCH], cos, sin)
            for j in range(t.size):
                real[j], imag[j] = 1.0, 0.0
            for j in range(w.size):
                real[j] = w[j]
            for k in range(0, nharm + 1, 2):  # Each load and store serves two harmonics.
                first_real = first_imag = second_real = second_imag = 0.0
                for j in range(t.size):
                    a, b, c, s = real[j], imag[j], cos[j], sin[j]
                    first_real, first_imag, a, b = first_real + a, first_imag + b, a * c - b * s, a * s + b * c
                    second_real, second_imag = second_real + a, second_imag + b
                    real[j], imag[j] = a * c - b * s, a * s + b * c
                out[k, trial] += complex(first_real, first_imag)
                out[k + 1, trial] += complex(second_real, second_imag)


@kernel
def fourier_series(time: Array, frequency: float, drift: Array, coefficient: Array) -> Array:
    """Return the real part of Σ coefficient[k] × exp(2πi k phase) at each time."""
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


@kernel
def fill_harmonics(phase: Array, nharm: int, out: Array, first: int) -> None:
    """Fill columns of `out`, from the `first`, with cos φ, sin φ, cos 2φ … of each phase (rows), given in cycles."""
    cos, sin = np.empty(phase.size), np.empty(phase.size)
    for i in range(phase.size):
        cos[i], sin[i] = cos_sin(phase[i])
    for i in range(phase.size):
        real, imag, row = 1.0, 0.0, out[i, first:]
        for k in range(nharm):
            real, imag = real * cos[i] - imag * sin[i], real * sin[i] + imag * cos[i]
            row[2 * k], row[2 * k + 1] = real, imag
