"""Simple loops over raw arrays of times and frequencies."""

import numpy as np

from .._base import Array, chunks
from .jit import exact_kernel, fma

# The steps of a regular grid may differ by this fraction. Barycentring and most orbits change them by less.
REGULAR = 1e-3
# A step that exceeds the cadence by this factor is a gap, or belongs to a coarser cadence.
_LONGER_STEP = 1.5
# This many equal long steps in a row are a cadence. Flagged points leave up to 7 gaps in a row in real TESS data.
_STEPS_OF_A_CADENCE = 20


@exact_kernel
def count_steps(values: Array, low: float, high: float) -> int:
    """Count the steps from one value to the next that are NaN, or outside the range from `low` to `high`."""
    count, later = 0, values[1:]
    for j in range(later.size):
        step = later[j] - values[j]
        count += not ((step >= low) & (step <= high))
    return count


@exact_kernel
def count_strays(values: Array, step: float, tolerance: float) -> int:
    """Count the values that lie more than `tolerance` off the evenly spaced grid that starts at the first value."""
    count = 0
    for j in range(values.size):
        count += abs(j * step + values[0] - values[j]) > tolerance
    return count


@exact_kernel
def polynomial_phase(time: Array, time_low: Array, high: Array, low: Array) -> tuple[Array, Array]:
    """Return the whole and fractional cycles of a polynomial, in double-double arithmetic (Dekker 1971).

    The coefficients are `high + low`, highest order first. `time_low` may be empty.
    """
    whole, fraction = np.empty(time.size), np.empty(time.size)
    for j in range(time.size):
        t = time[j]
        t_low = time_low[j] if time_low.size else 0.0
        a, b = high[0], low[0]
        for k in range(1, high.size):
            product = a * t
            b = fma(a, t, -product) + (b * t + a * t_low)
            a = product + high[k]
            taken = a - product
            b += (product - (a - taken)) + (high[k] - taken) + low[k]
        floor = np.floor(a)
        rest = (a - floor) + b
        carry = np.floor(rest)
        rest -= carry
        if rest >= 1.0:
            rest, carry = 0.0, carry + 1.0
        whole[j], fraction[j] = floor + carry, rest
    return whole, fraction


def absolute_sum(values: Array) -> float:
    """Return the sum of the absolute values.

    It is taken in pieces that stay in the cache, since a temporary copy of the array would cost more than the sum.
    """
    return float(sum(np.abs(values[part]).sum() for part in chunks(values.size, 2**15)))


def regular_step(time: Array) -> float | None:
    """Return the step of sorted times if the first few thousand mostly lie on a regular grid, and otherwise None."""
    steps = np.diff(time[:4097])
    step = float(np.median(steps)) if steps.size > 1 else 0.0
    return step if step > 0 and np.mean(np.abs(steps / step - 1) < REGULAR) > 0.7 else None


def coarsest_cadence(time: Array) -> float | None:
    """Return the `regular_step` of sorted times or, if a later stretch has a longer regular step, the longest of those.

    That stretch sets the Nyquist frequency, since it aliases slow variations to frequencies that the rest resolves.
    """
    step, run = regular_step(time), _STEPS_OF_A_CADENCE
    if step is None or count_steps(time, 0.0, _LONGER_STEP * step) < run:
        return step
    steps = np.diff(time)
    long = np.flatnonzero(steps > _LONGER_STEP * step)
    starts = long[: 1 - run][long[run - 1 :] - long[: 1 - run] == run - 1]
    runs = np.lib.stride_tricks.sliding_window_view(steps, run)[starts]
    return float(runs[np.ptp(runs, axis=1) < REGULAR * runs[:, 0]].mean(axis=1).max(initial=step))
