"""The screen, which locates the peaks of a tile with a few FFTs and then computes only those exactly.

If the covariance due to the spectral window is ignored, Z²ₙ(f) is the sum of one power spectrum at f, 2f … nf. This
"rough" power is accurate enough to show where the peaks are. The grid's own trials around them are then computed in
full, so the power of every peak that is returned is exact.
"""

from abc import ABC, abstractmethod
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._base import Array, Mapper, chunks
from ..kernels.lookup import harmonic_sums, peaks_above
from ..kernels.spectrum import STEPS, in_steps
from ..series.sampling import Sampling
from ..series.transform import PIECE
from ..series.trial import Template
from ..stats.thresholds import MOST_PEAKS
from .bands import Bands
from .grid import Grid
from .peaks import KEPT, Peaks
from .power import Engine
from .stretches import Band, Phases, Stretches

_TRIALS_PER_TILE = 2**21  # the most trials in a tile of a constant-frequency search
# A tile with drifts has at most this many rows, and a width in cells within this range. Data with more points need
# wider tiles, since every tile spreads all the points onto its grid.
_ROWS, _CELLS = 1024, (2**14, 2**18)
# About this many peaks of pure noise pass the screen. That puts its level 20 to 23 below the power at which p = 0.01,
# which is more than a pulse loses in the rough power: see benchmarks/screen.py.
LOOKED_AT = 100
# If the rough powers are computed on a finer grid (`_is_sharp`), they underestimate a pulse by less. The level is then
# raised by this much, so that a sixth as many noise peaks pass.
_SHARP_LEVEL_STEP = 4.0
_TRIALS_PER_CLIMB = 10  # the number of trials that are computed to climb a typical peak
# If `Screen.level` is 0, each tile's threshold is set so that about this many rough trials exceed it. Those trials form
# more peaks than the `KEPT` that are needed.
_TRIALS_PASSED_WITHOUT_THRESHOLD = 20 * KEPT
# Up to this many of a tile's rough peaks are computed exactly even if they are below the screen's level, so that a
# search of pure noise still has a highest peak.
_FEWEST_PEAKS = 2
# These are the times to spread a point, to compute a mode of the spectrum and to look up a harmonic. They are in
# nanoseconds, as in `series.transform`.
_POINT_COST, _MODE_COST, _LOOKUP_COST = 12.0, 14.0, 1.3


@dataclass(frozen=True)
class Screen:
    """The settings that decide which peaks of the rough power are computed exactly."""

    # Rough peaks above this power are computed exactly at the nearest trial. With 0 ("no level"), the highest rough
    # peaks of each tile are computed, whatever their power.
    level: float = 0.0
    climb: float = np.inf  # Peaks whose exact power exceeds this are followed uphill to a local maximum.
    lowest: float = 0.0  # Below this frequency in Hz, the spectral window matters and every trial is computed.
    # `Steady` oversamples its spectrum by this factor, or by twice as much if that saves time; `Drifting` ignores it.
    # At 2, a harmonic loses at most 19 % of its power, and 7 % on average. At 3, it loses at most 9 %, and 3 % on
    # average.
    oversampling: float = 3.0


@dataclass(frozen=True)
class Screened(ABC):
    """One screened pass over a grid of evenly spaced frequencies."""

    engine: Engine
    grid: Grid
    screen: Screen

    @classmethod
    def of(cls, engine: Engine, grid: Grid, screen: Screen) -> "Screened":
        is_steady = grid.bank.size == 1 and not grid.bank[np.zeros(1, int)][0].drifts
        return (Steady if is_steady else Drifting)(engine, grid, screen)

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of rows and columns in a tile.

        They never depend on the workers or the memory, so neither do the results.
        """

    @property
    @abstractmethod
    def _rough_cost(self) -> float:
        """The estimated time to compute the rough powers of the whole grid, in nanoseconds."""

    @abstractmethod
    def _rough_peaks(self, place: tuple[slice, slice], pixels: Array, mapper: Mapper) -> tuple[Peaks, Array]:
        """Return the highest rough peaks of a tile, and the highest rough power in each of its pixels."""

    @property
    def _is_sharp(self) -> bool:
        """True if the rough powers lose less than half as much as those of a spectrum oversampled by a factor of 2."""
        return True

    @property
    def _level(self) -> float:
        return self.screen.level and self.screen.level + _SHARP_LEVEL_STEP * self._is_sharp

    @property
    def _stride(self) -> int:
        """The number of rows from one screened template to the next."""
        return 1

    @cached_property
    def cost(self) -> float:
        """The estimated time of the whole pass on one core, in nanoseconds."""
        (low, high), (_, trial, single) = self.grid.frequency.ends, self.engine.costs()
        exact = self.grid.bank.size * np.clip(self.screen.lowest - low, 0, high - low) / self.grid.frequency.step
        return float(self._rough_cost + LOOKED_AT * single + trial * exact)

    def _columns(self, width: float) -> int:
        """Return the number of columns per tile, if the tiles are equal and at most `width` Hz wide."""
        return chunks(self.grid.frequency.size, max(int(width / self.grid.frequency.step), 1))[0].stop

    def _ends(self, columns: slice) -> Array:
        return self.grid.frequency[np.array([columns.start, columns.stop - 1])]

    def _index(self, row: Array | int, frequency: Array, columns: slice) -> Array:
        """Return the flat index of the trials that lie nearest to these frequencies, among some columns."""
        axis = self.grid.frequency
        column = np.rint((frequency - axis.start) / axis.step).astype(np.int64)
        return row * axis.size + column.clip(columns.start, columns.stop - 1)

    def peaks(self, place: tuple[slice, slice], pixels: Array, mapper: Mapper) -> tuple[Peaks, Array]:
        """Return a tile's exact peaks, and the highest rough power in each pixel.

        `pixels` holds the first column of each pixel. The rough powers are capped at the lowest rough peak that was
        kept.
        """
        found, outline = self._rough_peaks(place, pixels, mapper)
        found = found[: max(np.count_nonzero(found.power > self._level), _FEWEST_PEAKS)]
        # A bright source raises many side peaks, and subtracting it and searching again is quicker than following each
        # to its maximum. So only the highest are tried first, and the rest only if no exact power reaches the lowest
        # rough power among those.
        climbs = self._rough_cost / self.grid.count(self.shape) / (_TRIALS_PER_CLIMB * self.engine.costs()[2])
        is_bright = np.count_nonzero(found.power > self.screen.climb) > (most := max(int(climbs), MOST_PEAKS))
        # Without a level, the exact powers may take as long as the rough ones did.
        rooms = (
            (most, KEPT)
            if is_bright
            else (KEPT if self._level else min(max(int(_TRIALS_PER_CLIMB * climbs), 2 * most), KEPT),)
        )
        for room in rooms:
            peaks, lowest = (
                self._local_maxima(np.unique(self._ridge_tops(found[:room])), mapper),
                found[:room].power[-1:],
            )
            if lowest.sum() <= peaks.power.max(initial=0.0):
                break
        # Many rough peaks may climb to one maximum, so the final count does not show whether the list overflowed.
        dropped = float(lowest[0]) if found.index.size >= room else 0.0
        return replace(peaks, dropped=dropped), outline.clip(max=lowest.min(initial=np.inf))

    def _ridge_tops(self, found: Peaks) -> Array:
        """Return the indices of the peaks that have no higher peak beside them in an adjacent screened template.

        Each template has its own peaks, so one signal makes a ridge of them across the templates.
        """
        row, column = np.divmod(found.index, self.grid.shape[1])
        beside = (np.abs(row[:, None] - row) == self._stride) & (np.abs(column[:, None] - column) <= self._stride)
        return found.index[~np.tril(beside).any(axis=1)]

    def _exact_powers(self, index: Array, mapper: Mapper) -> Array:
        pieces = chunks(index.size, int(PIECE / self.engine.costs()[2]))
        return np.concatenate(
            [np.empty(0), *mapper(lambda some: self.engine.at(self.grid.trials(index[some]))[0], pieces)]
        )

    def _local_maxima(self, index: Array, mapper: Mapper) -> Peaks:
        """Return the exact peaks that these trials lead to.

        Trials whose power exceeds `screen.climb` are followed uphill to a local maximum of the grid. The others stay
        where they are.
        """
        rows, columns = self.grid.shape
        known = dict(zip(index.tolist(), self._exact_powers(index, mapper).tolist(), strict=True))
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
            known |= zip(new.tolist(), self._exact_powers(new, mapper).tolist(), strict=True)
            best = {each: max(own, key=known.__getitem__) for each, own in around.items()}
            settled |= {each for each in moving if best[each] == each}
            moving = set(best.values()) - settled
        index = np.array(sorted(settled), np.int64)
        return Peaks.highest(np.array([known[each] for each in index.tolist()]), index)


@dataclass(frozen=True)
class Steady(Screened):
    """A screened pass over frequency alone, in which all the harmonics are looked up in one spectrum."""

    _bands: Bands = field(init=False)  # The cache is created up front, so that all threads share it.

    def __post_init__(self) -> None:
        (low, high), nharm = self.grid.frequency.ends / self._step, self.engine.statistic.nharm
        needed = int(nharm * (high - low if nharm * (high - low) < low else high)) + 4 * nharm
        object.__setattr__(self, "_bands", Bands(self.engine.segments[0], self.engine.noise, self._step, needed))

    @cached_property
    def _step(self) -> float:
        oversampling = self.screen.oversampling * (1 + self._is_sharp)
        return 1 / max(oversampling * self._duration, 1.1 * float(np.ptp(self.engine.segments[0].time[[0, -1]])))

    @cached_property
    def _duration(self) -> float:
        return Sampling(self.engine.segments).duration

    @cached_property
    def _is_sharp(self) -> bool:
        """True if making the spectrum twice as fine costs less than the exact trials that it would save."""
        nharm, modes = self.engine.statistic.nharm, self.screen.oversampling * self._duration * self.grid.frequency.ends
        more = nharm * modes[1] * _MODE_COST + nharm * (nharm + 1) / 2 * np.ptp(modes) * _LOOKUP_COST
        return bool(self.screen.level and 2 * more < LOOKED_AT * self.engine.costs()[2])

    @cached_property
    def _trials_per_mode(self) -> int:
        """The number of rough trials per mode of the spectrum.

        It is at least the number of harmonics, and is a power of two times an integer of at most five.
        """
        nharm = self.engine.statistic.nharm
        doublings = max(int(np.ceil(np.log2(nharm / 5))), 0)
        return -(-nharm // 2**doublings) * 2**doublings

    @cached_property
    def shape(self) -> tuple[int, int]:
        return 1, self._columns(_TRIALS_PER_TILE / self._trials_per_mode * self._step)

    @cached_property
    def _rough_cost(self) -> float:
        nharm, points = self.engine.statistic.nharm, self.engine.segments[0].time.size
        (low, high), width = self.grid.frequency.ends / self._step, self._bands.width
        each = nharm * (nharm + 1) / 2 * (high - low)
        return float(
            min(nharm * high, each + nharm * width) * (_MODE_COST + _POINT_COST * points / width) + each * _LOOKUP_COST
        )

    def rough(self, low: float, high: float) -> tuple[float, Array]:
        """Return the first trial frequency and the rough powers from `low` to `high` Hz.

        There are `_trials_per_mode` trials per mode, and the powers are integers in units of 1/`STEPS`.
        """
        statistic, k = self.engine.statistic, np.arange(1, self.engine.statistic.nharm + 1)
        first, last = max(round(low / self._step), 1), max(round(high / self._step), 1)
        starts, stops = np.maximum(k * first - k // 2 - 1, 0), k * last + k // 2 + 2
        spectrum = np.concatenate(list(map(self._bands.of_harmonic, k.tolist(), starts.tolist(), stops.tolist())))
        places, is_h = np.cumsum(stops - starts) - stops + first * k, statistic.name == "h"
        power = harmonic_sums(
            in_steps(spectrum, k.size), places, last - first + 1, self._trials_per_mode, 4 * STEPS * is_h, is_h
        )
        return (first - 0.5 + 0.5 / self._trials_per_mode) * self._step, power

    def _rough_peaks(self, place: tuple[slice, slice], pixels: Array, mapper: Mapper) -> tuple[Peaks, Array]:
        # This single call goes through the mapper because that is where a search can be interrupted.
        ((start, power),), fine = (
            mapper(lambda ends: self.rough(*ends), [self._ends(place[1])]),
            self._step / self._trials_per_mode,
        )
        at = np.rint((self.grid.frequency[pixels] - start) / fine).astype(int).clip(0, power.size - 1)
        highest = np.maximum.reduceat(power, at)
        level = self._level * STEPS or np.quantile(
            power[::7], 1 - min(_TRIALS_PASSED_WITHOUT_THRESHOLD / power.size, 1)
        )
        places = peaks_above(power, int(min(level, highest.max() - 1)))
        return Peaks.highest(power[places] / STEPS, self._index(0, start + places * fine, place[1])), highest / STEPS


@dataclass(frozen=True)
class _Drifts(Phases):
    templates: tuple[Template, ...]

    @property
    def size(self) -> int:
        return len(self.templates)

    def drift(self, rows: Array, emitted: Array) -> Array:
        return np.array([self.templates[row].cycles(time) for row, time in zip(rows.tolist(), emitted, strict=True)])


@dataclass(frozen=True)
class Drifting(Screened):
    """A screened pass over frequency and its derivatives, which uses the stack-slide method of `Stretches`."""

    @cached_property
    def _stretches(self) -> Stretches:
        return Stretches(self.engine)

    @cached_property
    def _stride(self) -> int:
        """The number of rows from one screened template to the next.

        Every second template is enough if the first parameter has the default grid or a finer one.
        """
        axis, sampling = self.grid.bank.axes[0], Sampling(self.engine.segments, self.grid.bank.origin)
        return 1 + bool(axis.size > 2 and 0 < axis.step * sampling.widths[1] * self.engine.statistic.nharm < 0.33)

    @cached_property
    def shape(self) -> tuple[int, int]:
        cells = np.clip(self.engine.segments[0].time.size / 2, *_CELLS)
        return chunks(self.grid.bank.size, _ROWS)[0].stop, self._columns(cells * self._stretches.step)

    def _tile(self, place: tuple[slice, slice]) -> tuple[_Drifts, Band]:
        drifts = _Drifts(self.grid.bank[np.arange(place[0].start, place[0].stop, self._stride)])
        reach = float(np.abs(self.engine.segments[0].time[[0, -1]]).max())
        low, high = self._ends(place[1])
        return drifts, self._stretches.band(low, high, max(each.bound(1, reach) for each in drifts.templates))

    @cached_property
    def _rough_cost(self) -> float:
        drifts, band = self._tile(self.grid.place(0, self.shape))
        return self.grid.count(self.shape) * (self._stretches.filling_cost(band) + self._stretches.cost(drifts, band))

    def _rough_peaks(self, place: tuple[slice, slice], pixels: Array, mapper: Mapper) -> tuple[Peaks, Array]:
        (drifts, band), stretches, statistic = self._tile(place), self._stretches, self.engine.statistic
        chance = min(_TRIALS_PASSED_WITHOUT_THRESHOLD / (drifts.size * band.cells * stretches.fine), 1.0)
        # The tail of H is that of de Jager & Büsching (2010).
        level = -2.5 * np.log(chance) if statistic.name == "h" else special.chdtri(2 * statistic.nharm, chance)
        row, frequency, power = stretches.peaks(drifts, stretches.filled(band, mapper), self._level or level, mapper)
        index, outline = self._index(place[0].start + self._stride * row, frequency, place[1]), np.zeros(pixels.size)
        np.maximum.at(outline, np.searchsorted(pixels, index % self.grid.shape[1], "right") - 1, power)
        return Peaks.highest(power, index), outline
