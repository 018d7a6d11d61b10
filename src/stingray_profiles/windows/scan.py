"""The scan of one octave of windows, which overlap by half, for the peaks that are worth refining.

A tile is a run of windows and a band of frequencies. The Fourier sums of its data in that band are divided by the
noise and transformed back to a complex time series, which is free of the mean and of slow variations. One batch of
short FFTs of that series then gives the spectra of all its windows.
"""

from __future__ import annotations

import math
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft, special

from .._base import Array, Mapper, chunks
from ..engine.bands import band_sums, levels_of
from ..engine.checkpoint import Checkpoint
from ..engine.grid import Axis, Tiling
from ..engine.outline import PIXELS
from ..engine.peaks import Peaks
from ..engine.power import Engine
from ..engine.runner import Runner
from ..engine.scan import run_pass
from ..kernels.lookup import peaks_above
from ..series.base import Series
from ..stats.thresholds import FEWEST_CYCLES, USUAL
from .space import FEWEST_POINTS, Window, WindowSpace

# A tile has as many samples as it has points, within these limits, since every tile transforms all of its points.
_SAMPLES = 2**17, 2**21
_IN_CACHE = 2**15  # This many frequencies of the windows' spectra are handled at a time.
_FEWEST_WINDOWS = 7  # A tile has at least this many windows, so that few of its data are shared with the next tile.
_GUARD_BINS = 8  # A band is extended by this many Fourier bins on each side, to hold the wings of its peaks.
# The step in fdot is this over the squared length. Half a step from its peak, a signal loses a tenth of its power.
_DRIFT_STEP = 2.7
# A signal keeps at least this share of its power in the best window of the scan, which may be too short, too long or
# shifted by a quarter of its length.
_KEPT_POWER = 0.5
# A Fourier bin of the whole observation is worth about this many trials in each octave, once its peak is refined.
_TRIALS_PER_BIN = 400.0


@dataclass(frozen=True)
class Octave(Tiling):
    """The windows (rows) of one length and their frequencies (columns)."""

    engine: Engine
    space: WindowSpace
    length: float

    @property
    def _nharm(self) -> int:
        return self.engine.statistic.nharm

    @cached_property
    def frequency(self) -> Axis:
        low, high = self.space.band
        low = min(max(low, FEWEST_CYCLES / 2 / self.length), high)
        return Axis.covering(low, high, 0.5 / (self.length * self._nharm), exact_step=True)

    @cached_property
    def drifts(self) -> Array:
        low, high = self.space.drifts(self.length)
        count = max(math.ceil((high - low) * self.length**2 * self._nharm / _DRIFT_STEP), 1)
        return low + (high - low) * (np.arange(count) + 0.5) / count

    @property
    def shape(self) -> tuple[int, int]:
        return round(2 * self.space.span / self.length) - 1, self.frequency.size

    @property
    def tile_shape(self) -> tuple[int, int]:
        (rows, columns), points = self.shape, self.engine.segments[0].time.size
        samples = 4 * int(np.clip(points * _FEWEST_WINDOWS / rows, *_SAMPLES))
        high = min(max(samples // (columns + 4 * _GUARD_BINS), _FEWEST_WINDOWS), rows)
        return chunks(rows, high)[0].stop, chunks(columns, samples // (high + 1))[0].stop

    @cached_property
    def level(self) -> float:
        """The power in a window of the scan below which a signal cannot be significant."""
        trials = _TRIALS_PER_BIN * (1 + np.ptp(self.space.band) * self.space.span) * self.space.lengths.size
        return float(special.chdtri(2 * self._nharm, (np.exp(USUAL) / (trials * self.drifts.size)) ** _KEPT_POWER))

    def _whitened(self, block: Series, harmonic: int, columns: slice, windows: int) -> tuple[Array, Array]:
        """Return the complex time series of one harmonic in each window (rows), and the Fourier bin of each column."""
        margin = _GUARD_BINS / self.length + harmonic * np.abs(self.drifts).max() * self.length / 2
        margin = math.ceil(2 * margin * self.length) / (2 * self.length)
        lines = harmonic * self.frequency[columns]
        low, hops = lines[0] - margin, fft.next_fast_len(windows + 1)
        per_hop, step = (
            fft.next_fast_len(math.ceil((lines[-1] + margin - low) * self.length / 2)),
            2 / (hops * self.length),
        )
        # Slower variations would leak from the ends of a window, and overtones past the Nyquist frequency are aliases.
        first, sums = max(math.ceil((1 / self.length - low) / step), 0), np.zeros(hops * per_hop, np.complex64)
        stop = int(np.clip((block.nyquist - low) / step if harmonic > 1 else np.inf, first + 1, sums.size))
        sums[first:stop] = band_sums(block, low + first * step, step, stop - first)
        sums[first:stop] /= np.sqrt(levels_of(self.engine.noise, low + first * step, step, stop - first))
        series = fft.fft(sums, norm="forward", overwrite_x=True)
        bins = np.rint((lines - low) * 2 * self.length).astype(int)
        return sliding_window_view(series, 2 * per_hop)[::per_hop][:windows], bins

    def tile(self, shape: tuple[int, int], number: int, mapper: Mapper) -> tuple[Peaks, Array]:
        """Return the peaks of a tile, whose indices also count the trial drifts, and an empty outline."""
        (rows, columns), (series,) = self.place(number, shape), self.engine.segments
        edges = self.space.start + self.length / 2 * np.arange(rows.start, rows.stop + 2)
        places, points = np.searchsorted(series.time, edges), np.searchsorted(series.real_time, edges)
        filled = np.flatnonzero(points[2:] - points[:-2] >= FEWEST_POINTS)
        if not filled.size:
            return Peaks.none(), np.zeros(PIXELS)
        block = series.during(edges[0], edges[-1], edges[0])
        running = np.append(0, np.cumsum(block.local_variance()))[places - places[0]]
        gain = np.float32(2) / np.maximum(running[2:] - running[:-2], 1e-9 * series.norm / self.shape[0])
        harmonics = [self._whitened(block, k, columns, gain.size) for k in range(1, self._nharm + 1)]

        def peaks_of(task: tuple[int, Array]) -> Peaks:
            drift, windows = task
            power = sum(self._powers(*each, windows, k * self.drifts[drift]) for k, each in enumerate(harmonics, 1))
            power = power * gain[windows, None].astype(np.float32)
            found = peaks_above(power.ravel(), self.level)
            row, column = np.divmod(found, power.shape[1])
            row = drift * self.shape[0] + rows.start + windows[row]
            return Peaks.highest(power.ravel()[found].astype(float), row * self.shape[1] + columns.start + column)

        runs = [filled[some] for some in chunks(filled.size, _IN_CACHE // (columns.stop - columns.start))]
        found = list(mapper(peaks_of, [(drift, run) for drift in range(self.drifts.size) for run in runs]))
        power, index = (np.concatenate([getattr(peaks, name) for peaks in found]) for name in ("power", "index"))
        return Peaks.highest(power, index), np.zeros(PIXELS)

    def _powers(self, series: Array, bins: Array, windows: Array, fdot: float) -> Array:
        """Return the squared Fourier sums of some windows (rows), at these bins of a spectrum of twice their size."""
        series, size = series[windows], series.shape[1]
        if fdot:
            time = self.length * (np.arange(size) / size - 0.5)
            series *= np.exp(1j * np.pi * fdot * time**2).astype(np.complex64)
        sums = fft.ifft(series, 2 * size, norm="forward")
        sums = sums[:, bins[0] : bins[-1] + 1] if self._nharm == 1 else sums[:, bins]
        return sums.real**2 + sums.imag**2

    def windows(self, name: str, runner: Runner, checkpoint: Checkpoint) -> list[Window]:
        """Return the highest peaks. The pass resumes from whatever the checkpoint holds under `name`."""
        peaks = run_pass(lambda shape: partial(self.tile, shape), self.tile_shape, name, self, runner, checkpoint)
        drift, row, column = np.unravel_index(peaks.index, (self.drifts.size, *self.shape))
        start = self.space.start + self.length / 2 * row
        columns = start, start + self.length, self.frequency[column], self.drifts[drift], peaks.power
        return list(map(Window._make, np.transpose(columns).tolist()))
