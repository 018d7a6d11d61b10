"""The engine that computes one statistic of one data set at any trials."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import groupby
from operator import attrgetter

import numpy as np

from .._base import Array, Mapper, chunks
from ..noise.models import POISSON, NoiseModel
from ..profiles.functions import profile_around
from ..series.base import Series
from ..series.harmonic import direct_powers, tile_powers
from ..series.transform import MODE, SPREAD, compress_cost, direct_cost, fold_directly
from ..series.trial import Template, Tile, Trial
from ..stats.score import Powers, binned_powers, coloured_epoch_folding, epoch_folding
from .grid import Grid
from .statistic import Statistic


@dataclass(frozen=True)
class Engine:
    """The data, statistic and noise model from which the power at each trial is computed.

    Each power comes with a "detail": the best number of harmonics for H, the log p-value for a plugin, or else None.
    """

    segments: tuple[Series, ...]
    statistic: Statistic
    noise: NoiseModel = POISSON

    def blank(self, shape: tuple[int, ...]) -> tuple[Array, Array | None]:
        """Return arrays of zeros for the powers and their details. The second is None if there are no details."""
        kind = np.int16 if self.statistic.name == "h" else float if self.statistic.plugin else None
        return np.zeros(shape), None if kind is None else np.zeros(shape, kind)

    def over(self, tile: Tile, mapper: Mapper = map, fast: bool = True) -> tuple[Array, Array | None]:
        """Return the powers and details of a tile (templates by frequencies), by direct sums unless `fast`."""
        statistic, frequency = self.statistic, tile.frequency
        power, detail = self.blank((len(tile.templates), frequency.size))
        for number, series in enumerate(self.segments):
            transformed = tile_powers(
                series, tile, statistic.nharm, mapper, statistic.name == "h" and self.noise.is_white
            )
            for row, template in enumerate(tile.templates):
                if statistic.nbin is None:
                    powers = (
                        next(transformed)
                        if fast
                        else direct_powers(series, frequency, template, statistic.nharm, mapper)
                    )
                    value, found = self._combined(powers, number, frequency)
                else:
                    value, found = self._folded(number, frequency, template, mapper)
                power[row] += value if len(self.segments) == 1 else value / len(self.segments)
                if detail is not None and found is not None:
                    detail[row] = np.maximum(detail[row], found) if number else found
        return power, detail

    def at(self, trials: Sequence[Trial]) -> tuple[Array, Array | None]:
        """Return the powers and details at arbitrary trials, by direct sums."""
        places, (power, detail) = defaultdict(list), self.blank((len(trials),))
        for place, trial in enumerate(trials):
            places[trial.template].append(place)
        for template, own in places.items():
            value, found = self.over(Tile(np.array([trials[i].frequency for i in own]), 0.0, (template,)), fast=False)
            power[own] = value[0]
            if detail is not None and found is not None:
                detail[own] = found[0]
        return power, detail

    def _combined(self, powers: Powers, number: int, frequency: Array) -> tuple[Array, Array | None]:
        powers = Powers(self.noise.whiten(number, powers.added, frequency), powers.rank)
        return powers.best() if self.statistic.name == "h" else (powers.added.sum(axis=0), None)

    def _folded(self, number: int, frequency: Array, template: Template, mapper: Mapper) -> tuple[Array, Array | None]:
        statistic, series = self.statistic, self.segments[number]
        assert statistic.nbin is not None
        nbin, like, plugin = statistic.nbin, statistic.like, statistic.plugin
        score, window = series.fold(frequency, template, nbin, mapper)
        if statistic.is_harmonic:  # The harmonics come from folded profiles, as in Stingray.
            return self._combined(binned_powers(score, window, series.norm, statistic.nharm), number, frequency)
        if plugin is None or like is None:
            return self._epoch_folding(number, frequency, score, window), None
        share = np.full(score.shape, 1 / nbin) if window is None else window / window.sum(axis=1, keepdims=True)
        exposure = share * like.exposure.sum()
        total, variance = series.fold_variance(
            score + share * (like.total.sum() - series.total),  # This restores any mean that the score lacks.
            exposure,
            lambda weight: fold_directly(series.time, weight, frequency, template, nbin, mapper),
        )

        def evaluate(some: slice) -> list[tuple[float, float]]:
            rows = zip(total[some], variance[some], exposure[some], strict=True)
            results = [plugin.evaluate(profile_around(like.with_sums(*row))) for row in rows]
            return [(float(result.value), float(result.logp)) for result in results]

        power, logp = np.concatenate(list(mapper(evaluate, chunks(frequency.size, 64)))).T
        return power, logp

    def _epoch_folding(self, number: int, frequency: Array, score: Array, window: Array | None) -> Array:
        norm = self.segments[number].norm
        value = epoch_folding(score, window, norm)[0]
        if self.noise.is_white:
            return value
        nharm = min(self.statistic.nharm, (score.shape[1] - 1) // 2)
        added = binned_powers(score, window, norm, nharm).added
        higher = self.noise.levels(number, frequency, nharm + 1)[-1]
        return coloured_epoch_folding(value, added, self.noise.whiten(number, added, frequency), higher)

    def with_noise_measured(self, grid: Grid, mapper: Mapper = map) -> "Engine":
        low, high = grid.frequency.ends
        return replace(self, noise=self.noise.measured(self.segments, low, high, self.statistic.nharm, mapper))

    def added(self, trial: Trial, nharm: int) -> Array:
        """Return the power that each harmonic adds at one trial, summed over the segments.

        These powers vary smoothly with the trial, whichever statistic the search uses.
        """
        return self._added(*trial.row, nharm)[:, 0]

    def heights(self, trials: Sequence[Trial], nharm: int) -> Array:
        """Return the sum of `added` at each of some trials."""
        runs = (
            (np.array([trial.frequency for trial in run]), key) for key, run in groupby(trials, attrgetter("template"))
        )
        return np.concatenate([self._added(*row, nharm).sum(axis=0) for row in runs])

    def _added(self, frequency: Array, template: Template, nharm: int) -> Array:
        powers = (
            series.powers(frequency, template, nharm).added / self.noise.levels(number, frequency, nharm)
            for number, series in enumerate(self.segments)
        )
        return sum(powers, np.zeros((1, 1)))

    def near(self, trial: Trial) -> "Engine":
        """Return an engine whose noise model is suited to refining the peak at this trial."""
        return replace(self, noise=self.noise.near(trial.frequency, self.statistic.nharm))

    def costs(self) -> tuple[float, float, float]:
        """Return the estimated times to set up a tile, to compute each trial in it, and to compute one trial alone.

        The times are in nanoseconds, as in `series.transform`.
        """
        points, count, first = sum(s.time.size for s in self.segments), len(self.segments), self.segments[0]
        if nbin := self.statistic.nbin:
            intervals = sum(len(s.gti) for s in self.segments) * first.solve
            each = points * first.effort.fold + nbin * (8 * count + intervals)
            each += 2e5 * (self.statistic.plugin is not None)
            return 1e5 * count, each, each
        n = self.statistic.nharm
        transforms = n * first.effort.transforms if first.solve else n
        opening = compress_cost(points, 0, transforms, 16) + 5e4 * n * count
        spread = min(SPREAD * 1.5, 1e-4 * SPREAD * points / count)
        modes = n + 2 * n * len(first.parts) * first.solve
        each = count * (modes * (MODE + 4) + transforms * spread + 4 * n * n * first.solve)
        return opening, each, direct_cost(points, transforms) + 1e5 * count

    def cost(self, grid: Grid) -> float:
        """Return the estimated time to compute every power of a grid, in nanoseconds."""
        opening, each, _ = self.costs()
        return opening * grid.count(self.tile_shape(grid)) + each * grid.size

    def tile_shape(self, grid: Grid) -> tuple[int, int]:
        """Return the numbers of rows and columns in a tile.

        The shape never depends on the number of workers, so neither do the results.
        """
        opening, each, _ = self.costs()
        total = each * grid.size
        # If a tile is wide and the points are few, they cannot be compressed and are all spread for each harmonic.
        spreading = SPREAD * self.statistic.nharm * sum(s.time.size for s in self.segments) * (not self.statistic.nbin)
        tiles = total / max(5 * opening, 6e6, min(max(total / 2000, min(15 * spreading, total / 16)), 3e8))
        tiles = 1 if tiles < 1.3 else 2 * round(tiles / 2)
        first, nbin = self.segments[0], self.statistic.nbin
        # The width of a tile is limited by the memory that its harmonic sums or its profiles take.
        widest = first.effort.tile // max(nbin or self.statistic.nharm, 4 if first.solve else 2) // len(first.parts)
        trials = max(min(-(-grid.size // tiles), widest if nbin else 2**21), 1)
        across = -(-grid.frequency.size // max(min(trials, widest), 1))
        columns = -(-grid.frequency.size // across)
        down = -(-grid.bank.size // max(round(trials / columns), 1))
        return -(-grid.bank.size // down), columns
