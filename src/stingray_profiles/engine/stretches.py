"""The stack-slide screen for frequency drifts and orbits.

The observation is cut into four stretches of time. Their powers are summed, and their complex sums are added coherently
only where the summed power is high. This works because Z² of the whole observation is at most the sum of the Z² of its
stretches (the Cauchy-Schwarz inequality).

Within one stretch, many templates differ by little more than a phase and a frequency, so they share one spectrum and
only slide along it (Brady & Creighton 2000, PRD 61, 082001). The template for which a shared spectrum is computed is
called the leader. Each spectrum is one FFT of a narrow band of the data, which is shifted to zero frequency and
resampled at the times when the pulsar emitted it (Patel et al. 2010, PRD 81, 084032).
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from .._base import Array, Mapper
from ..kernels.spectrum import STEPS
from ..kernels.stretches import STRETCHES, leaders_of, powers_in_bytes, resample, stack_and_slide
from ..series.sampling import Sampling, outline
from .bands import band_sums, levels_of
from .power import Engine

# The time series of a band is periodic. Its period is at least this many times the span of the data, so that the two
# ends of the data do not meet.
_PADDING = 1.1
# There are this many coherent trials per independent frequency of the top harmonic, which then loses 3 % on average.
_OVERSAMPLING = 3.0
_TIMES_PER_STRETCH = 32  # the number of times in each stretch at which templates are compared
# Templates that differ in a stretch by less than this, in radians of rms phase, share one spectrum there. They lose 2
# to 5 % of their power on average.
_MOST_PHASE_MISMATCH = 0.45
# The summed power of the stretches exceeds the coherent power by a χ² variable. The threshold on the sum is the
# screen's level plus this quantile of that variable, so this fraction of the peaks just at the level are missed. A
# pulsar at the detection threshold still passes, since the level is lower than that threshold by about 20 in power.
_EXCESS_QUANTILE = 0.1
# Each stretch is assumed to hold at least this share of the noise variance, because selecting a narrow band smears the
# data in time, so noise leaks in from the neighbouring stretches.
_LEAST_SHARE = 0.01
# A series that will be resampled is oversampled by this factor, so that taking the nearest sample is accurate enough.
_RESAMPLING_FACTOR = 8
# A band is extended by this many cells per harmonic, to hold the ringing from its edge.
_GUARD_CELLS = 8
# These are the numbers of cells in a spectrum that fits the cache, in a block that slides as one, and in all the
# spectra that are held at once.
_IN_CACHE, _BLOCK, _MOST_HELD = 2**13, 512, 2**23
# A spectrum has a margin on each side for the templates' frequency shifts. If the margins are wide, the spectrum may
# exceed `_IN_CACHE` cells, up to this many times one margin, so that most of it is still searched.
_MARGINS = 12
# These are the times, in nanoseconds on one core, for a mode of a band, a point that is spread into it, a cell of a
# spectrum, one harmonic of a template in one cell, and the overhead of one harmonic of a template.
_MODE_COST, _POINT_COST, _CELL_COST, _SLIDE_COST, _TEMPLATE_COST = 45.0, 25.0, 5.0, 0.25, 3000.0


class Phases(ABC):
    """The phase models of a set of templates.

    A pulse that is emitted at time τ has the phase f τ + drift(τ), and arrives at τ + delay(τ).
    """

    @property
    @abstractmethod
    def size(self) -> int:
        """The number of templates."""

    @property
    def speed(self) -> float:
        """The largest rate of change of any delay, in seconds per second, or 0 if there are no delays."""
        return 0.0

    @abstractmethod
    def drift(self, rows: Array, emitted: Array) -> Array:
        """Return the phase drift in cycles of the templates in `rows`, each at its own row of emission times."""

    def delay(self, rows: Array, emitted: Array) -> Array:
        """Return the delay in seconds of the templates in `rows`, each at its own row of emission times."""
        return np.zeros(emitted.shape)

    def emitted(self, rows: Array, arrived: Array) -> Array:
        """Return the emission times that correspond to these arrival times, for each template in `rows`."""
        return np.broadcast_to(arrived, (rows.size, arrived.size))


class Band(NamedTuple):
    """The frequency cells of one tile, and the Fourier sums of the data there."""

    low: float  # the frequency of the first cell, in Hz
    cells: int
    margin: int  # the number of extra cells on each side, into which the templates' frequency shifts reach
    length: int  # the number of cells in a spectrum; several spectra cover the band, overlapping by their margins
    sums: tuple[Array, ...] = ()  # the noise-normalised sums of each harmonic, starting at the lower margin

    @property
    def starts(self) -> range:
        """The first cell that is searched in each spectrum."""
        return range(0, self.cells, self.length - 2 * self.margin)


class _Group(NamedTuple):
    """The leaders: the templates whose spectra serve for all the others in one stretch, at one harmonic."""

    harmonic: int
    stretch: int
    leaders: Array
    nearest: Array  # for each template, the number of its leader


class _Resampling(NamedTuple):
    """The arguments of `resample` for one group, and the reference time for the phases of each of its spectra."""

    place: Array
    drift: Array
    delay: Array
    first: Array
    origin: Array


@dataclass(frozen=True)
class Stretches:
    """The stack-slide screen for one engine's data. A "cell" is one frequency step in the spectrum of a stretch."""

    engine: Engine

    @property
    def _nharm(self) -> int:
        return self.engine.statistic.nharm

    @cached_property
    def _span(self) -> float:
        return float(np.ptp(self.engine.segments[0].time[[0, -1]]))

    @cached_property
    def _edges(self) -> Array:
        """The times at which the stretches begin and end.

        The stretches divide the data into equal lengths. The outer two extend beyond the data, since cutting out a band
        of frequencies smears the data in time.
        """
        shares = np.linspace(0, 1, STRETCHES + 1)
        shares[[0, -1]] += np.array([-1, 1]) * (_PADDING - 1) / 4
        return self.engine.segments[0].time[0] + self._span * shares

    @cached_property
    def _sampled(self) -> tuple[Array, Array]:
        """Each stretch's share of the noise, and a row of sample times for each stretch.

        Each time represents about an equal part of the stretch's sampling weight. The times are jittered so that their
        spacing cannot be commensurate with an orbital period.
        """
        time, weight = outline(self.engine.segments[0])
        running = np.append(0, np.cumsum(weight))
        cuts = running[np.searchsorted(time, self._edges)]
        within = (
            np.arange(_TIMES_PER_STRETCH) + np.random.RandomState(0).uniform(0.2, 0.8, _TIMES_PER_STRETCH)
        ) / _TIMES_PER_STRETCH
        places = np.searchsorted(running, cuts[:-1, None] + np.diff(cuts)[:, None] * within) - 1
        return np.diff(cuts), time[places.clip(0, time.size - 1)]

    @cached_property
    def step(self) -> float:
        """The width of a cell in Hz: half an independent frequency of the top harmonic in any stretch, or less."""
        longest = max(_PADDING * self._span / STRETCHES, np.sqrt(12) * self._sampled[1].std(axis=1).max())
        return 1 / (2 * longest * self._nharm)

    @cached_property
    def fine(self) -> int:
        """The number of coherent trials in a cell."""
        return math.ceil(_OVERSAMPLING * Sampling(self.engine.segments).duration * self._nharm * self.step)

    def _modes(self, harmonic: int) -> int:
        """Return the number of Fourier modes per cell that a harmonic needs for its time series to span the data."""
        return math.ceil(_PADDING * self._span * harmonic * self.step - 1e-9)

    def band(self, low: float, high: float, shift: float) -> Band:
        """Return the cells from `low` to `high` Hz, for templates that move a frequency by up to `shift`."""
        count, margin = round((high - low) / self.step) + 1, math.ceil(shift / self.step) + _GUARD_CELLS * self._nharm
        pieces = math.ceil(count / (max(_IN_CACHE, _MARGINS * margin) - 2 * margin))
        return Band(low, count, margin, 2 * fft.next_fast_len(math.ceil(count / pieces / 2) + margin, real=True))

    def filled(self, band: Band, mapper: Mapper) -> Band:
        """Return the band with its Fourier sums, scaled so that their squared moduli are Z² over the noise level."""
        (series,), cells = self.engine.segments, band.starts[-1] + band.length

        def of(k: int) -> Array:
            mode, sums = k * self.step / self._modes(k), np.zeros(cells * self._modes(k), np.complex64)
            low = k * (band.low - band.margin * self.step)
            first, stop = max(math.ceil(0.5 - low / mode), 0), (band.cells + 2 * band.margin) * self._modes(k)
            if k > 1:
                stop = int(np.clip((self.engine.noise.masked.nyquist - low) / mode + 1, first + 1, stop))
            low, size = low + first * mode, stop - first
            sums[first:stop] = band_sums(series, low, mode, size)
            sums[first:stop] *= np.sqrt(np.float32(2 / series.norm) / levels_of(self.engine.noise, low, mode, size))
            return sums

        return band._replace(sums=tuple(mapper(of, range(1, self._nharm + 1))))

    def _linear_phase_fits(self, phases: Phases, rows: Array, high: float) -> tuple[Array, Array]:
        """Fit a line to each template's phase in each stretch, and return the lines and their residuals.

        The last axis of the lines is that of `terms` in `stack_and_slide`. The residuals are scaled so that their
        Euclidean norm is an rms phase in radians.
        """
        times, shape = self._sampled[1], (rows.size, STRETCHES, _TIMES_PER_STRETCH)
        emitted, middle = phases.emitted(rows, times.ravel()), times.mean(axis=1)
        lever = times - middle[:, None]
        lines, left = np.zeros((*shape[:2], 4)), []
        # The phase at an arrival time t is drift + frequency × (t − delay), so the two terms are fitted separately.
        for place, values in enumerate((phases.drift(rows, emitted), emitted - times.ravel())):
            if values.any():
                values = values.reshape(shape)
                mean = values.mean(axis=-1)
                slope = np.einsum("rmn,mn->rm", values, lever) / np.maximum(np.sum(lever**2, axis=1), 1e-300)
                lines[..., place], lines[..., 2 + place] = mean - slope * middle, slope
                left.append((values - mean[..., None] - slope[..., None] * lever) * (high if place else 1.0))
        # A drift and a delay may cancel at one frequency only, so the drift alone is compared as well as their sum.
        left = [left[0] + left[1], left[0]] if len(left) == 2 else left or [np.zeros(shape)]
        return lines, np.concatenate(left, axis=-1, dtype=np.float32) * np.float32(
            2 * np.pi / np.sqrt(_TIMES_PER_STRETCH)
        )

    def _groups(self, left: Array) -> list[_Group]:
        own = {m: np.ascontiguousarray(left[:, m]) for m in np.flatnonzero(self._sampled[0]).tolist()}
        return [
            _Group(k, m, *leaders_of(own[m], _MOST_PHASE_MISMATCH / k)) for k in range(1, self._nharm + 1) for m in own
        ]

    def _batches(self, phases: Phases, rows: Array, band: Band) -> Iterator[tuple[Array, Array, list[_Group]]]:
        """Yield sets of templates whose spectra fit in memory, with their lines and their groups."""
        lines, left = self._linear_phase_fits(phases, rows, band.low + band.cells * self.step)
        groups = self._groups(left)
        if rows.size == 1 or sum(each.leaders.size for each in groups) * band.length <= _MOST_HELD:
            yield rows, lines, groups
        else:
            for half in np.array_split(rows, 2):
                yield from self._batches(phases, half, band)

    def _resampling(self, phases: Phases, rows: Array, group: _Group, length: int) -> _Resampling:
        k, (start, stop), rows = group.harmonic, self._edges[group.stretch : group.stretch + 2], rows[group.leaders]
        rate, denser = k * self.step * length, _RESAMPLING_FACTOR if phases.speed else 1
        ends = np.rint(phases.emitted(rows, np.array([start, self._sampled[1][group.stretch].mean()])) * rate)
        size = min(int((stop - start) * rate * (1 + 2 * phases.speed)) + 4, length)
        emitted = (ends[:, :1] - 1 + np.arange(size)) / rate
        delay = phases.delay(rows, emitted)
        arrived = emitted + delay
        place = np.rint(arrived * (rate * denser)).astype(np.int64) % (denser * self._modes(k) * length)
        place = np.where((arrived >= start) & (arrived < stop), place, -1).astype(np.int32)
        first = (ends[:, 0] - 1 - ends[:, 1]).astype(np.int64)
        return _Resampling(place, k * phases.drift(rows, emitted), k * delay, first, ends[:, 1] / rate)

    def _series(self, band: Band, start: int, harmonic: int, denser: int) -> Array:
        """Return the complex time series for the spectrum that begins at cell `start`.

        The middle of that spectrum is shifted to zero frequency, and the first sample is at time 0.
        """
        modes = self._modes(harmonic)
        own, half = band.sums[harmonic - 1][start * modes : (start + band.length) * modes], band.length * modes // 2
        padded = np.zeros(denser * own.size, np.complex64)
        padded[:half], padded[-half:] = own[half:], own[:half]
        padded = fft.fft(padded, overwrite_x=True)
        padded *= np.float32(1 / own.size)
        return padded

    def _levels(self, level: float) -> Array:
        """Return the threshold on the stretches' summed power after each harmonic, in units of 1/`STEPS`."""
        k, is_h = np.arange(1, self._nharm + 1), self.engine.statistic.name == "h"
        more = np.count_nonzero(self._sampled[0]) - 1
        needed = level + 4 * (k - 1) * is_h + special.chdtri(2 * k * more, 1 - _EXCESS_QUANTILE)
        return np.where(is_h | (k == self._nharm), STEPS * needed, 2**29).astype(np.int32)

    def peaks(self, phases: Phases, band: Band, level: float, mapper: Mapper) -> tuple[Array, Array, Array]:
        """Return the template, frequency and rough power of the peaks found above `level`, and of some lower peaks.

        A peak above `level` can be missed if its summed power over the stretches is low (see `_EXCESS_QUANTILE`).
        """
        found = []
        for rows, lines, groups in self._batches(phases, np.arange(phases.size), band):
            for part in self._scan(phases, rows, lines, groups, band, level, mapper):
                part[:, 0] = rows[part[:, 0].astype(int)]
                found.append(part)
        row, cell, power = np.concatenate(found).T
        return row.astype(np.int64), band.low + cell * self.step, power

    def _scan(
        self, phases: Phases, rows: Array, lines: Array, groups: list[_Group], band: Band, level: float, mapper: Mapper
    ) -> Iterator[Array]:
        """Yield the peaks of one batch of templates in each spectrum of a band."""
        resamplings = [self._resampling(phases, rows, group, band.length) for group in groups]
        stops = np.cumsum([group.leaders.size for group in groups])
        # An empty stretch is given an extra, last spectrum that is all zeros.
        which = np.full((rows.size, self._nharm, STRETCHES), stops[-1], np.int32)
        terms = np.zeros((*which.shape, 4))
        for (k, m, leaders, nearest), stop in zip(groups, stops, strict=True):
            leader = lines[leaders[nearest], m]
            which[:, k - 1, m], own = stop - leaders.size + nearest, lines[:, m] - leader
            # The lines are converted from arrival times to the leader's emission times.
            own[:, 2:] /= 1 + leader[:, 3:]
            own[:, :2] -= own[:, 2:] * leader[:, 1:2]
            terms[:, k - 1, m] = own
        origin = np.concatenate([*(each.origin for each in resamplings), [0.0]])
        share = np.maximum(self._sampled[0], _LEAST_SHARE)
        gain = np.concatenate([*(np.full(each.leaders.size, 1 / share[each.stretch]) for each in groups), [0.0]])
        # Blocks must be narrow enough that the frequency shift due to a delay changes little across one.
        block = int(np.clip(0.25 / (np.abs(terms[..., 3]).max() + 1e-300), 8, _BLOCK))
        rule = np.array([level, 4.0 * (self.engine.statistic.name == "h"), self.fine])
        levels, denser = self._levels(level), _RESAMPLING_FACTOR if phases.speed else 1

        def scan(start: int) -> Array:
            middle, sums = start - band.margin + band.length // 2, np.empty((origin.size, band.length), np.complex64)
            centre, series = band.low + middle * self.step, {}
            for group, each, stop in zip(groups, resamplings, stops, strict=True):
                if group.harmonic not in series:
                    series = {group.harmonic: self._series(band, start, group.harmonic, denser)}
                own = sums[stop - group.leaders.size : stop]
                resample(series[group.harmonic], each.place, each.drift, each.delay, centre, each.first, own)
            sums[-1] = 0
            sums = fft.ifft(sums, norm="forward", overwrite_x=True)
            powers_in_bytes(sums, gain, powers := np.empty((origin.size, band.length + block), np.uint8))
            cells = np.array([centre, self.step, start - middle, min(band.starts.step, band.cells - start)])
            found = stack_and_slide(sums, powers, origin, which, terms, cells, levels, rule).reshape(-1, 3)
            found[:, 1] += middle
            return found

        yield from mapper(scan, band.starts)

    def filling_cost(self, band: Band) -> float:
        """Return the nanoseconds that `filled` takes."""
        modes = sum(map(self._modes, range(1, self._nharm + 1))) * (band.cells + 2 * band.margin)
        return _MODE_COST * modes + _POINT_COST * self._nharm * self.engine.segments[0].time.size

    def sliding_cost(self, band: Band) -> float:
        """Return the nanoseconds that each template takes, not counting the spectra that it shares."""
        return self._nharm * (_TEMPLATE_COST + _SLIDE_COST * band.cells)

    def cost(self, phases: Phases, band: Band) -> float:
        """Return the nanoseconds that `peaks` takes."""
        groups = self._groups(
            self._linear_phase_fits(phases, np.arange(phases.size), band.low + band.cells * self.step)[1]
        )
        cells = sum(each.leaders.size for each in groups) * band.length
        return _CELL_COST * cells * (len(band.starts) + 2) + phases.size * self.sliding_cost(band)
