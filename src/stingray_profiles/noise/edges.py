"""The noise that is tied to the gaps, such as a background that rises at both ends of every orbit's good time.

A rate that depends on the time since the last gap, or until the next, adds up in phase at every frequency at which the
edges of the gaps do. Regular gaps thus give it sharp lines at all the harmonics of their period. A pulsar may lie on
one of those lines by chance, so a peak there has to stand out from the other such lines, and not only from the
continuum between them.
"""

from dataclasses import replace

import numpy as np

from .._base import Array
from ..kernels.direct import direct_sums
from ..kernels.jit import NO_DRIFT, UNWEIGHTED
from ..series.base import Pulse, Series
from ..stats.thresholds import NEGLIGIBLE
from .periodogram import NoisePowers
from .repetition import ENOUGH_PULSES, FEWEST_PULSES, effective_number

_MOST_INTERVALS = 64  # Only the longest intervals of good time are used, since short ones hold few of the data.
_MOST_POWERS = 256  # the number of powers on each side of a line from which its neighbours are measured
# The neighbours' excess power is lowered by this many standard errors, so that plain noise costs nothing.
_DOUBT = 2.0
_SAME_PHASES = 0.8  # At this coherence, the phases of the edges scatter by less than a tenth of a cycle.


def edge_coherence(gti: Array, frequency: Array) -> Array:
    """Return how well the starts, or else the stops, of the good time keep phase: 0 by chance, and 1 at most."""
    edges = gti[np.argsort(np.diff(gti)[:, 0])[-_MOST_INTERVALS:]]
    if len(edges) < 2:
        return np.zeros(frequency.size)
    sums = [direct_sums(side, UNWEIGHTED, frequency, NO_DRIFT, 1)[1] for side in np.ascontiguousarray(edges.T)]
    return np.maximum(np.abs(sums).max(axis=0) ** 2 / len(edges) - 1, 0.0) / (len(edges) - 1)


def follows_the_gaps(series: Series, pulse: Pulse) -> bool:
    """Return whether every interval of good time shows the same phases, and the pulse does not repeat within them.

    Such a signal cannot be told from a rate that is tied to the gaps.
    """
    gti, frequency = series.gti, pulse.trial.frequency
    if frequency * np.diff(gti).max() > ENOUGH_PULSES or edge_coherence(gti, np.array([frequency]))[0] < _SAME_PHASES:
        return False
    time, _, sums = series.in_cells(1 / (8 * pulse.nharm * frequency))
    interval = np.searchsorted(gti[:, 0], time, "right") - 1
    # Phases are counted from the whole cycle that suits the longest interval, so that all intervals agree.
    starts = pulse.trial.cycles(gti[:, 0])
    cycle = pulse.cycle(time) - np.rint(starts - starts[np.diff(gti).argmax()])[interval]
    wave = replace(pulse, coefficients=np.append(0, pulse.coefficients[1:]))(time)
    return effective_number(np.bincount((cycle - cycle.min()).astype(int), sums * wave)) < FEWEST_PULSES


def tied_excess(powers: NoisePowers, continuum: Array, gti: Array, lines: Array) -> tuple[Array, Array]:
    """Return the power that the gaps add at each line over the `continuum`, and the number of powers that show it.

    The excess is the slope of the powers against `edge_coherence`, within an octave on each side of the line.
    """
    coherence, (excess, independent) = edge_coherence(gti, lines), np.zeros((2, lines.size))
    for place in np.flatnonzero(coherence > NEGLIGIBLE):
        low, middle, high = np.searchsorted(powers.frequency, lines[place] * np.array([0.5, 1.0, 2.0]))
        near = slice(max(low, middle - _MOST_POWERS), min(high, middle + _MOST_POWERS))
        weight, ratio = edge_coherence(gti, powers.frequency[near]), powers.power[near] / continuum[near]
        # The coherence has peaks as narrow as a pulsar's, and each is sampled about once where the grid is finest.
        if (count := weight @ weight) > 1:
            slope = weight @ (ratio - 1) / count - _DOUBT / np.sqrt(count)
            excess[place], independent[place] = max(slope, 0.0) * coherence[place], count
    return excess, independent
