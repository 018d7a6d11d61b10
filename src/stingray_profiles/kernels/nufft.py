"""The Fourier sums of one harmonic at many frequencies, computed with single-threaded FINUFFT.

Barnett, Magland & af Klinteberg 2019, SIAM J. Sci. Comput. 41, C479.
"""

import os
import threading

import finufft
import numpy as np

from .._base import Array
from .jit import cos_sin, kernel, turns

# A plan costs as much as a transform, so idle ones wait here for the next tile of the same size.
_idle: list[tuple[tuple[int, float, float], finufft.Plan]] = []
_lock = threading.Lock()
# Idle plans are discarded only when both their number and their total modes exceed these limits.
_MOST_IDLE, _MOST_IDLE_MODES = 2 * (os.cpu_count() or 1), 2**20
_LEAST_FOR_A_SHORT_FFT = 5e-8  # With a padding of 1.25, FINUFFT's errors cannot go far below this.
_BATCH = 512  # points held in the first-level cache
_PLAN = 2**13  # Each plan counts as this many extra modes, for its overhead.


@kernel
def _shift(time: Array, weight: Array, k: int, frequency: float, drift: Array, out: Array) -> None:
    """Fill `out` with weight × exp(2πi k phase).

    `weight` and `out` hold real and imaginary parts in turn. `weight` may instead hold only real parts, or be empty.
    """
    cos, sin = np.empty(_BATCH), np.empty(_BATCH)
    for start in range(0, time.size, _BATCH):
        t, late, made = time[start : start + _BATCH], drift[start : start + _BATCH], out[2 * start :]
        for j in range(t.size):
            cos[j] = turns(t[j], frequency)
        for j in range(late.size):
            cos[j] += late[j]
        for j in range(t.size):
            cos[j], sin[j] = cos_sin(k * cos[j])
        if weight.size > time.size:
            w = weight[2 * start :]
            for j in range(t.size):
                cos[j], sin[j] = w[2 * j] * cos[j] - w[2 * j + 1] * sin[j], w[2 * j] * sin[j] + w[2 * j + 1] * cos[j]
        elif weight.size:
            w = weight[start:]
            for j in range(t.size):
                cos[j], sin[j] = w[j] * cos[j], w[j] * sin[j]
        for j in range(t.size):
            made[2 * j], made[2 * j + 1] = cos[j], sin[j]


@kernel
def _angles(time: Array, step: float) -> Array:
    out = np.empty(time.size)
    for j in range(time.size):
        out[j] = 2 * np.pi * turns(time[j], step)
    return out


def shift(time: Array, weight: Array, k: int, frequency: float, drift: Array) -> Array:
    """Return weight × exp(2πi k phase) at each time. Empty weights count as ones."""
    if not frequency and not drift.size:
        return np.asarray(weight if weight.size else np.ones(time.size), complex)
    parts = np.ascontiguousarray(weight, complex if np.iscomplexobj(weight) else float).view(float)
    _shift(time, parts, k, frequency, drift, (out := np.empty(time.size, complex)).view(float))
    return out


def _reachable(eps: float, size: float) -> float:
    """Return a tolerance that FINUFFT accepts, since it refuses one below the rounding error of its own phases."""
    return max(eps, 4e-16 * size, 1e-13)


def even_sums(time: Array, weight: Array, step: float, size: int, eps: float) -> Array:
    """Return Σ weight × exp(2πi m step time), for `size` values of m from −(size // 2) upwards."""
    grain = 1 << max(size.bit_length() - 4, 3)
    modes = -(-size // grain) * grain
    # A shorter FFT needs a wider kernel, which pays where the points are few and the tolerance allows it.
    key = modes, _reachable(eps, modes), 1.25 if eps > _LEAST_FOR_A_SHORT_FFT and modes > time.size else 2.0
    with _lock:
        index = next((i for i in range(len(_idle) - 1, -1, -1) if _idle[i][0] == key), None)
        plan = None if index is None else _idle.pop(index)[1]
    if plan is None:
        plan = finufft.Plan(1, (modes,), eps=key[1], isign=1, nthreads=1, upsampfac=key[2], spread_sort=0)
    plan.setpts(_angles(time, step))
    sums = plan.execute(weight)
    with _lock:
        _idle.append((key, plan))
        while (
            index is None and len(_idle) > _MOST_IDLE and sum(each[0][0] + _PLAN for each in _idle) > _MOST_IDLE_MODES
        ):
            del _idle[0]
    first = modes // 2 - size // 2
    return sums[first : first + size]


def uneven_sums(time: Array, weight: Array, frequency: Array, eps: float) -> Array:
    """Return Σ weight × exp(2πi frequency time) at arbitrary frequencies."""
    eps = _reachable(eps, 8 * np.ptp(time) * np.ptp(frequency))
    return finufft.nufft1d3(time, weight, 2 * np.pi * frequency, eps=eps, isign=1, nthreads=1, upsampfac=2.0)
