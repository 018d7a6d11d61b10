"""The windows that a search tries, and how many independent ones they are worth.

Their lengths are grouped in octaves, and each octave gets an equal share of the false alarms (compare Prix, Giampanis &
Messenger 2011, PRD 84, 023007). Within an octave, a window starts and stops at the edges of a lattice of cells.
"""

from __future__ import annotations

from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from .._base import Array
from ..series.base import Series
from ..stats.distributions import share_of_crossings
from ..stats.thresholds import FEWEST_CYCLES

# The longest window of an octave has this many cells. A signal whose ends fall between their edges loses 1 % of its
# power on average.
CELLS = 64
# The search of the whole observation gets this share of the false alarms, which costs a steady pulsar 3 in Z².
STEADY_SHARE = 0.25
# A window holds at least this many points, so that their scatter shows its noise.
FEWEST_POINTS = 24
# Within a window, a searched drift crosses at most this many Fourier bins, which is the usual limit of acceleration
# searches (Ransom, Eikenberry & Middleditch 2002, AJ 124, 1788). The cost of long windows would otherwise be unbounded.
MOST_DRIFT = 200.0
_COUNTED_STARTS = 250  # The windows of an octave are counted from this many of their starts.


class Window(NamedTuple):
    """A span of time, a frequency that holds at its middle, and the power there against the measured noise."""

    start: float
    stop: float
    frequency: float
    fdot: float
    power: float

    @property
    def length(self) -> float:
        return self.stop - self.start

    @property
    def middle(self) -> float:
        return (self.start + self.stop) / 2

    def overlap(self, other: Window) -> float:
        """Return the time that two windows share, as a fraction of the longer one."""
        return (min(self.stop, other.stop) - max(self.start, other.start)) / max(self.length, other.length)


@dataclass(frozen=True)
class WindowSpace:
    """The windows, frequencies and drifts of one search, in SI units."""

    start: float
    stop: float
    shortest: float
    band: tuple[float, float]
    fdot: tuple[float, float]

    @property
    def span(self) -> float:
        return self.stop - self.start

    @property
    def lengths(self) -> Array:
        """The longest window of each octave."""
        shortest = max(self.shortest, FEWEST_CYCLES / self.band[1])
        return self.span / 2.0 ** np.arange(max(np.ceil(np.log2(self.span / shortest)), 0) + 1)

    def cell(self, length: float) -> float:
        """Return the length of a cell in the octave of a window."""
        return float(self.lengths[min(int(np.log2(max(self.span / length, 1.0))), self.lengths.size - 1)]) / CELLS

    def drifts(self, length: float) -> tuple[float, float]:
        """Return the lowest and the highest fdot that are searched in a window of this length."""
        most = MOST_DRIFT / length**2 if self.fdot[0] < self.fdot[1] else np.inf
        low, high = np.clip(self.fdot, -most, most).tolist()
        return low, high

    def price(self, length: Array | float) -> Array:
        """Return what is taken from a window's power when it is compared with others that show the same signal.

        It is −2 log of a prior that is uniform in log length, and of the widths of the peak in frequency and drift.
        Without it, a burst's window would reach far into the faint time around it, and its errors would be too small.
        """
        return 2 * (4 if self.fdot[0] < self.fdot[1] else 2) * np.log(np.asarray(length) / self.span)

    def merit(self, window: Window) -> float:
        return window.power - float(self.price(window.length)) if window.power else -np.inf


@dataclass(frozen=True)
class WindowCount:
    """The number of independent windows in some data.

    As an end of a window moves, the log likelihood ratio Z²/2 is a random walk, whose variance in one cell is Z² times
    that cell's share of the window's noise (Siegmund & Venkatraman 1995, Ann. Statist. 23, 255).
    """

    space: WindowSpace
    series: Series
    _octaves: dict[float, tuple[Array, float]] = field(default_factory=dict, init=False)

    def _shares(self, cell: float) -> tuple[Array, float]:
        """Return the shares of the noise in the two end cells (rows) of some windows, and how many each stands for."""
        series, start = self.series, self.space.start
        starts = np.unique(np.floor((series.real_time - start) / cell))
        counted = starts[:: -(-starts.size // _COUNTED_STARTS)]
        edges = start + cell * (counted[:, None] + np.arange(CELLS + 1))
        running = np.append(0, np.cumsum(series.local_variance()))[np.searchsorted(series.time, edges)]
        totals, cells = running[:, CELLS // 2 + 1 :] - running[:, :1] + 1e-300, np.diff(running)
        points = np.searchsorted(series.real_time, edges)
        is_searched = points[:, CELLS // 2 + 1 :] - points[:, :1] >= FEWEST_POINTS
        shares = [(end / totals)[is_searched] for end in (cells[:, :1], cells[:, CELLS // 2 :])]
        return np.array(shares), starts.size / counted.size

    def log_trials(self, window: Window) -> float:
        """Return the log of the factor on the false alarms that a search of this window alone would give."""
        if (cell := self.space.cell(window.length)) not in self._octaves:
            self._octaves[cell] = self._shares(cell)
        shares, weight = self._octaves[cell]
        windows = max(weight * share_of_crossings(np.sqrt(window.power * shares) / 2).prod(axis=0).sum(), 1.0)
        return float(np.log(windows * self.space.lengths.size / (1 - STEADY_SHARE)))
