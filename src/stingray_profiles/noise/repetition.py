"""A test of whether a pulse repeats.

Flares and outliers always line up at some period, and no noise spectrum allows for that.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base import Array
from ..series.base import Series
from ..series.trial import Trial

# A pulse must be seen in this many effective cycles, because any two flares repeat at some period.
FEWEST_PULSES = 2.2
# A pulse must be seen in this fraction of the cycles in which a steady one would be. Aligned bursts are seen in far
# fewer.
_STEADY_SHARE = 0.4
# A pulse seen in this many cycles is accepted even if it is intermittent, since so many bursts do not line up by
# chance.
ENOUGH_PULSES = 20


def repeats(segments: Sequence[Series], trial: Trial, levels: Sequence[Array], power: float, is_white: bool) -> bool:
    """Return whether the `power` comes from many cycles of the pulse.

    `levels` holds each segment's noise at each harmonic. If s is each cycle's contribution, (Σ s)²/Σ s² is the
    effective number of cycles, and also the square of the cluster-robust signal-to-noise ratio (Liang & Zeger 1986). A
    steady pulse gives 1/(1/Z² + 1/cycles).
    """
    seen, covered = [], []
    for series, level in zip(segments, levels, strict=True):
        pulse = series.fit(trial, level.size)
        contributions, coverage = series.by_cycle(replace(pulse, coefficients=pulse.coefficients / np.append(1, level)))
        seen.append(contributions)
        covered.append(coverage)
    cycles = effective_number(np.concatenate(covered))
    if cycles < FEWEST_PULSES:
        return False
    if is_white and not segments[0].dof:
        # Bursts of photons would have shown in the noise spectrum, and the statistic's tail allows for single photons.
        return True
    steady = 1 / (1 / max(power, 1.0) + 1 / cycles)
    return bool(effective_number(np.concatenate(seen)) >= np.clip(_STEADY_SHARE * steady, FEWEST_PULSES, ENOUGH_PULSES))


def effective_number(parts: Array) -> float:
    """Return the number of equal parts that would share a sum as evenly as these do."""
    return float(parts.sum() ** 2 / (np.sum(parts**2) or 1.0))
