"""The peaks of a tile for the price of one transform: screen, then compute exactly.

Z²ₙ(f) is a sum of one spectrum at f, 2f … nf, if the window is left out. That is near enough to say where the
peaks are, and their heights are then computed in full.
"""

import numpy as np

from .._base import Array
from ..kernels.lookup import harmonic_sums
from ..kernels.spectrum import rough_spectrum
from ..series.base import Series
from ..series.sampling import Sampling
from ..series.trial import Tile
from .grid import Grid
from .peaks import Peaks
from .power import Engine

_OVERSAMPLING = 3  # of the spectrum: a harmonic loses at most 9 %, and 3 % on average, between its points
_MOST_MODES = 2**22  # of one tile's spectrum
_COARSEST = 30  # modes for each trial. On a coarser grid, it is quicker to compute every trial


def _modes_per_hertz(series: Series) -> float:
    return _OVERSAMPLING * Sampling((series,)).duration


def can_screen(engine: Engine, grid: Grid) -> bool:
    if not engine.screened or grid.bank.size > 1 or grid.bank[np.zeros(1, int)][0].drifts:
        return False
    return 0 < grid.frequency.step * _modes_per_hertz(engine.segments[0]) * engine.statistic.nharm < _COARSEST


def screen_shape(engine: Engine, grid: Grid) -> tuple[int, int]:
    """One tile if its spectrum fits; in narrower ones, each harmonic needs a band of its own."""
    nharm, axis, density = engine.statistic.nharm, grid.frequency, _modes_per_hertz(engine.segments[0])
    if nharm * axis.ends[1] * density < _MOST_MODES:
        return grid.shape
    return 1, int(np.clip(2 * _MOST_MODES / (nharm * (nharm + 1) * axis.step * density), 1, axis.size))


def screened_peaks(engine: Engine, grid: Grid, place: tuple[slice, slice]) -> Peaks:
    statistic, tile = engine.statistic, grid.tile(*place)
    rough = rough_power(engine.segments[0], tile, statistic.nharm, statistic.name == "h")
    index = Peaks.of_tile(rough[None].astype(float), place, grid).index
    return Peaks.highest(engine.over(Tile(grid.frequency[index], 0.0), fast=False)[0][0], index)


def rough_power(series: Series, tile: Tile, nharm: int, is_h: bool) -> Array:
    """Z² or H at a tile's evenly spaced frequencies, as if all phases were covered evenly."""
    density, k = _modes_per_hertz(series), np.arange(1, nharm + 1)
    low, high = (np.outer(k, tile.frequency[[0, -1]]) * density).T
    # Harmonics whose bands overlap share one transform.
    opens = np.append(True, low[1:] > high[:-1])
    starts, stops = np.floor(low[opens]).astype(int), np.ceil(high[np.roll(opens, -1)]).astype(int) + 2
    ends = np.cumsum(stops - starts)
    spectrum, offsets = np.empty(ends[-1], np.float32), (ends - stops)[np.cumsum(opens) - 1]
    for start, band in zip(starts.tolist(), np.split(spectrum, ends[:-1]), strict=True):
        rough_spectrum(series.time, series.score, start, 1 / density, 2 / series.norm, band)
    stride = k * tile.step * density
    return harmonic_sums(spectrum, low + offsets, stride, tile.frequency.size, 4.0 * is_h, is_h)
