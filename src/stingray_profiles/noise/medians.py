"""The noise level from medians of the powers in blocks of frequency, as used by a search with noise="local"."""

from dataclasses import dataclass

import numpy as np

from .._base import Array, Mapper
from ..series.base import Series
from ..series.harmonic import tile_powers
from ..series.sampling import Sampling, window_power
from ..series.trial import Tile
from ..stats.distributions import over_noise
from .periodogram import STEP, Mask, noise_sources

# Blocks of frequencies widen in proportion to their frequency, so as to follow a power law, up to a limit.
# Wider blocks miss a bend in the spectrum, and narrower ones leave the level uncertain: see tests/noise.
_NARROWEST, _GROWTH, _WIDEST = 18, 0.4, 2048


@dataclass(frozen=True)
class Medians:
    """The noise level relative to the assumed white level, from medians of Z²₁ in blocks of frequency."""

    log_frequency: Array
    log_level: Array
    samples: Array  # Each level is estimated from this many independent powers.
    nyquist: float = np.inf

    def level(self, frequency: Array) -> Array:
        return np.exp(self._at(frequency, self.log_level))

    def independent(self, frequency: Array) -> Array:
        return self._at(frequency, self.samples)

    def _at(self, frequency: Array, values: Array) -> Array:
        """Interpolate values of the blocks. Above the Nyquist frequency, the noise is that of the alias below it."""
        return np.interp(np.log(noise_sources(frequency, self.nyquist)[0]), self.log_frequency, values)

    def whiten(self, added: Array, frequency: Array) -> Array:
        """Return each harmonic's power normalised by the noise at its own frequency, allowing for its uncertainty."""
        lines = np.outer(np.arange(1, len(added) + 1), frequency)
        return Mask(self.nyquist)(over_noise(added, self.level(lines), self.independent(lines)), frequency)


def _block_edges(low: float, high: float, widest: int) -> Array:
    """Return the edges, in grid steps, of the blocks that cover a range and of a spare block on each side."""
    edges = [1]
    while (width := max(_NARROWEST, int(_GROWTH * edges[-1]))) < widest:
        edges.append(edges[-1] + width)
    first, last = (max(int((end - edges[-1]) // widest) + spare, 0) for end, spare in ((low, -2), (high, 3)))
    every = np.append(edges[:-1] if not first else [], edges[-1] + widest * np.arange(first, last + 3)).astype(int)
    start, stop = np.searchsorted(every, [low, high], "right")
    return every[max(start - 2, 0) : max(stop + 2, 4)]


def measure_medians(series: Series, low: float, high: float, nharm: int, mapper: Mapper) -> Medians:
    """Measure the noise around every harmonic of the frequencies from `low` to `high`."""
    sampling = Sampling((series,))
    # Leakage from a steep spectrum oscillates with a period of 1/duration in frequency, so a step of that size would
    # sample only its troughs.
    step = STEP / sampling.duration
    # Gaps correlate neighbouring powers. This is how many of them count as one independent power, out to each lag.
    tied = 2 * np.cumsum(window_power(series, step, 8 * _WIDEST)) - 1
    widest = int(_WIDEST * min(tied[_WIDEST // 2], 12))
    blocks, nyquist = set(), series.nyquist
    bands = [(k * low, min(k * high, nyquist)) for k in range(1, int(min(nyquist / low, nharm)) + 1)]
    # A trial above the Nyquist frequency may be the alias of any frequency below it.
    for bottom, top in bands if high <= nyquist else [(step, nyquist)]:
        edges = _block_edges(bottom / step, top / step, widest).tolist()
        blocks |= set(zip(edges[:-1], edges[1:], strict=True))
    runs: list[list[tuple[int, int]]] = []
    for block in sorted(blocks):
        if runs and runs[-1][-1][1] == block[0] and block[1] - runs[-1][0][0] <= 2**17:
            runs[-1].append(block)
        else:
            runs.append([block])

    def medians(run: list[tuple[int, int]]) -> list[float]:
        tile = Tile(step * np.arange(run[0][0], run[-1][1]), step)
        power = next(tile_powers(series, tile, 1)).added[0]
        return [float(np.median(part)) for part in np.split(power, [start - run[0][0] for start, _ in run[1:]])]

    level = np.log(np.maximum(np.concatenate(list(mapper(medians, runs))) / (2 * np.log(2)), 1e-12))
    start, stop = np.array(sorted(blocks)).T
    centre = np.log(step * (start + stop - 1) / 2)
    # The median of n powers is as precise as the mean of n ln²2 powers.
    samples = np.log(2) ** 2 * np.maximum((stop - start) / tied[(stop - start) // 2], 1.0)
    # The slope is extrapolated below the middle of the first block. If it is clearly red, it is taken to be at least as
    # steep as 1/f².
    if start[0] == 1:
        slope = np.clip((level[1] - level[0]) / (centre[1] - centre[0]), -4.0, 0.0)
        slope = min(slope, -2.0) if slope < -0.5 else slope
        centre, level, samples = (
            np.append(centre[0] - 10, centre),
            np.append(level[0] - 10 * slope, level),
            np.append(samples[0], samples),
        )
    return Medians(centre, level, samples, nyquist)
