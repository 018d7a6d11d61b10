"""Passes over a whole grid: for every power, or for the peaks alone."""

from dataclasses import dataclass
from functools import reduce
from operator import or_
from typing import Any

import numpy as np

from .._base import Array, Mapper
from ..series.transform import Band
from .checkpoint import Checkpoint, Scan
from .grid import Grid
from .peaks import Peaks
from .power import Engine
from .runner import Runner


@dataclass(frozen=True)
class _Job:
    engine: Engine
    grid: Grid
    shape: tuple[int, int]
    peaks_only: bool

    def __call__(self, number: int, mapper: Mapper) -> Any:
        tile, axis = self.grid.tile(number, self.shape), self.grid.frequency
        power, detail = self.engine.over(Band(axis[tile.columns], axis.step, self.grid.fdot[tile.rows]), mapper)
        return Peaks.of_tile(power, tile, self.grid) if self.peaks_only else (power, detail)


def scan_powers(engine: Engine, grid: Grid, runner: Runner) -> tuple[Array, Array | None]:
    """The power and its detail at every trial: derivatives by frequencies, both rising."""
    shape, whole = engine.tile_shape(grid), (grid.fdot.size, grid.frequency.size)
    power = np.empty(whole)
    detail = np.empty(whole, np.int16) if engine.statistic == "h" else np.empty(whole) if engine.plugin else None

    def take(number: int, result: tuple[Array, Array]) -> None:
        tile = grid.tile(number, shape)
        power[tile.rows, tile.columns] = result[0]
        if detail is not None:
            detail[tile.rows, tile.columns] = result[1]

    runner.run(_Job(engine, grid, shape, False), range(grid.count(shape)), take, grid.count(shape))
    return power, detail


def peaks_of(power: Array, engine: Engine, grid: Grid) -> Peaks:
    """What `scan_peaks` would have kept of these powers."""
    shape = engine.tile_shape(grid)
    tiles = (grid.tile(number, shape) for number in range(grid.count(shape)))
    return reduce(or_, (Peaks.of_tile(power[tile.rows, tile.columns], tile, grid) for tile in tiles))


def scan_peaks(engine: Engine, name: str, grid: Grid, runner: Runner, checkpoint: Checkpoint) -> Peaks:
    """The highest peaks, carrying on from what the checkpoint holds under `name`."""
    scan = checkpoint.scans.setdefault(name, Scan(engine.tile_shape(grid)))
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
