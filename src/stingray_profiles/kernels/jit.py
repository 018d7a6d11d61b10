"""How kernels are compiled, and the arithmetic that they share."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

from .._base import Array

Kernel = Callable[..., Any]

# Stands for "every weight is 1", so that one compiled kernel serves both cases.
UNWEIGHTED = np.empty(0)
# Kernels take phase = frequency × time + drift, in cycles. This stands for a drift of zero at every point.
NO_DRIFT = np.empty(0)

_SIN = tuple((-1) ** j * math.pi ** (2 * j + 1) / math.factorial(2 * j + 1) for j in range(9, -1, -1))
_COS = tuple((-1) ** j * math.pi ** (2 * j) / math.factorial(2 * j) for j in range(10, -1, -1))


def _compile(function: Kernel, fastmath: set[str] | bool) -> Kernel:
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return numba.njit(**options)(function)


def kernel(function: Kernel) -> Kernel:
    """Compile with sums free to be reordered, which lets them vectorise."""
    return _compile(function, {"reassoc", "contract", "nsz"})


def exact_kernel(function: Kernel) -> Kernel:
    """Compile with every rounding as written."""
    return _compile(function, False)


@intrinsic
def fma(context: object, a: object, b: object, c: object) -> Any:
    """a × b + c with a single rounding."""
    real = numba.float64
    return real(real, real, real), lambda context, builder, signature, args: builder.fma(*args)


@numba.njit(fastmath={"contract"}, forceinline=True)
def turns(time: float, frequency: float) -> float:
    """Phase in cycles, less whole cycles, without rounding the large product."""
    return fma(frequency, time, -np.rint(frequency * time))


@numba.njit(fastmath={"contract"}, forceinline=True)
def cos_sin(cycles: float) -> tuple[float, float]:
    """Cosine and sine of 2π × cycles to 1e-15. Unlike the library's, these vectorise."""
    x = cycles - np.rint(cycles)
    square = x * x
    sin = cos = 0.0
    for term in _SIN:
        sin = sin * square + term
    for term in _COS:
        cos = cos * square + term
    sin *= x
    return (cos - sin) * (cos + sin), 2.0 * sin * cos


@numba.njit(fastmath={"contract"}, no_cpython_wrapper=True, no_cfunc_wrapper=True)
def phasors(time: Array, frequency: float, drift: Array, cos: Array, sin: Array) -> None:
    """Fill in the cosine and sine of each point's phase."""
    for j in range(time.size):
        cos[j] = turns(time[j], frequency)
    for j in range(drift.size):
        cos[j] += drift[j]
    for j in range(time.size):
        cos[j], sin[j] = cos_sin(cos[j])
