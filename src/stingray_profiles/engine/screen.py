"""The peaks of a tile for the price of a few FFTs: screen, then compute exactly.

Z²ₙ(f) is a sum of one spectrum at f, 2f … nf, if the window is left out. That is near enough to say where the peaks
are. The grid's own trials around them are then computed in full, so every power that comes out is exact.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base import Array, Mapper, chunks
from ..kernels.lookup import harmonic_sums, peaks_above
from ..kernels.spectrum import STEPS, in_steps
from ..series.sampling import Sampling
from ..series.transform import PIECE
from .bands import MARGIN, Bands
from .grid import Grid
from .peaks import KEPT, Peaks
from .power import Engine

_TRIALS = 2**21  # of the screen, in a tile's row
_FEWEST = 2  # peaks that a tile gives however low they are, so that a search of noise has a highest one
# Nanoseconds, as in `series.transform`: to spread a point, for a mode of the spectrum, and to look up a harmonic.
_POINT, _MODE, _LOOKUP = 12.0, 14.0, 1.0


@dataclass(frozen=True)
class Screen:
    """Which peaks of the rough power get a closer look."""

    level: float = 0.0  # those above this are computed at the nearest trial
    climb: float = np.inf  # and those that are then above this, at their neighbours until none is higher
    lowest: float = 0.0  # Hz. Below this the window matters, and every trial is computed
    # Of the spectrum. At 2 a harmonic loses at most 19 %, and 7 % on average; at 3, 9 and 3 %.
    oversampling: float = 3.0


@dataclass(frozen=True)
class Screened:
    """One pass over an even grid."""

    engine: Engine
    grid: Grid
    screen: Screen
    _bands: Bands = field(init=False)  # made at once, so that threads share them

    def __post_init__(self) -> None:
        (low, high), nharm = self.grid.frequency.ends / self._step, self.engine.statistic.nharm
        needed = int(nharm * (high - low if nharm * (high - low) < low else high)) + 4 * nharm
        object.__setattr__(self, "_bands", Bands(self.engine.segments[0], self.engine.noise, self._step, needed))

    @cached_property
    def _step(self) -> float:
        series = self.engine.segments[0]
        span = float(series.time[-1] - series.time[0])
        return 1 / max(self.screen.oversampling * Sampling((series,)).duration, 1.1 * span)

    @cached_property
    def _finest(self) -> int:
        """Trials for each mode: at least the number of harmonics, and a power of two times at most five."""
        nharm = self.engine.statistic.nharm
        doublings = max(int(np.ceil(np.log2(nharm / 5))), 0)
        return -(-nharm // 2**doublings) * 2**doublings

    @cached_property
    def _is_steady(self) -> bool:
        return self.grid.bank.size == 1 and not self.grid.bank[np.zeros(1, int)][0].drifts

    @cached_property
    def _stride(self) -> int:
        """Every other template is near enough, where the first parameter has the default grid or a finer one."""
        axis, sampling = self.grid.bank.axes[0], Sampling(self.engine.segments, self.grid.bank.origin)
        return 1 + bool(axis.size > 2 and 0 < axis.step * sampling.widths[1] * self.engine.statistic.nharm < 0.33)

    @property
    def cost(self) -> float:
        """Nanoseconds on one core."""
        nharm, points, grid = self.engine.statistic.nharm, self.engine.segments[0].time.size, self.grid
        (low, high), bands, rows = grid.frequency.ends / self._step, self._bands, grid.bank.size / self._stride
        each = nharm * (nharm + 1) / 2 * (high - low)
        if self._is_steady:
            modes = min(nharm * high, each + nharm * bands.width)
            spectrum = modes * (_MODE + _POINT * points / bands.width)
        else:
            reach = float(np.abs(self.engine.segments[0].time[[0, -1]]).max())
            shift = grid.bank.origin.at(np.abs(grid.ends[:, 1:]).max(axis=0)).bound(1, reach) / self._step
            spectrum = rows * _MODE * each * max(1, MARGIN * shift / (high - low + 1))
            spectrum += grid.count(self.shape) * nharm * _POINT * points
        _, trial, single = self.engine.costs()
        exact = grid.bank.size * min(max(self.screen.lowest / self._step - low, 0), high - low) * self._step
        return spectrum + rows * 1.3 * each * _LOOKUP + 100 * single + trial * exact / grid.frequency.step

    @cached_property
    def shape(self) -> tuple[int, int]:
        """Of its tiles. It never depends on the number of workers or on the memory, so neither do results."""
        grid, nharm, points = self.grid, self.engine.statistic.nharm, self.engine.segments[0].time.size
        modes = _TRIALS / self._finest if self._is_steady else max(2**14, min(points / 4, 2**18)) / np.sqrt(nharm)
        columns = chunks(grid.frequency.size, max(int(modes * self._step / grid.frequency.step), 1))[0].stop
        return chunks(grid.bank.size, 256)[0].stop, columns

    def rough(self, rows: Array, low: float, high: float) -> Iterator[tuple[float, Array]]:
        """For each template, the first frequency, and the power in steps of a byte at `_finest` trials to a mode."""
        statistic, bands, k = self.engine.statistic, self._bands, range(1, self.engine.statistic.nharm + 1)
        first, last = max(round(low / self._step), 1), max(round(high / self._step), 1)
        ends = [(each * first - each // 2 - 1, each * last + each // 2 + 2) for each in k]
        ends = [(max(start, 0), stop) for start, stop in ends]
        if self._is_steady:
            spectra = [iter([bands.steady(*own)]) for own in ends]
        else:
            spectra = [bands.drifting(*own, each, self.grid.bank[rows]) for each, own in zip(k, ends, strict=True)]
        starts, stops = np.array(ends).T
        places, is_h = np.cumsum(stops - starts) - stops + first * np.array(k), statistic.name == "h"
        for parts in zip(*spectra, strict=True):
            spectrum = in_steps(np.concatenate(parts), statistic.nharm)
            power = harmonic_sums(spectrum, places, last - first + 1, self._finest, 4 * STEPS * is_h, is_h)
            yield (first - 0.5 + 0.5 / self._finest) * self._step, power

    def peaks(self, place: tuple[slice, slice], pixels: Array, mapper: Mapper) -> tuple[Peaks, Array]:
        """Of a tile, and the highest rough power that they leave from each of the columns `pixels` to the next."""
        axis, fine, level = self.grid.frequency, self._step / self._finest, self.screen.level * STEPS
        rows = np.arange(place[0].start, place[0].stop, self._stride)
        found, outline = Peaks.none(), np.zeros(pixels.size)
        powers = self.rough(rows, *axis[np.array([place[1].start, place[1].stop - 1])])
        for row in rows:
            ((start, power),) = mapper(next, [powers])  # which is where a search can be stopped
            at = np.rint((axis[pixels] - start) / fine).astype(int).clip(0, power.size - 1)
            highest = np.maximum.reduceat(power, at)
            outline = np.maximum(outline, highest / STEPS)
            # With no level, one that leaves more peaks than are kept.
            lowest = level or np.quantile(power[::7], 1 - min(20 * KEPT / power.size, 1))
            places = peaks_above(power, int(min(lowest, highest.max() - 1)))
            columns = np.rint((start + places * fine - axis.start) / axis.step).astype(np.int64)
            found |= Peaks.highest(
                power[places] / STEPS, row * axis.size + columns.clip(place[1].start, place[1].stop - 1)
            )
        found = found[: max(np.count_nonzero(found.power > self.screen.level), _FEWEST)]
        peaks, lowest = (
            self._climbed(np.unique(self._ridge_tops(found)), mapper),
            float(found.power.min(initial=np.inf)),
        )
        # Many rough peaks may climb to one, so the number of peaks does not tell whether some had no room.
        return replace(peaks, dropped=lowest if found.index.size == KEPT else 0.0), outline.clip(max=lowest)

    def _ridge_tops(self, found: Peaks) -> Array:
        """Each template has peaks of its own. These have no higher one beside them in the next template."""
        row, column = np.divmod(found.index, self.grid.shape[1])
        beside = (np.abs(row[:, None] - row) == self._stride) & (np.abs(column[:, None] - column) <= self._stride)
        return found.index[~np.tril(beside).any(axis=1)]

    def _exact(self, index: Array, mapper: Mapper) -> Array:
        pieces = chunks(index.size, int(PIECE / self.engine.costs()[2]))
        return np.concatenate(
            [np.empty(0), *mapper(lambda some: self.engine.at(self.grid.trials(index[some]))[0], pieces)]
        )

    def _climbed(self, index: Array, mapper: Mapper) -> Peaks:
        """The local maxima of the grid that these trials lead to, for those that are high enough to matter."""
        rows, columns = self.grid.shape
        known = dict(zip(index.tolist(), self._exact(index, mapper).tolist(), strict=True))
        moving = {each for each, power in known.items() if power > self.screen.climb}
        settled = known.keys() - moving
        while moving:
            around = {
                each: [
                    row * columns + column
                    for row in range(max(each // columns - 1, 0), min(each // columns + 2, rows))
                    for column in range(max(each % columns - 1, 0), min(each % columns + 2, columns))
                ]
                for each in moving
            }
            new = np.array(sorted({other for own in around.values() for other in own} - known.keys()), np.int64)
            known |= zip(new.tolist(), self._exact(new, mapper).tolist(), strict=True)
            best = {each: max(own, key=known.__getitem__) for each, own in around.items()}
            settled |= {each for each in moving if best[each] == each}
            moving = set(best.values()) - settled
        index = np.array(sorted(settled), np.int64)
        return Peaks.highest(np.array([known[each] for each in index.tolist()]), index)
