"""Passes over a whole grid: for every power, or for the peaks alone."""

from dataclasses import dataclass
from functools import reduce
from operator import or_

from .._base import Array, Mapper
from .checkpoint import Checkpoint, Scan
from .grid import Grid
from .peaks import Peaks
from .power import Engine
from .runner import Runner
from .screen import can_screen, screen_shape, screened_peaks


@dataclass(frozen=True)
class _Job:
    engine: Engine
    grid: Grid
    shape: tuple[int, int]
    peaks_only: bool

    def __call__(self, number: int, mapper: Mapper) -> Peaks | tuple[Array, Array | None]:
        place = self.grid.place(number, self.shape)
        if self.peaks_only and can_screen(self.engine, self.grid):
            return screened_peaks(self.engine, self.grid, place)
        power, detail = self.engine.over(self.grid.tile(*place), mapper)
        return Peaks.of_tile(power, place, self.grid) if self.peaks_only else (power, detail)


def scan_powers(engine: Engine, grid: Grid, runner: Runner) -> tuple[Array, Array | None]:
    """The power and its detail at every trial: templates by frequencies, both rising."""
    shape, (power, detail) = engine.tile_shape(grid), engine.blank(grid.shape)

    def take(number: int, result: tuple[Array, Array]) -> None:
        place = grid.place(number, shape)
        power[place] = result[0]
        if detail is not None:
            detail[place] = result[1]

    runner.run(_Job(engine, grid, shape, False), range(grid.count(shape)), take, grid.count(shape))
    return power, detail


def peaks_of(power: Array, engine: Engine, grid: Grid) -> Peaks:
    """What `scan_peaks` would have kept of these powers."""
    shape = engine.tile_shape(grid)
    places = (grid.place(number, shape) for number in range(grid.count(shape)))
    return reduce(or_, (Peaks.of_tile(power[place], place, grid) for place in places))


def scan_peaks(engine: Engine, name: str, grid: Grid, runner: Runner, checkpoint: Checkpoint) -> Peaks:
    """The highest peaks, carrying on from what the checkpoint holds under `name`."""
    scan = checkpoint.scans.setdefault(
        name, Scan(screen_shape(engine, grid) if can_screen(engine, grid) else engine.tile_shape(grid))
    )
    count = grid.count(scan.shape)
    left = range(scan.done_below, count)

    def take(number: int, peaks: Peaks) -> None:
        scan.add(number, peaks)
        checkpoint.save()

    try:
        if left:
            todo = [number for number in left if number not in scan.done] if scan.done else left
            runner.run(_Job(engine, grid, scan.shape, True), todo, take, count)
    finally:
        checkpoint.save(now=True)
    return scan.peaks
