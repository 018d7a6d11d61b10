"""The spectral window of a light curve, which says how its points cover the phases of a trial."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._base import Array, Mapper
from ..kernels.times import coarsest_cadence
from .base import WINDOW_ERROR, TileWindow
from .points import Points
from .transform import Transform
from .trial import Template, Tile

# These limit the number of sums in one cached tile, and in all of them together. Tiles are cached because the noise is
# measured on the same ones after each subtraction.
_LARGEST_KEPT, _MOST_KEPT = 2**17, 2**21


@dataclass(frozen=True)
class SampledWindow:
    """The spectral window of weights at sorted times. The weights sum to 1."""

    time: Array
    weight: Array
    _tiles: dict[tuple[bytes, int], tuple[Array, float]] = field(default_factory=dict)

    @cached_property
    def cadence(self) -> float | None:
        """The coarsest time step if the points are evenly sampled, with or without gaps, and otherwise None."""
        return coarsest_cadence(self.time)

    @cached_property
    def _points(self) -> Points:
        return Points(self.time, self.weight)

    @cached_property
    def _is_uniform(self) -> bool:
        """True if the times are gapless and even, and their weights are equal."""
        return self.weight[0] == self.weight[-1] and self._points.even_step > 0 and not np.ptp(self.weight)

    def sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        """Return harmonics 0 … nharm of the spectral window at each frequency."""
        if not self._is_uniform or template.drifts or self._points.are_tabulated(template):
            return self._points.sums(frequency, template, nharm)
        # The sum is then a geometric series, which gives the Dirichlet kernel.
        lines, size = np.outer(np.arange(nharm + 1), frequency), self.time.size
        offset = (per_step := lines * self._points.even_step) - np.rint(per_step)
        cycles = lines * self.time[0] % 1 + offset * (size - 1) / 2
        return np.sinc(size * offset) / np.sinc(offset) * np.exp(2j * np.pi * cycles)

    def over(self, tile: Tile, nharm: int, mapper: Mapper) -> TileWindow:
        """Return a function that gives `sums` over a tile for any template, and a bound on their error."""
        (first, *others), size = tile.templates, tile.frequency.size * nharm
        if others or first.drifts or size > _LARGEST_KEPT:
            return self._transformed(tile, nharm, mapper)
        if (found := self._tiles.get(key := (tile.frequency.tobytes(), nharm))) is None:
            found = self._transformed(tile, nharm, mapper)(first)  # type: ignore[assignment]
            if sum(sums.size for sums, _ in list(self._tiles.values())) < _MOST_KEPT:
                self._tiles[key] = found  # type: ignore[assignment]
        return lambda _: found  # type: ignore[return-value]

    def _transformed(self, tile: Tile, nharm: int, mapper: Mapper) -> TileWindow:
        points = Transform(self._points, nharm, tile, WINDOW_ERROR, mapper)
        return lambda template: (points(template, 1.0), 0.0 if points.direct else WINDOW_ERROR)
