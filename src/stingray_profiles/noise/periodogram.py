"""The periodogram from which the noise is measured: Z²₁ at all relevant frequencies, with the leakage separated."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from .._base import Array, Mapper
from ..kernels.times import REGULAR
from ..series.base import Series
from ..series.harmonic import noise_line_powers
from ..series.sampling import Sampling
from ..series.trial import Tile, folded
from ..stats.thresholds import ENOUGH_FREQUENCIES, SIGMAS
from .leakage import Leakage, separate_leakage

# This step is in units of the spacing of independent frequencies. As the golden ratio, it never stays in step with the
# side lobes of a spectral window.
STEP = 0.618
# Each range of frequencies is sampled this many times, and the next reaches four times as high. So every
# frequency is used up to the 20,000th, and beyond that at least 300 in each cell of the fit.
_SAMPLES, _GROWTH = 2**15, 4
# The noise is measured to this factor in frequency beyond the harmonics that are judged, on each side.
_FREQUENCY_MARGIN = 2.0


@dataclass(frozen=True)
class NoisePowers:
    frequency: Array  # rising
    power: Array  # Z²₁/2, which is 1 on average where the noise is as stated
    count: Array  # Each power counts as this many independent ones.
    raw: Array  # the power with the leakage still in it
    leakage: Leakage
    live: float
    nyquist: float
    averaged: int  # the number of segments that were averaged

    def may_leak(self, line: float, power: float, noise: float) -> bool:
        """Return whether a line may be an alias of slow variations, which cannot be stronger than they are."""
        cause = self.raw[self.frequency < line / 2].max(initial=0.0)
        return bool(np.sqrt(power) < np.sqrt(cause) + SIGMAS * np.sqrt(noise))

    def without(self, lines: Array, half_width: Array | float) -> "NoisePowers":
        """Return the powers without those around some lines, where a fit has removed the noise with the signal."""
        lines, kept = folded(lines, self.nyquist), np.ones(self.frequency.size, bool)
        for first, last in np.searchsorted(self.frequency, [lines - half_width, lines + half_width]).T:
            kept[first:last] = False
        if not kept.any():
            return self
        return replace(
            self, frequency=self.frequency[kept], power=self.power[kept], count=self.count[kept], raw=self.raw[kept]
        )


@dataclass(frozen=True)
class Mask:
    """The frequencies whose power does not count towards a new signal.

    An overtone above the Nyquist frequency is only an alias of a lower line, and a signal that is not quite coherent
    leaves power beside its lines when it is subtracted. Unless both are masked, the harmonics of some trial always
    collect unrelated lines.
    """

    nyquist: float = np.inf
    edges: Array = field(default_factory=lambda: np.empty(0))  # the start and the end of each band, rising

    @classmethod
    def around(cls, lines: Array, half_width: Array, nyquist: float) -> "Mask":
        """Return the mask of a band around each of some lines."""
        lines = folded(lines, nyquist)
        order = np.argsort(lines - half_width)
        start, stop = (lines - half_width)[order], np.maximum.accumulate((lines + half_width)[order])
        is_new = np.append(True, start[1:] > stop[:-1])[: start.size]
        return cls(nyquist, np.column_stack([start[is_new], stop[np.roll(is_new, -1)]]).ravel())

    def covers(self, frequency: Array, nharm: int) -> Array:
        """Return whether each harmonic (rows) of these frequencies is masked."""
        lines = np.outer(np.arange(1, nharm + 1), frequency)
        covered = lines > self.nyquist
        covered[0] = False
        return covered | (np.searchsorted(self.edges, lines) % 2 == 1) if self.edges.size else covered

    def __call__(self, added: Array, frequency: Array) -> Array:
        """Return the powers of harmonics (rows), with zero for the masked ones."""
        if not self.edges.size and len(added) * frequency.max(initial=0.0) <= self.nyquist:
            return added
        return np.where(self.covers(frequency, len(added)), 0.0, added)


def noise_sources(lines: Array, nyquist: float) -> tuple[Array, Array]:
    """Return the frequency whose noise applies to each line, and whether the line is above the Nyquist frequency.

    Such a line gets the lowest, and so the reddest, frequency that it may alias to on a slightly irregular grid.
    """
    is_mirrored = lines > nyquist
    return np.maximum(folded(lines, nyquist) - REGULAR * lines * is_mirrored, 1e-300), is_mirrored


def noise_powers(segments: Sequence[Series], low: float, high: float, mapper: Mapper = map) -> NoisePowers:
    """Return the powers in and around the range from `low` to `high`, averaged over the segments."""
    first, duration = segments[0], Sampling(tuple(segments)).duration
    live = min(float(np.median([series.live for series in segments])), duration)
    top = min(max(_FREQUENCY_MARGIN * high, ENOUGH_FREQUENCIES / live), first.nyquist)
    # The noise at high frequencies is measured without the low ones, unless the sampling aliases them there.
    is_clear = low * live > _SAMPLES and high < first.highest_resolved and not first.gaps_in_grid
    bottom = low / _FREQUENCY_MARGIN if is_clear else 0.0
    tiles = _tiles(STEP / duration, STEP / live, bottom, top, max(_SAMPLES // len(segments), ENOUGH_FREQUENCIES))

    def mean_power(tile: Tile) -> Array:
        # The spectral window is corrected for whatever `solve` says, because the gaps themselves are not noise.
        powers = (noise_line_powers(replace(series, solve=True), tile) for series in segments)
        return sum(powers, np.zeros(tile.frequency.size)) / len(segments)

    frequency, raw = np.concatenate([tile.frequency for tile in tiles]), np.concatenate(list(mapper(mean_power, tiles)))
    count = np.concatenate([np.full(tile.frequency.size, min(tile.step * live, 1.0)) for tile in tiles])
    count *= len(segments) / np.maximum(frequency / first.highest_resolved, 1.0) ** 2
    power, leakage = (
        (raw, Leakage()) if bottom or len(segments) > 1 else separate_leakage(first, frequency, raw, duration)
    )
    return NoisePowers(frequency, power, count, raw, leakage, live, first.nyquist, len(segments))


def _tiles(finest: float, independent: float, bottom: float, top: float, samples: int) -> list[Tile]:
    """Return adjoining uniform frequency grids that cover `bottom` to `top`, with steps that grow from `finest`."""
    tiles, start, step = list[Tile](), finest, finest
    while start < top or not tiles:
        stop = min(step * (samples if step >= independent / 2 else ENOUGH_FREQUENCIES), max(top, start + step))
        if stop > bottom:
            tiles.append(Tile(np.arange(max(start, bottom), stop - step / 1e3, step), step))
        start, step = stop, min(_GROWTH * step, independent) if step < independent / 2 else _GROWTH * step
    return [tile for tile in tiles if tile.frequency.size]
