"""Passes over a whole grid, which keep either every power or only the highest peaks."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import cached_property, reduce
from itertools import product
from operator import or_

import numpy as np

from .._base import Array, Mapper, chunks
from .checkpoint import Checkpoint, Scan
from .grid import Grid, Tiling
from .outline import PIXELS, pixel_of, pixel_starts, pixels_in
from .peaks import Peaks
from .power import Engine
from .runner import Job, Runner
from .screen import Screen, Screened


@dataclass(frozen=True)
class _EveryPower:
    engine: Engine
    grid: Grid
    shape: tuple[int, int]

    def __call__(self, number: int, mapper: Mapper) -> tuple[Array, Array | None]:
        return self.engine.over(self.grid.tile(*self.grid.place(number, self.shape)), mapper)


@dataclass(frozen=True)
class _HighestPeaks:
    """A job that returns the highest peaks of a tile, and the tile's part of the periodogram's outline."""

    engine: Engine
    grid: Grid
    shape: tuple[int, int]
    screened: Screened | None

    @cached_property
    def _pixels(self) -> Array:
        return pixel_starts(self.grid.frequency)

    def __call__(self, number: int, mapper: Mapper) -> tuple[Peaks, Array]:
        (rows, columns), axis = self.grid.place(number, self.shape), self.grid.frequency
        peaks, outline, cut = self._screened_peaks(rows, columns, mapper)
        for place in self._exact_pieces(rows, slice(columns.start, cut)):
            (pixels, starts), power = (
                pixels_in(self._pixels, place[1]),
                self.engine.over(self.grid.tile(*place), mapper)[0],
            )
            peaks |= Peaks.of_tile(power, place, self.grid)
            np.maximum.at(outline, pixels, np.maximum.reduceat(power.max(axis=0), starts - starts[0]))
        np.maximum.at(outline, pixel_of(self._pixels, peaks.index % axis.size), peaks.power)
        return peaks, outline

    def _screened_peaks(self, rows: slice, columns: slice, mapper: Mapper) -> tuple[Peaks, Array, int]:
        """Return the peaks and outline that the screen finds in a tile, and the first column that they cover.

        Earlier columns, where the spectral window matters, must be computed in full. If the screen cannot be used, the
        column returned is the end of the tile.
        """
        axis, nothing = self.grid.frequency, (Peaks.none(), np.zeros(PIXELS), columns.stop)
        if self.screened is None:
            return nothing
        if (cut := max(axis.nearest(self.screened.screen.lowest), columns.start)) >= columns.stop:
            return nothing
        (pixels, starts), outline = pixels_in(self._pixels, slice(cut, columns.stop)), np.zeros(PIXELS)
        peaks, outline[pixels] = self.screened.peaks((rows, slice(cut, columns.stop)), starts, mapper)
        # If spurious rough peaks filled the screen's list, they may have hidden true ones, so the tile is computed in
        # full. This is skipped if `Screen.level` is 0, since such a screen need not find the very highest peak.
        is_full = self.screened.screen.level and peaks.dropped > peaks.power.max(initial=0)
        return nothing if is_full else (peaks, outline, cut)

    def _exact_pieces(self, rows: slice, columns: slice) -> Iterator[tuple[slice, slice]]:
        """Yield the pieces in which to compute every power, since a screen's tile is too large to compute at once."""
        high, wide = self.engine.tile_shape(self.grid) if self.screened else self.shape
        for down, across in product(chunks(rows.stop - rows.start, high), chunks(columns.stop - columns.start, wide)):
            yield _within(rows, down), _within(columns, across)


def _within(whole: slice, part: slice) -> slice:
    return slice(whole.start + part.start, min(whole.start + part.stop, whole.stop))


def scan_powers(engine: Engine, grid: Grid, runner: Runner) -> tuple[Array, Array | None]:
    """Return the power and its detail at every trial, as arrays of templates by frequencies in increasing order."""
    shape, (power, detail) = engine.tile_shape(grid), engine.blank(grid.shape)

    def take(number: int, result: tuple[Array, Array]) -> None:
        place = grid.place(number, shape)
        power[place] = result[0]
        if detail is not None:
            detail[place] = result[1]

    runner.run(_EveryPower(engine, grid, shape), range(grid.count(shape)), take, grid.count(shape))
    return power, detail


def peaks_of(power: Array, engine: Engine, grid: Grid) -> Peaks:
    """Return the peaks that `scan_peaks` would have kept from these powers."""
    shape = engine.tile_shape(grid)
    places = (grid.place(number, shape) for number in range(grid.count(shape)))
    return reduce(or_, (Peaks.of_tile(power[place], place, grid) for place in places))


def _screen_if_quicker(engine: Engine, screen: Screen | None, grid: Grid) -> Screened | None:
    screened = Screened.of(engine, grid, screen) if screen and grid.frequency.step else None
    return screened if screened and screened.cost <= engine.cost(grid) else None


def pass_cost(engine: Engine, screen: Screen | None, grid: Grid) -> float:
    """Return the nanoseconds that `scan_peaks` takes on one core."""
    return screened.cost if (screened := _screen_if_quicker(engine, screen, grid)) else engine.cost(grid)


def scan_peaks(
    engine: Engine, name: str, screen: Screen | None, grid: Grid, runner: Runner, checkpoint: Checkpoint
) -> Peaks:
    """Return the highest peaks of the grid, using the screen if that is quicker.

    The pass resumes from whatever the checkpoint holds under `name`.
    """
    screened = _screen_if_quicker(engine, screen, grid)
    shape = screened.shape if screened else engine.tile_shape(grid)
    return run_pass(lambda own: _HighestPeaks(engine, grid, own, screened), shape, name, grid, runner, checkpoint)


def run_pass(
    job: Callable[[tuple[int, int]], Job],
    shape: tuple[int, int],
    name: str,
    grid: Tiling,
    runner: Runner,
    checkpoint: Checkpoint,
) -> Peaks:
    """Run the unfinished tiles of a pass, saving progress in the checkpoint, and return the highest peaks.

    `job` makes the job for a given tile shape. That shape is `shape`, unless the checkpoint began with another.
    """
    scan = checkpoint.scans.setdefault(name, Scan(shape))
    count = grid.count(scan.shape)
    left = range(scan.done_below, count)

    def take(number: int, result: tuple[Peaks, Array]) -> None:
        np.maximum(scan.outline, result[1], out=scan.outline)
        scan.add(number, result[0])
        checkpoint.save()

    try:
        if left:
            todo = [number for number in left if number not in scan.done] if scan.done else left
            runner.run(job(scan.shape), todo, take, count)
    finally:
        checkpoint.save(now=True)
    return scan.peaks
