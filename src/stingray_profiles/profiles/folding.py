"""From data and an ephemeris to phases, and from phases to the sums in each bin."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from functools import cached_property
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._base import MAX_NBIN, Array, InputError, warn, whole_number
from ..inputs import Counts, Dataset, Measurements, Photons
from ..inputs.kinds import LightCurve
from ..kernels.fold import fold_intervals, fold_points
from ..kernels.intervals import interval_sums
from ..kernels.jit import NO_DRIFT
from ..noise.scatter import excess_scatter, small_errors_message
from ..series.base import Pulse, Series
from ..series.good_time import draw_times
from ..series.trial import Trial
from ..stats.distributions import chi2_logsf
from ..timing.ephemeris import Ephemeris, EphemerisLike, ephemeris_of, rotation_of
from ..timing.rotation import Rotation
from .bins import Bins, CountBins, FluxBins

# Phases stand in for times at this trial.
AS_PHASES = Trial(1.0).row
_MOST_SPARSE_POINTS = 3000  # A light curve at uneven times with at most so many points is drawn point by point.
_MOST_KEPT = 20_000  # A denser one keeps at most so many points for its plot.
# A pulse may move the groups' means and the scatter only below this p-value, so that noise almost never does.
_CLEAR_PULSE_PVALUE = 1e-3


class FoldedPoints(NamedTuple):
    """The folded points of a light curve, which are kept for its plot."""

    phase: Array
    flux: Array  # with the groups at one mean
    error: Array
    group: Array
    names: tuple[str, ...]
    nharm: int  # the number of harmonics that stand out from their scatter, or 0 if the light curve is dense


@dataclass(frozen=True)
class Phased(ABC):
    """Data with the ephemeris that they are folded at. Each kind of data has a subclass."""

    data: Dataset
    rotation: Rotation

    @staticmethod
    def of(data: Dataset, ephemeris: EphemerisLike, nharm: int = 1) -> "Phased":
        """Check the two against each other, and warn of what would mislead."""
        phased = Phased.unchecked(data, rotation_of(ephemeris).checked_against(data))
        data.advise(phased.frequency, phased.frequency, nharm)
        if data.named_white and phased.has_small_errors:
            warn(small_errors_message(*phased.residual_chi2))
        return phased

    @staticmethod
    def unchecked(data: Dataset, rotation: Rotation) -> "Phased":
        return _KINDS[type(data)](data, rotation)

    @abstractmethod
    def bins(self, nbin: int, exposure: bool) -> Bins:
        """Return the bins of the fold, of the kind that suits the noise."""

    @abstractmethod
    def window(self, nharm: int) -> Array | None:
        """Return harmonics 0 … nharm of the phase coverage, or None if nothing is known of it."""

    @cached_property
    def members(self) -> list["Phased"]:
        """The folded data of each group."""
        return [self] if self.data.labels is None else [replace(self, data=each) for each in self.data.members()]

    def of_rows(self, data: Dataset, rows: slice | Array) -> "Phased":
        """Return the fold of some of the points, without computing their phases again."""
        part = replace(self, data=data)
        vars(part)["cycles"] = tuple(each[rows] for each in self.cycles)
        return part

    def points(self) -> FoldedPoints | None:
        """Return the points that a plot may show, if the data are measurements."""
        return None

    def flux_bins(self, nbin: int, combine: str, drizzle: bool) -> FluxBins:
        raise InputError("These data are photons, with no flux. Use BinnedPoissonProfile.from_events.")

    def draw(self, rng: np.random.Generator, exposure: bool) -> tuple[Array, Array]:
        """Return simulated phases and scores of the same number of photons, without a pulse."""
        raise InputError("Only photons and counts are simulated; the p-values of measurements are exact.")

    def patchy_exposure(self, nharm: int) -> Array | None:
        """Return the exposure in fine bins, where gaps may single out a phase."""
        return None

    def clear_pulse(self) -> Pulse:
        """Return the fit of the harmonics that stand out from the scatter, if any do, in the units of the score."""
        series, trial = self.series(True), Trial(1.0)
        nharm = series.white_harmonics(trial)
        powers = series.powers(*AS_PHASES, nharm)
        explained = powers.added.sum() * series.dof / (series.chi2 or 1.0)
        pulse = series.fit(trial, nharm)
        clear = chi2_logsf(explained, powers.rank[0], series.dof) < np.log(_CLEAR_PULSE_PVALUE)
        return pulse if clear else Pulse(trial, np.zeros(2, complex))

    @cached_property
    def residual_chi2(self) -> tuple[float, float]:
        """The χ² of the values about the most detailed pulse that they can afford, and its degrees of freedom."""
        series = self.series(True)
        powers = series.powers(*AS_PHASES, series.affordable_harmonics)
        return series.chi2 - powers.added.sum(), series.dof - powers.rank[0]

    @cached_property
    def has_small_errors(self) -> bool:
        """True if the values scatter more than their errors allow, whatever the pulse."""
        if not self.data.noise.trusts_errors or not excess_scatter((series := self.data.series(True)).chi2, series.dof):
            return False
        return excess_scatter(*self.residual_chi2)

    def demodulated(self) -> Series:
        """Return the series with times proportional to pulse phase, so that its harmonics are sharp lines."""
        series, rotation, origin = self.data.series(True), self.rotation, self.data.origin
        if not any(rotation.terms[2:]) and rotation.model is None and rotation.orbit is None and not rotation.glitches:
            return series
        (whole, fraction), (edges, rest) = self.cycles, rotation.cycles(origin, series.gti.ravel())
        time, gti = (whole + fraction) / self.frequency, (edges + rest) / self.frequency
        return replace(series, time=np.maximum.accumulate(time), gti=np.maximum.accumulate(gti).reshape(-1, 2))

    @property
    def ephemeris(self) -> Ephemeris:
        return ephemeris_of(self.rotation)

    @cached_property
    def frequency(self) -> float:
        return self.rotation.frequency_at(self.data.origin)

    @cached_property
    def cycles(self) -> tuple[Array, Array]:
        """Whole and fractional."""
        return self.rotation.cycles(self.data.origin, self.data.time)

    @property
    def phase(self) -> Array:
        return self.cycles[1]

    def series(self, exposure: bool) -> Series:
        return replace(self.data.series(exposure), time=self.phase)

    def histogram(self, weight: Array, nbin: int) -> Array:
        return fold_points(self.phase, weight, np.ones(1), NO_DRIFT, whole_number(nbin, "nbin", MAX_NBIN, least=2))[0]


class _PhasedPhotons(Phased):
    @cached_property
    def _good_phases(self) -> tuple[Array, Array, Array]:
        return self.rotation.good_phases(self.data)

    def _seconds(self, nbin: int) -> Array:
        """Return the good time in each bin. That of each group counts in proportion to its rate."""
        start, turn, length = self._good_phases
        if self.data.labels is None:
            return fold_intervals(start[None], turn[None], length, nbin)[0]
        each = [member.bins(nbin, True) for member in self.members]
        expected = np.sum([bins.exposure * (bins.total.sum() / bins.exposure.sum()) for bins in each], axis=0)
        return expected * (length.sum() / expected.sum())

    def bins(self, nbin: int, exposure: bool) -> CountBins:
        weight = self.data.weight
        counts = self.histogram(weight, nbin)
        variance = self.histogram(weight**2, nbin) if weight.size else counts
        return _count_bins(counts, variance, self._seconds(counts.size), exposure, timed=True)

    def window(self, nharm: int) -> Array | None:
        start, turn, length = self._good_phases
        return interval_sums(start[None], turn[None], None, length, nharm) if length.any() else None

    def patchy_exposure(self, nharm: int) -> Array | None:
        _, turn, length = self._good_phases
        patchy = length.any() and np.abs(turn).sum() < 3 * turn.size and nharm <= 100  # many cycles even it out
        return self._seconds(max(512, 12 * nharm)) if patchy else None

    def draw(self, rng: np.random.Generator, exposure: bool) -> tuple[Array, Array]:
        timed = exposure and self._good_phases[2].any()
        start, turn, length = self._good_phases if timed else (np.zeros(1), np.ones(1), np.ones(1))
        return draw_times(start, turn, length, rng, self.phase.size), self.data.weight


class _PhasedMeasurements(Phased):
    data: LightCurve

    def bins(self, nbin: int, exposure: bool) -> Bins:
        return self.flux_bins(nbin, "mean", False)

    def window(self, nharm: int) -> Array:
        return self.series(True).window_sums(*AS_PHASES, nharm)

    def of_rows(self, data: Dataset, rows: slice | Array) -> Phased:
        """Return the fold of some of the points, at their own mean but with the groups' offsets from all the data.

        Within a slice each group may cover other phases, and its offset could not then be told from the pulse.
        """
        part = super().of_rows(data, rows)
        if isinstance(data, Measurements) and data.labels is not None:
            flux = self._gaussian[0][rows]
            vars(part)["_gaussian"] = flux + np.average(data.flux - flux, weights=data.weight), data.weight
        return part

    def points(self) -> FoldedPoints | None:
        data = self.data
        if not isinstance(data, Measurements):
            return None
        (flux, weight), group = self._gaussian, np.zeros(data.time.size, int) if data.labels is None else data.labels
        if data.time.size > _MOST_SPARSE_POINTS or data.cadence:
            kept = np.linspace(0, flux.size - 1, min(flux.size, _MOST_KEPT)).astype(int)
            return FoldedPoints(self.phase[kept], flux[kept], np.zeros(kept.size), group[kept], data.group_names, 0)
        nharm = self.clear_pulse().nharm if data.time.size > 2 and self.data.series(True).dof > 0 else 1
        # Errors that come from the scatter hold the pulse itself.
        error = weight**-0.5 if data.noise.trusts_errors else np.zeros(flux.size)
        return FoldedPoints(self.phase, flux.copy(), error, group, data.group_names, nharm)

    @cached_property
    def _gaussian(self) -> tuple[Array, Array]:
        """The values, with the groups brought to one mean, and their inverse variances."""
        data = self.data
        if data.labels is None:
            return data.flux, data.weight
        # A clear pulse is fitted along with the means, or the phases that a group happens to have would shift it.
        series, pulse = self.series(True), self.clear_pulse()
        wave = pulse(self.phase) / series.norm
        return series.residuals(pulse) / data.weight + wave + np.average(data.flux, weights=data.weight), data.weight

    def flux_bins(self, nbin: int, combine: str, drizzle: bool) -> FluxBins:
        data, nbin, (flux, weight) = self.data, whole_number(nbin, "nbin", MAX_NBIN, least=2), self._gaussian
        parts = (weight * flux, weight, weight) if combine == "mean" else (flux, 1 / weight, np.ones(flux.size))
        if not drizzle:
            (total, variance, exposure), psi = (self.histogram(part, nbin) for part in parts), None
        elif width := data.resolution or data.cadence:
            start, turn = self.rotation.sweep(data.origin, data.time - width / 2, data.time + width / 2)
            total, variance, exposure = (fold_intervals(start[None], turn[None], part, nbin)[0] for part in parts)
            psi = 1 / (self.frequency * nbin * width)
        else:
            raise InputError("drizzle=True needs the length of a sample: even sampling, or a Lightcurve with dt.")
        return FluxBins(total, variance, exposure, data.flux_unit or u.one, data.noise_dof, psi, combine)


class _PhasedCounts(_PhasedMeasurements):
    @property
    def _seconds(self) -> Array:
        """The exposure of each sample. That of each group counts in proportion to its rate."""
        data = self.data
        return data.weight if data.labels is None else data.series(True).noise_weights * data.weight.sum()

    def bins(self, nbin: int, exposure: bool) -> CountBins:
        counts = self.histogram(self.data.flux, nbin)
        # Uneven samples of unknown length have only their number for an exposure.
        timed = bool(self.data.resolution or self.data.cadence)
        return _count_bins(counts, counts, self.histogram(self._seconds, nbin), exposure, timed)

    @cached_property
    def _gaussian(self) -> tuple[Array, Array]:
        flux, seconds = self.data.flux, self._seconds
        rate = flux.sum() / seconds.sum()
        if not rate:
            raise InputError("There are no data: every count is zero.")
        relative = seconds / seconds.mean()
        return flux / relative, relative / (rate * seconds.mean())  # the variance that a steady source would have

    def draw(self, rng: np.random.Generator, exposure: bool) -> tuple[Array, Array]:
        share = self.data.weight / self.data.weight.sum()
        return self.phase, rng.multinomial(round(self.data.counts), share) - self.data.counts * share * exposure


_KINDS: dict[type, type[Phased]] = {Photons: _PhasedPhotons, Counts: _PhasedCounts, Measurements: _PhasedMeasurements}


def _count_bins(counts: Array, variance: Array, seconds: Array, exposure: bool, timed: bool) -> CountBins:
    if not exposure or not seconds.any():
        seconds = np.full(counts.size, (seconds.sum() or counts.size) / counts.size)
    # An event on the very edge of the good time can fall in a bin that the good time only touches.
    for stray in np.flatnonzero((seconds == 0) & (variance > 0)):
        home = stray - 1 if seconds[stray - 1] else (stray + 1) % counts.size
        for part in {id(counts): counts, id(variance): variance}.values():
            part[home], part[stray] = part[home] + part[stray], 0.0
    return CountBins(counts, variance, seconds, timed=timed)
