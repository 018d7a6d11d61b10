"""One harmonic's sums at many frequencies, through single-threaded FINUFFT.

Barnett, Magland & af Klinteberg 2019, SIAM J. Sci. Comput. 41, C479.
"""

import os
import threading

import finufft
import numpy as np

from .._base import Array
from .jit import cos_sin, kernel, turns

# A plan costs as much as a transform, so idle ones wait here for the next tile of the same size.
_idle: list[tuple[tuple[int, float], finufft.Plan]] = []
_lock = threading.Lock()
_MOST_IDLE = 2 * (os.cpu_count() or 1)


@kernel
def _shift(time: Array, weight: Array, k: int, frequency: float, drift: Array) -> Array:
    out = np.empty(time.size, np.complex128)
    for j in range(time.size):
        cos, sin = cos_sin(k * (turns(time[j], frequency) + (drift[j] if drift.size else 0.0)))
        out[j] = complex(cos, sin) * weight[j]
    return out


@kernel
def _angles(time: Array, step: float) -> Array:
    out = np.empty(time.size)
    for j in range(time.size):
        out[j] = 2 * np.pi * turns(time[j], step)
    return out


def shift(time: Array, weight: Array, k: int, frequency: float, drift: Array) -> Array:
    """weight × exp(2πi k phase); empty weights count as ones."""
    weight = np.asarray(weight if weight.size else np.ones(time.size), complex)
    return _shift(time, weight, k, frequency, drift) if frequency or drift.size else weight


def _reachable(eps: float, size: float) -> float:
    """FINUFFT refuses a tolerance below the rounding error of its own phases."""
    return max(eps, 4e-16 * size, 1e-13)


def even_sums(time: Array, weight: Array, step: float, size: int, eps: float) -> Array:
    """Σ weight × exp(2πi m step time), for `size` values of m from −(size // 2) upwards."""
    grain = 1 << max(size.bit_length() - 4, 3)
    modes = -(-size // grain) * grain
    key = modes, _reachable(eps, modes)
    with _lock:
        index = next((i for i, idle in enumerate(_idle) if idle[0] == key), None)
        plan = None if index is None else _idle.pop(index)[1]
    if plan is None:
        plan = finufft.Plan(1, (modes,), eps=key[1], isign=1, nthreads=1, upsampfac=2.0, spread_sort=0)
    plan.setpts(_angles(time, step))
    sums = plan.execute(weight)
    with _lock:
        _idle.append((key, plan))
        del _idle[:-_MOST_IDLE]
    first = modes // 2 - size // 2
    return sums[first : first + size]


def uneven_sums(time: Array, weight: Array, frequency: Array, eps: float) -> Array:
    """Σ weight × exp(2πi frequency time) at any frequencies."""
    eps = _reachable(eps, 8 * np.ptp(time) * np.ptp(frequency))
    return finufft.nufft1d3(time, weight, 2 * np.pi * frequency, eps=eps, isign=1, nthreads=1, upsampfac=2.0)
