"""The highest local maxima of a search: all that has to be kept of it."""

from dataclasses import dataclass, replace

import numpy as np

from .._base import Array
from ..kernels.peaks import local_maxima
from .grid import Grid

KEPT = 300


@dataclass(frozen=True)
class Peaks:
    """From the highest down. Ties go by position, so the order in which tiles finish cannot matter."""

    power: Array
    index: Array  # flat, in the grid
    dropped: float = 0.0  # a screen had no room for peaks up to about this power

    @classmethod
    def none(cls) -> "Peaks":
        return cls(np.empty(0), np.empty(0, np.int64))

    @classmethod
    def highest(cls, power: Array, index: Array) -> "Peaks":
        if power.size > KEPT:
            high = power >= np.partition(power, -KEPT)[-KEPT]
            power, index = power[high], index[high]
        order = np.lexsort((index, -power))[:KEPT]
        return cls(power[order], index[order])

    @classmethod
    def of_tile(cls, power: Array, place: tuple[slice, slice], grid: Grid) -> "Peaks":
        # With several parameters only the first one's neighbours are compared, which keeps some peaks twice.
        found = local_maxima(np.ascontiguousarray(power))
        own = cls.highest(power.ravel()[found], found)
        row, column = np.divmod(own.index, power.shape[1])
        return cls(own.power, (row + place[0].start) * grid.frequency.size + column + place[1].start)

    def __or__(self, other: "Peaks") -> "Peaks":
        both = self.highest(np.append(self.power, other.power), np.append(self.index, other.index))
        return replace(both, dropped=max(self.dropped, other.dropped))

    def __getitem__(self, which: Array | slice) -> "Peaks":
        return Peaks(self.power[which], self.index[which], self.dropped)
