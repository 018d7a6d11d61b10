"""An approximate power spectrum of the data, divided by the noise and computed in bands.

The frequencies of the spectrum, called modes, are evenly spaced from zero.
"""

import threading
from collections import OrderedDict
from functools import cached_property, lru_cache
from itertools import pairwise

import numpy as np

from .._base import Array
from .._memory import free_memory
from ..kernels.spectrum import STEPS, as_bytes, cells_for, powers_of, spline_gain, spread
from ..noise.models import NoiseModel
from ..series.base import Series
from ..series.harmonic import tile_sums
from ..series.trial import Tile

# A narrow band's FFT stays in the cache, but every band has to spread all the points onto its grid. So the width, in
# modes, grows with the number of points between two limits.
_NARROWEST_BAND, _WIDEST_BAND, _MODES_PER_POINT = 2**16, 2**22, 2
# The stored bands may take at most this many bytes, and this share of the free memory. Bands that do not fit are
# computed again when they are needed.
_MOST_KEPT, _SHARE_KEPT = 2.2e9, 0.25
# Above the lowest frequencies, the noise level is treated as constant over this many modes.
_MODES_PER_NOISE_LEVEL = 256
_NONE = np.empty(0, np.uint8)
# At most this many modes are transformed at once, which bounds the memory of a double-precision transform.
_MODES_PER_TRANSFORM = 2**19


def band_sums(series: Series, low: float, step: float, size: int) -> Array:
    """Return the Fourier sums of the scores at evenly spaced frequencies.

    The part that the mean leaks through the spectral window is subtracted.
    """
    sums = np.empty(size, np.complex64)
    # The frequencies to which the mean leaks need a slower transform, so they are kept apart from the others.
    leaking = int(np.clip((series.mean_matters_below - low) / step + 1, 0, size))
    for first, stop in pairwise(sorted({*range(0, size, _MODES_PER_TRANSFORM), leaking, size})):
        sums[first:stop] = tile_sums(series, Tile(low + step * np.arange(first, stop), step))
    return sums


def levels_of(noise: NoiseModel, low: float, step: float, size: int) -> Array:
    """Return the noise level, relative to white noise, at evenly spaced frequencies.

    The result is in single precision, and is a single value if the noise is white. It is infinite where the noise model
    masks the powers.
    """
    if noise.is_white:
        return np.ones(1, np.float32)
    fine = int(np.clip(_MODES_PER_NOISE_LEVEL**2 - low / step, 0, size))
    modes = np.append(
        np.arange(fine),
        np.arange(fine + _MODES_PER_NOISE_LEVEL // 2, size + _MODES_PER_NOISE_LEVEL, _MODES_PER_NOISE_LEVEL),
    )
    levels = noise.levels(0, np.maximum(low + modes * step, step / 2), 1)[0].astype(np.float32)
    levels = np.append(levels[:fine], levels[fine:].repeat(_MODES_PER_NOISE_LEVEL))[:size]
    for start, stop in np.ceil((noise.masked.edges.reshape(-1, 2) - low) / step).clip(0, size).astype(int):
        levels[start:stop] = np.inf
    return levels


@lru_cache(4)
def _gain(modes: int) -> Array:
    return spline_gain(modes, cells_for(modes))


class Bands:
    """A cache of the bands of the approximate spectrum, shared between threads.

    The bands are kept because all the harmonics of a constant-frequency trial are looked up in the same spectrum.
    """

    def __init__(self, series: Series, noise: NoiseModel, step: float, needed: int) -> None:
        """Create an empty cache for a spectrum whose modes are `step` Hz apart.

        `needed` is the most consecutive modes that one harmonic, or all harmonics whose ranges overlap, may need.
        """
        self.series, self.noise, self.step, self.needed = series, noise, step, needed
        self._kept, self._lock = OrderedDict[int, list[object]](), threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Bands, (self.series, self.noise, self.step, self.needed)

    @cached_property
    def width(self) -> int:
        wanted = min(
            np.clip(_MODES_PER_POINT * self.series.time.size, _NARROWEST_BAND, _WIDEST_BAND), max(self.needed, 256)
        )
        return 2 ** int(np.ceil(np.log2(wanted)))

    @cached_property
    def _most(self) -> int:
        return max(int(min(_MOST_KEPT, _SHARE_KEPT * free_memory()) / self.width), 64)

    def _compute_band(self, first: int) -> Array:
        """Compute the band that starts at mode `first`, as one byte for each power."""
        series, low = self.series, first * self.step
        gain = np.float32(2 / series.norm) / levels_of(self.noise, low, self.step, self.width)
        if series.solve and low < series.mean_matters_below:
            sums, out = np.zeros(self.width, np.complex64), np.empty(self.width, np.uint8)
            sums[first == 0 :] = band_sums(series, max(low, self.step), self.step, self.width - (first == 0))
            as_bytes(sums, np.full(self.width, STEPS, np.float32) * gain, out)
            return out
        cells = spread(series.time, series.score, low + self.width // 2 * self.step, self.step, cells_for(self.width))
        return powers_of(cells, _gain(self.width) * gain)

    def _band(self, number: int) -> Array:
        with self._lock:
            entry = self._kept.setdefault(number, [threading.Lock(), None])
            self._kept.move_to_end(number)
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
        with entry[0]:  # type: ignore[attr-defined]
            if entry[1] is None:
                entry[1] = self._compute_band(number * self.width)
        return entry[1]  # type: ignore[return-value]

    def of_harmonic(self, harmonic: int, first: int, stop: int) -> Array:
        """Return the powers of the modes from `first` up to `stop`.

        For harmonics above the fundamental, the powers beyond the Nyquist frequency are set to zero.
        """
        last = stop if harmonic == 1 else int(np.clip(self.noise.masked.nyquist / self.step + 1, first, stop))
        return np.append(self._modes(first, last) if last > first else _NONE, np.zeros(stop - last, np.uint8))

    def _modes(self, first: int, stop: int) -> Array:
        numbers = range(first // self.width, (stop - 1) // self.width + 1)
        # Threads on neighbouring tiles want the same bands, so each starts with those that no other has begun.
        for number in numbers:
            if number not in self._kept:
                self._band(number)
        return np.concatenate([self._band(n)[max(first - n * self.width, 0) : stop - n * self.width] for n in numbers])
