"""The scan of a bank of orbits for its highest peaks, with the screen of `engine.stretches`."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._base import Array, Mapper, chunks
from ..engine.grid import Axis, Tiling
from ..engine.outline import PIXELS, pixel_of, pixel_starts
from ..engine.peaks import Peaks
from ..engine.power import Engine
from ..engine.stretches import Band, Phases, Stretches
from ..kernels.orbits import circular_delay, emitted_on_circles
from ..series.sampling import Sampling
from .space import ASINI, FDOT, PERIOD, TASC, Space

# The grid of frequencies on which peaks are recorded is part of the format of checkpoints. It has `FINE` steps per
# Fourier mode (see `mode_of`), and `_OVERSAMPLING` modes for each independent frequency of the highest harmonic.
FINE, _OVERSAMPLING = 4, 2.0
# A tile has up to this many templates and about this many frequency cells. The more templates it has, the more of them
# share each spectrum.
_ROWS, _CELLS = 4096, 2**16
_KEPT_BANDS = 8
# A delay may have this relative error, which is a fiftieth of a cycle for a delay of a thousand cycles.
_ROUGH_DELAY = 2e-5


def mode_of(engine: Engine) -> float:
    """Return the spacing of the oversampled Fourier modes, in Hz of the fundamental frequency."""
    series = engine.segments[0]
    length = max(_OVERSAMPLING * Sampling((series,)).duration, 1.2 * float(series.time[-1] - series.time[0]))
    return 1 / (length * engine.statistic.nharm)


@dataclass(frozen=True)
class OrbitGrid(Tiling):
    frequency: Axis
    orbits: Array

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.orbits), self.frequency.size


@dataclass(frozen=True)
class _Orbits(Phases):
    orbits: Array

    @property
    def size(self) -> int:
        return len(self.orbits)

    @cached_property
    def speed(self) -> float:
        return float(2 * np.pi * np.max(self.orbits[:, ASINI] / self.orbits[:, PERIOD]))

    def drift(self, rows: Array, emitted: Array) -> Array:
        fdot = self.orbits[rows, FDOT, None]
        return fdot / 2 * emitted**2 if fdot.any() else np.zeros(emitted.shape)

    def delay(self, rows: Array, emitted: Array) -> Array:
        return circular_delay(emitted, *self._elements(rows))

    def emitted(self, rows: Array, arrived: Array) -> Array:
        return emitted_on_circles(arrived, *self._elements(rows), error=_ROUGH_DELAY)

    def _elements(self, rows: Array) -> tuple[Array, Array, Array]:
        return self.orbits[rows, PERIOD], self.orbits[rows, ASINI], self.orbits[rows, TASC]


@dataclass(frozen=True)
class OrbitScreen:
    """One pass over the templates, which keeps the peaks above a `level`."""

    engine: Engine
    grid: OrbitGrid
    space: Space
    level: float = 0.0
    _bands: dict[tuple[int, int], Band] = field(default_factory=dict)  # the latest tiles' bands, by their columns

    @cached_property
    def _stretches(self) -> Stretches:
        return Stretches(self.engine)

    def band(self, columns: slice) -> Band:
        """Return the band of frequency cells for some columns of the grid, with margins for any orbit of the space."""
        reach = float(np.abs(self.engine.segments[0].time[[0, -1]]).max())
        drift = max(abs(self.space.low[FDOT]), abs(self.space.high[FDOT])) * reach
        low, high = self.grid.frequency[np.array([columns.start, columns.stop - 1])]
        return self._stretches.band(low, high, high * self.space.speed + drift)

    @cached_property
    def whole(self) -> Band:
        """The band of cells that covers all the searched frequencies."""
        return self.band(slice(0, self.grid.frequency.size))

    @property
    def each(self) -> float:
        """The least time that a template can take, in nanoseconds, which is when it shares all its spectra."""
        return self._stretches.sliding_cost(self.whole)

    @cached_property
    def shape(self) -> tuple[int, int]:
        cells, axis = max(_CELLS, self.whole.length), self.grid.frequency
        columns = chunks(axis.size, max(int(cells * self._stretches.step / axis.step), 1))[0].stop
        return chunks(len(self.grid.orbits), _ROWS)[0].stop, columns

    @cached_property
    def cost(self) -> float:
        """The time that the pass takes on one core, in nanoseconds, estimated from a tile in the middle of the bank."""
        count = self.grid.count(self.shape)
        rows, columns = self.grid.place(count // 2, self.shape)
        return count * self._stretches.cost(_Orbits(self.grid.orbits[rows]), self.band(columns))

    @cached_property
    def _pixels(self) -> Array:
        return pixel_starts(self.grid.frequency)

    def tile(self, shape: tuple[int, int], number: int, mapper: Mapper) -> tuple[Peaks, Array]:
        """Return the peaks of tile `number`, for tiles of this `shape`, and its part of the periodogram's outline."""
        (rows, columns), axis = self.grid.place(number, shape), self.grid.frequency
        if (band := self._bands.get((columns.start, columns.stop))) is None:
            if len(self._bands) > _KEPT_BANDS:
                self._bands.clear()
            band = self._bands[columns.start, columns.stop] = self._stretches.filled(self.band(columns), mapper)
        row, frequency, power = self._stretches.peaks(_Orbits(self.grid.orbits[rows]), band, self.level, mapper)
        column = np.rint((frequency - axis.start) / axis.step).astype(np.int64).clip(columns.start, columns.stop - 1)
        np.maximum.at(outline := np.zeros(PIXELS), pixel_of(self._pixels, column), power)
        return Peaks.highest(power, (rows.start + row) * axis.size + column), outline
