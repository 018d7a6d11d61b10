"""One statistic of one set of data, at any trials."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from .._base import Array, Mapper, chunks
from ..noise.spectrum import NoiseSpectrum, measure_noise
from ..profiles import Profile
from ..series.base import Series
from ..series.harmonic import direct_powers, tile_powers
from ..series.transform import MODE, SPREAD, Band, compress_cost, direct_cost
from ..stats.score import Powers, binned_powers, epoch_folding
from .binned import fold_series, fold_trials
from .grid import Grid

HARMONIC = ("h", "z2n")


@dataclass(frozen=True)
class Engine:
    """Gives the power at each trial, with a detail: H's harmonics, a plugin's log p, or None."""

    segments: tuple[Series, ...]
    statistic: str
    size: int  # harmonics, or bins
    noise: tuple[NoiseSpectrum, ...] | None = None
    plugin: Any = None
    template: Profile | None = None  # a fold of the same data, which a plugin's profiles take after
    harmonic_bins: int | None = None  # to take Z² or H from profiles, as Stingray does

    @property
    def bins(self) -> int | None:
        """The bins that each trial is folded into, if any."""
        return self.harmonic_bins if self.statistic in HARMONIC else self.size

    def over(self, band: Band, mapper: Mapper) -> tuple[Array, Array | None]:
        """A whole tile: derivatives by frequencies."""
        shape = band.fdot.size, band.frequency.size
        if self.bins:
            power, detail = self.at(np.tile(band.frequency, shape[0]), band.fdot.repeat(shape[1]), mapper)
            return power.reshape(shape), None if detail is None else detail.reshape(shape)
        power, detail = np.zeros(shape), np.zeros(shape, np.int16) if self.statistic == "h" else None
        for number, series in enumerate(self.segments):
            for row, powers in enumerate(tile_powers(series, band, self.size, mapper)):
                self._add(powers, number, band.frequency, power[row], None if detail is None else detail[row])
        return power, detail

    def at(self, frequency: Array, fdot: Array, mapper: Mapper = map) -> tuple[Array, Array | None]:
        """Any pairs of frequency and derivative."""
        if self.plugin is not None:
            return self._plugin(frequency, fdot, mapper)
        power = np.zeros(frequency.size)
        detail = np.zeros(frequency.size, np.int16) if self.statistic == "h" else None
        for number, series in enumerate(self.segments):
            if not self.bins:
                self._add(
                    direct_powers(series, frequency, fdot, self.size, mapper),
                    number,
                    frequency,
                    power,
                    detail,
                )
                continue
            folded = fold_series(series, frequency, fdot, self.bins, mapper)
            if self.statistic == "ef":
                power += epoch_folding(*folded, series.norm)[0] / len(self.segments)
            else:
                self._add(binned_powers(*folded, series.norm, self.size), number, frequency, power, detail)
        return power, detail

    def _add(self, powers: Powers, number: int, frequency: Array, power: Array, nharm: Array | None) -> None:
        if self.noise is not None:
            powers = Powers(self.noise[number].whiten(powers.added, frequency), powers.rank)
        if nharm is None:
            value = powers.added.sum(axis=0)
        else:
            value, best = powers.best()
            np.maximum(nharm, best, out=nharm)
        power += value if len(self.segments) == 1 else value / len(self.segments)

    def with_local_noise(self, grid: Grid, mapper: Mapper = map) -> "Engine":
        low, high = grid.frequency.ends
        return replace(self, noise=tuple(measure_noise(s, low, high, self.size, mapper) for s in self.segments))

    def levels(self, number: int, frequency: float, nharm: int) -> Array:
        """The noise at each harmonic in one segment, relative to the white level."""
        return np.ones(nharm) if self.noise is None else self.noise[number].level(frequency * np.arange(1, nharm + 1))

    def added(self, frequency: float, fdot: float, nharm: int) -> Array:
        """The power of each harmonic at one trial, summed over the segments: smooth, whatever the statistic."""
        trial = np.array([frequency]), np.array([fdot])
        each = (
            s.powers(*trial, nharm).added[:, 0] / self.levels(i, frequency, nharm) for i, s in enumerate(self.segments)
        )
        return sum(each, np.zeros(nharm))

    def _plugin(self, frequency: Array, fdot: Array, mapper: Mapper) -> tuple[Array, Array]:
        (series,), template = self.segments, self.template
        assert template is not None
        score, window = fold_series(series, frequency, fdot, self.size, mapper)
        share = np.full(score.shape, 1 / self.size) if window is None else window / window.sum(axis=1, keepdims=True)
        exposure = share * template._exposure.sum()
        if series.window is None:
            total, variance = (
                score,
                fold_trials(series.time, series.score**2, frequency, fdot, self.size, mapper),
            )
        else:  # put back the mean that the score lacks
            total = score + share * (template._total.sum() - series.total)
            variance = exposure
            if hasattr(template, "counts"):
                total = variance = np.maximum(total.round(6), 0.0)

        def evaluate(some: slice) -> list[tuple[float, float]]:
            rows = zip(total[some], variance[some], exposure[some], strict=True)
            results = [self.plugin.evaluate(template._with(*row)) for row in rows]
            return [(float(result.value), float(result.logp)) for result in results]

        power, logp = np.concatenate(list(mapper(evaluate, chunks(frequency.size, 64)))).T
        return np.array(power), np.array(logp)

    def costs(self) -> tuple[float, float, float]:
        """Nanoseconds: to open a tile, for each trial in it, and for one trial by itself."""
        points, count, first = sum(s.time.size for s in self.segments), len(self.segments), self.segments[0]
        if self.bins:
            intervals = sum(len(s.gti) for s in self.segments) * first.solve
            each = points * (0.3 if first.window is None else 1.4) + self.bins * (8 * count + intervals)
            each += 2e5 * (self.plugin is not None)
            return 1e5 * count, each, each
        n, sampled = self.size, first.solve and first.window is not None
        opening = compress_cost(points, 0, 3 * n if sampled else n, 16) + 5e4 * n * count
        spread = min(SPREAD * 1.5, 1e-4 * SPREAD * points / count)
        each = count * (
            (3 * n if first.solve else n) * (MODE + 4) + (3 * n if sampled else n) * spread + 4 * n * n * first.solve
        )
        return opening, each, direct_cost(points, 3 * n if sampled else n) + 1e5 * count

    def tile_shape(self, grid: Grid) -> tuple[int, int]:
        """Rows and columns of a tile. It never depends on the number of workers, so neither do results."""
        opening, each, _ = self.costs()
        total = each * grid.size
        tiles = total / max(5 * opening, 6e6, min(total / 2000, 3e8))
        tiles = 1 if tiles < 1.3 else 2 * round(tiles / 2)
        first = self.segments[0]
        # What bounds a tile's memory: its sums, or its profiles.
        widest = (2**20 if first.window is None else 2**19) // max(self.bins or self.size, 4 if first.solve else 2)
        trials = max(min(-(-grid.size // tiles), widest if self.bins else 2**21), 1)
        across = -(-grid.frequency.size // max(min(trials, widest), 1))
        columns = -(-grid.frequency.size // across)
        down = -(-grid.fdot.size // max(round(trials / columns), 1))
        return -(-grid.fdot.size // down), columns
