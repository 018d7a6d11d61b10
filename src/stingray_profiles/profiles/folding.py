"""From data and an ephemeris to phases, and from phases to the sums in each bin."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from .._base import MAX_NBIN, Array, InputError, warn, whole_number
from ..inputs import Dataset
from ..kernels.fold import fold_intervals, fold_points
from ..kernels.jit import UNWEIGHTED
from ..series.base import Series, affordable_harmonics, excess_scatter, small_errors_message
from ..timing.ephemeris import Ephemeris, as_ephemeris

# Phases stand in for times at this frequency and derivative.
AS_PHASES = np.ones(1), np.zeros(1)


@dataclass(frozen=True)
class Phased:
    """Data with the ephemeris that they are folded at."""

    data: Dataset
    ephemeris: Ephemeris

    @classmethod
    def of(cls, data: Dataset, ephemeris: Any, nharm: int = 1) -> "Phased":
        """Check the two against each other, and warn of what would mislead."""
        self = cls(data, as_ephemeris(ephemeris)._for(data))
        data.advise(self.frequency, self.frequency, nharm)
        if data.flux is not None and data.noise != "scatter":
            self._check_errors()
        return self

    @cached_property
    def frequency(self) -> float:
        return self.ephemeris._frequency_at(self.data.origin)

    @cached_property
    def phase(self) -> Array:
        return self.ephemeris._cycles(self.data.origin, self.data.time)[1]

    @cached_property
    def good_phases(self) -> tuple[Array, Array, Array]:
        return self.ephemeris._good_phases(self.data)

    def series(self, exposure: bool) -> Series:
        return replace(self.data.series(exposure), time=self.phase)

    def _check_errors(self) -> None:
        series, size = self.series(True), self.phase.size
        if excess_scatter(series.chi2, size - 1):
            powers = series.powers(*AS_PHASES, affordable_harmonics(series))
            left = series.chi2 - powers.added.sum(), size - 1 - powers.rank[0]
            if excess_scatter(*left):
                warn(small_errors_message(*left))

    def histogram(self, weight: Array, nbin: int) -> Array:
        return fold_points(self.phase, weight, *AS_PHASES, whole_number(nbin, "nbin", MAX_NBIN, least=2))[0]

    def counted(self, nbin: int, exposure: bool) -> tuple[Array, Array, Array]:
        """Counts, their variance and the exposure of each bin."""
        data = self.data
        weight = UNWEIGHTED if data.weight is None else data.weight
        if data.flux is not None:
            counts = variance = self.histogram(data.flux, nbin)
            seconds = self.histogram(weight, nbin)
        else:
            counts = self.histogram(weight, nbin)
            variance = self.histogram(weight**2, nbin) if weight.size else counts
            start, turn, length = self.good_phases
            seconds = fold_intervals(start[None], turn[None], length, counts.size)[0]
        if not exposure or not seconds.any():
            return counts, variance, np.full(counts.size, (seconds.sum() or counts.size) / counts.size)
        # An event on the very edge of the good time can fall in a bin that the good time only touches.
        for stray in np.flatnonzero((seconds == 0) & (variance > 0)):
            home = stray - 1 if seconds[stray - 1] else (stray + 1) % counts.size
            for part in {id(counts): counts, id(variance): variance}.values():
                part[home], part[stray] = part[home] + part[stray], 0.0
        return counts, variance, seconds

    def measured(self, nbin: int, combine: str, drizzle: bool) -> tuple[tuple[Array, ...], float | None]:
        """Total, variance and exposure of each bin, and the samples per bin if they were drizzled."""
        data, nbin = self.data, whole_number(nbin, "nbin", MAX_NBIN, least=2)
        assert data.flux is not None and data.weight is not None
        flux, weight = data.flux, data.weight
        if data.noise == "poisson":  # the variance that a steady source would have
            rate = flux.sum() / weight.sum()
            if not rate:
                raise InputError("There are no data: every count is zero.")
            relative = weight / weight.mean()
            flux, weight = flux / relative, relative / (rate * weight.mean())
        parts = (weight * flux, weight, weight) if combine == "mean" else (flux, 1 / weight, np.ones(flux.size))
        if not drizzle:
            return tuple(self.histogram(part, nbin) for part in parts), None
        width = data.resolution or data.cadence
        if not width:
            raise InputError("drizzle=True needs the length of a sample: even sampling, or a Lightcurve with dt.")
        start, turn = self.ephemeris._sweep(data.origin, data.time - width / 2, data.time + width / 2)
        sums = tuple(fold_intervals(start[None], turn[None], part, nbin)[0] for part in parts)
        return sums, 1 / (self.frequency * nbin * width)
