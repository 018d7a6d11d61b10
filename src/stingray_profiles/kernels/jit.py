"""How kernels are compiled, and the arithmetic that they share."""

import math
from collections.abc import Callable
from typing import Any

import numba
import numpy as np
from numba.extending import intrinsic

# Stands for "every weight is 1", so that one compiled kernel serves both cases.
UNWEIGHTED = np.empty(0)

_SIN = tuple((-1) ** j * math.pi ** (2 * j + 1) / math.factorial(2 * j + 1) for j in range(9, -1, -1))
_COS = tuple((-1) ** j * math.pi ** (2 * j) / math.factorial(2 * j) for j in range(10, -1, -1))


def _compile(function: Callable[..., Any], fastmath: set[str] | bool) -> Any:
    options = {"nogil": True, "fastmath": fastmath, "error_model": "numpy", "no_cfunc_wrapper": True}
    try:
        return numba.njit(cache=True, **options)(function)
    except RuntimeError:  # neither the install nor the user's cache folder can be written
        return numba.njit(**options)(function)


def kernel(function: Callable[..., Any]) -> Any:
    """Compile with sums free to be reordered, which lets them vectorise."""
    return _compile(function, {"reassoc", "contract", "nsz"})


def exact_kernel(function: Callable[..., Any]) -> Any:
    """Compile with every rounding as written."""
    return _compile(function, False)


@intrinsic
def fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """a × b + c with a single rounding."""
    real = numba.float64
    return real(real, real, real), lambda context, builder, signature, args: builder.fma(*args)


@numba.njit(fastmath={"contract"}, forceinline=True)
def turns(time: float, frequency: float, fdot: float) -> float:
    """Phase in cycles, less whole cycles, without rounding the large product."""
    return fma(frequency, time, -np.rint(frequency * time)) + 0.5 * fdot * time * time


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
