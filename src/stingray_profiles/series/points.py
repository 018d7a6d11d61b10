"""Harmonic sums at single trials, from a Fourier table or from points compressed without changing the sums."""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from .._base import Array
from ..kernels.compress import compress, compress_evenly_spaced, largest_turn
from ..kernels.direct import direct_sums
from ..kernels.interpolation import FourierTable
from ..kernels.jit import NO_DRIFT
from ..kernels.times import count_steps, count_strays
from .trial import Template

# Evenly spaced points have a Fourier table, which costs about six direct sums of twenty harmonics. With more points
# than this, its FFT leaves the cache and compression is faster.
_MOST_TABULATED = 2**21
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

    @cached_property
    def even_step(self) -> float:
        """The time step if the points are gapless and even to within rounding, and otherwise 0."""
        time = self.time
        step = float(time[-1] - time[0]) / (time.size - 1) if time.size > 2 else 0.0
        return 0.0 if step <= 0 or count_strays(time, step, 8 * np.spacing(np.abs(time[[0, -1]]).max())) else step

    def are_tabulated(self, template: Template) -> bool:
        """Return whether the sums for a template come from a Fourier table, so that each takes a fixed time."""
        return 0 < self.weight.size <= _MOST_TABULATED and not template.drifts and self.even_step > 0

    @cached_property
    def _table(self) -> FourierTable:
        return FourierTable(self.weight, float(self.time[0]), self.even_step)

    def _summed(self, frequency: Array, template: Template, nharm: int) -> Array:
        if self.are_tabulated(template):
            return self._table.sums(frequency, nharm)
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
            if finer.weight.size and (step := finer.even_step):
                time, weight = compress_evenly_spaced(finer.weight, finer.time[0], step, 2.0**-octave, _SLOW_NODES)
            else:
                time, (weight,) = compress(finer.time, finer.weight, 0.0, NO_DRIFT, 1, 2.0**-octave, _SLOW_NODES)
            self._octaves[octave] = Points(time, weight.real.copy())
        return self._octaves[octave]
