"""Harmonic sums at single trials, computed from points that are compressed as far as leaves the sums unchanged."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._base import Array
from ..kernels.compress import compress, largest_turn
from ..kernels.direct import direct_sums
from ..kernels.jit import NO_DRIFT
from ..kernels.times import count_steps
from .trial import Template

_FEWEST_TO_COMPRESS = 2**16  # Fewer points than this are summed faster than they can be compressed.
# Compression may change a sum by this fraction of Σ|weight|, which is no more than rounding does.
_COMPRESSION_ERROR = 1e-13
# The sums of this many trials are cached. Fewer are kept for drifting templates, because an orbit may store a phase for
# each point.
_MOST_KEPT, _MOST_DRIFTING = 512, 8
# Points are compressed in stages. The block lengths of the intermediate stages differ by this many factors of two.
_OCTAVES = 3
_SLOW_NODES, _FEWEST_BLOCKS, _GAIN = 32, 64, 2


@dataclass(frozen=True)
class Points:
    """A set of weighted points in time, with caches of their sums and of their compressed forms."""

    time: Array
    weight: Array  # empty if all are 1
    _octaves: dict[int, "Points"] = field(default_factory=dict)
    _latest: dict[tuple[float, Template], Array] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[Array, Array]]:
        return Points, (self.time, self.weight)

    def sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        """Return the Fourier sums of the weights for harmonics 0 … nharm (rows) of each frequency."""
        if frequency.size != 1:
            return self._summed(frequency, template, nharm)
        # The sums are cached because testing one peak asks for the same ones many times.
        if len(found := self._latest.get(key := (float(frequency[0]), template), np.empty(0))) <= nharm:
            if len(self._latest) >= (_MOST_DRIFTING if template.drifts else _MOST_KEPT):
                self._latest.clear()
            found = self._latest[key] = self._summed(frequency, template, nharm)
        return found[: nharm + 1].copy()

    def _summed(self, frequency: Array, template: Template, nharm: int) -> Array:
        few = self.for_trials(float(frequency.max(initial=0.0)), (template,), nharm)
        return direct_sums(few.time, few.weight, frequency, template.drift(few.time), nharm)

    @cached_property
    def compressible_span(self) -> float:
        """The time span of the points, or 0 if they are too few to compress or are unsorted, as folded phases are."""
        time = self.time
        return 0.0 if time.size < _FEWEST_TO_COMPRESS or count_steps(time, 0.0, np.inf) else float(time[-1] - time[0])

    def for_trials(self, highest: float, templates: tuple[Template, ...], nharm: int) -> "Points":
        """Return fewer points that give the same sums up to the frequency `highest`, or else these points.

        Compression is possible where many points fall in each cycle, as in a radio time series.
        """
        if not (span := self.compressible_span):
            return self
        reach, cycles = float(np.abs(self.time[[0, -1]]).max()), largest_turn(_SLOW_NODES, _COMPRESSION_ERROR) / np.pi
        highest += max(template.bound(1, reach) for template in templates)
        octave = int(np.ceil(np.log2(max(nharm * highest / cycles, _FEWEST_BLOCKS / span))))
        bends = nharm * max(template.bound(2, reach) for template in templates) / 4.0**octave > 0.01
        return self if bends else self._in_blocks(octave, span)

    def _in_blocks(self, octave: int, span: float) -> "Points":
        """Return the points compressed into blocks of 2^−octave seconds, if that makes them much fewer.

        Blocks are made from finer blocks, so the original points are seldom read again.
        """
        if _GAIN * _SLOW_NODES * span * 2.0**octave > self.time.size:
            return self
        if octave not in self._octaves:
            finer = self._in_blocks(_OCTAVES * (octave // _OCTAVES + 1), span)
            time, (weight,) = compress(finer.time, finer.weight, 0.0, NO_DRIFT, 1, 2.0**-octave, _SLOW_NODES)
            self._octaves[octave] = Points(time, weight.real.copy())
        return self._octaves[octave]
