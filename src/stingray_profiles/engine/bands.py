"""The rough spectrum of some data over their noise, in bands. Its modes are evenly spaced from zero frequency."""

import threading
from collections import OrderedDict
from collections.abc import Iterator, Sequence
from functools import cached_property, lru_cache

import numpy as np

from .._base import Array
from .._memory import free_memory
from ..kernels.spectrum import cells_for, powers_of, spline_gain, spread, turned
from ..noise.models import NoiseModel
from ..series.base import Series
from ..series.trial import Template

# Bands are as narrow as they can be, so that their transforms stay in the cache, but each spreads all the points.
_NARROWEST, _WIDEST, _MODES_PER_POINT = 2**16, 2**22, 2
_MOST_KEPT, _SHARE_KEPT = 2.2e9, 0.25  # bytes, and of the free memory. Other bands are computed again when needed
_SMOOTH = 256  # modes over which the noise is constant, above the lowest frequencies
MARGIN = 16  # a band is this many times wider than any template's shift, which the spline's gain leaves out


@lru_cache(4)
def _gain(modes: int) -> Array:
    return spline_gain(modes, cells_for(modes))


class Bands:
    """All harmonics of a steady trial look into the same bands, so those are kept. Threads share them."""

    def __init__(self, series: Series, noise: NoiseModel, step: float, needed: int) -> None:
        """`needed` is how many modes one harmonic, or all that overlap, may need in a row."""
        self.series, self.noise, self.step, self.needed = series, noise, step, needed
        self._kept, self._lock = OrderedDict[int, list[object]](), threading.Lock()

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return Bands, (self.series, self.noise, self.step, self.needed)

    @cached_property
    def width(self) -> int:
        wanted = min(np.clip(_MODES_PER_POINT * self.series.time.size, _NARROWEST, _WIDEST), max(self.needed, 256))
        return 2 ** int(np.ceil(np.log2(wanted)))

    @cached_property
    def _most(self) -> int:
        return max(int(min(_MOST_KEPT, _SHARE_KEPT * free_memory()) / self.width), 64)

    def _gains(self, first: int, size: int) -> Array:
        """From each squared sum to Z² over the noise, in steps of a byte."""
        gain = _gain(size) * np.float32(2 / self.series.norm)
        if self.noise.is_white:
            return gain
        every = 1 if first < _SMOOTH**2 else _SMOOTH
        frequency = np.maximum(first + np.arange(every // 2, size + every, every), 0.5) * self.step
        return gain / self.noise.levels(0, frequency, 1)[0].astype(np.float32).repeat(every)[:size]

    def _band(self, number: int) -> Array:
        with self._lock:
            entry = self._kept.setdefault(number, [threading.Lock(), None])
            self._kept.move_to_end(number)
            if len(self._kept) > self._most:
                self._kept.popitem(last=False)
        with entry[0]:  # type: ignore[attr-defined]
            if entry[1] is None:
                first, series = number * self.width, self.series
                centre = (first + self.width // 2) * self.step
                cells = spread(series.time, series.score, centre, self.step, cells_for(self.width))
                entry[1] = powers_of(cells, self._gains(first, self.width))
        return entry[1]  # type: ignore[return-value]

    def steady(self, first: int, stop: int) -> Array:
        """Of the modes from `first` up to `stop`."""
        numbers = range(first // self.width, (stop - 1) // self.width + 1)
        # Threads on neighbouring tiles want the same bands, so each starts with those that no other has begun.
        for number in numbers:
            if number not in self._kept:
                self._band(number)
        return np.concatenate([self._band(n)[max(first - n * self.width, 0) : stop - n * self.width] for n in numbers])

    def drifting(self, first: int, stop: int, harmonic: int, templates: Sequence[Template]) -> Iterator[Array]:
        """The same for each template. The points become a short series once, and each template only turns that."""
        series, reach = self.series, float(np.abs(self.series.time[[0, -1]]).max())
        shift = harmonic * max(template.bound(1, reach) for template in templates) / self.step
        size = 256 * int(np.ceil(max(stop - first + 2 * shift, MARGIN * shift) / 256))
        start, count = (first + stop - size) // 2, cells_for(size)
        cells = spread(series.time - series.time[0], series.score, (start + size // 2) * self.step, self.step, count)
        filled = min(int((series.time[-1] - series.time[0]) * self.step * count) + 4, count)
        time, gain = series.time[0] + (np.arange(filled) - 1) / (self.step * count), self._gains(start, size)
        for template in templates:
            yield powers_of(turned(cells, template.cycles(time), harmonic), gain)[first - start : stop - start]
