"""The one private form of all data."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import astropy.units as u
import numpy as np

from .._base import Array, InputError, warn
from ..kernels.jit import UNWEIGHTED
from ..kernels.times import count_steps
from ..series.base import Series
from .clock import DAY, Instant
from .units import DisplayUnits, seconds_in

BARYCENTRIC = ("solarsystem", "barycenter", "barycentric")


@dataclass(frozen=True)
class Dataset:
    """Checked, sorted and finite. Times are float64 seconds from `origin`, the middle of the data."""

    time: Array
    origin: Instant
    gti: Array
    stated_gti: bool
    noise: str  # "poisson", "stated" or "scatter"
    flux: Array | None = None  # None for photons
    # Photons: their weights, if any. Counts: exposure in seconds. Measurements: 1/σ².
    weight: Array | None = None
    local_noise: bool = False
    flux_unit: Any = None
    time_unit: Any = u.s  # None for dates
    resolution: float = 0.0  # the stated sample time or clock tick
    rounding: float = 0.0
    frame: str | None = None
    has_gaps: bool = False  # whether photons may have an `unlikely_gap`

    @property
    def span(self) -> float:
        """Seconds from the first point to the last."""
        return float(self.time[-1] - self.time[0])

    @cached_property
    def cadence(self) -> float | None:
        """The sample time of evenly sampled measurements, gaps allowed."""
        return None if self.flux is None else regular_step(self.time)

    @property
    def noise_dof(self) -> int | None:
        """The degrees of freedom from which the noise was estimated, if it was."""
        return self.time.size - 1 if self.noise == "scatter" else None

    @property
    def counts(self) -> float:
        """How many unweighted photons would have as nearly Gaussian sums; infinite for measurements."""
        if self.flux is not None:
            return float(self.flux.sum()) if self.noise == "poisson" else np.inf
        if self.weight is None:
            return self.time.size
        square = self.weight**2
        return float(square.sum() ** 2 / np.sum(square * square))

    def series(self, exposure: bool, part: slice = slice(None), gti: Array | None = None) -> Series:
        """The data, or a part with its own good time, as the score test sees them."""
        time, gti = self.time[part], self.gti if gti is None else gti
        weight = UNWEIGHTED if self.weight is None else self.weight[part]
        if self.flux is None:
            return Series(time, weight, None, gti, float(np.sum(weight**2)) if weight.size else time.size, exposure)
        flux, total = self.flux[part], float(weight.sum())
        window = weight / total
        if self.noise == "poisson":
            norm = float(flux.sum())
            return Series(time, flux - norm * window if exposure else flux, window, gti, norm, exposure)
        return Series(time, weight * (flux - np.sum(window * flux)), window, gti, total, exposure)

    def check_bare(self, units: DisplayUnits, frequency: float, name: str = "frequency") -> None:
        """Refuse a number without a unit where Hz may not be what was meant."""
        if not units.bare or self.time_unit == u.s:
            return
        if self.time_unit is not None:
            reason = f"the times are in {self.time_unit}"
        elif self.flux is not None and frequency * np.median(np.diff(self.time[:10001])) > 0.5:
            reason = "the times are dates, sampled far too slowly for Hz"
        else:
            return
        raise InputError(f"A {name} without a unit is ambiguous, since {reason}. Give it a unit, such as / u.day.")

    def advise(self, low: float, high: float, nharm: int = 1) -> None:
        """Warn of whatever in the data undermines frequencies from `low` to `high` Hz."""
        require_resolved(high * self.span)
        if self.frame is not None and self.frame not in (*BARYCENTRIC, "heliocentric"):
            warn(
                f"The times are not barycentred (time frame: {self.frame.upper()}). The observer's motion "
                "shifts frequencies by up to 1e-4 of their value and can smear a pulse."
            )
        if self.rounding * high > 0.02:
            warn(
                f"The times came as float32 or less, too coarse for {high:.4g} Hz: they are rounded to "
                f"{self.rounding:.2g} s. Load them again as float64."
            )
        step = self.resolution or self.cadence or 0.0
        if high * step > 0.5 * (1 + 1e-6):
            warn(
                f"{high:.4g} Hz is past the Nyquist frequency of data with a time resolution of {step:.4g} s, "
                "so a signal there cannot be told from its aliases."
            )
        elif self.flux is None and nharm * high * step >= 1:
            warn(
                f"Harmonic {nharm} of {high:.4g} Hz passes the rate of the detector's clock (time resolution "
                f"{step:.4g} s), which then shows as a pulsation. Use fewer harmonics."
            )
        unmarked = self.has_gaps and not self.stated_gti and self.time.size > 1e-3 * (low * self.span) ** 2
        if unmarked and (gaps := count_steps(self.time, 0.0, max(unlikely_gap(self.time), 1 / low))):
            warn(
                f"The events have {gaps} long gap(s) but no GTIs, so the gaps count as good time and can "
                "pass for a pulsation. Pass gti=."
            )


def require_resolved(cycles: float) -> None:
    """Refuse a trial whose phases would be nothing but rounding."""
    if not cycles < 1e14:
        raise InputError(
            f"That frequency or derivative makes {cycles:.2g} cycles in the data, beyond the limit of 1e14."
        )


def unlikely_gap(time: Array) -> float:
    """A wait between events that their mean rate would all but never give."""
    return float((np.log(time.size) + 20) * (time[-1] - time[0]) / time.size)


def regular_step(time: Array) -> float | None:
    """The step of sorted times that lie on a regular grid, judged from the first few thousand."""
    steps = np.diff(time[:4097])
    step = float(np.median(steps)) if steps.size > 1 else 0.0
    return step if step > 0 and np.mean(np.abs(steps / step - 1) < 1e-3) > 0.7 else None


def seconds_after(epoch: Instant, bare: bool, origin: Instant, span: float, time_unit: Any) -> float:
    """Where an epoch lies among the data, refusing a number that was surely not meant as seconds."""
    offset = float(epoch.since(origin))
    if bare and abs(offset) > span and epoch.seconds:
        number = float(epoch.seconds)
        if origin.mjdref is not None:
            mjd = float(origin.mjdref + origin.seconds / DAY)
            if min(abs(number - mjd), abs(number - 2400000.5 - mjd)) < 15000:
                raise InputError(
                    f"The epoch {number} looks like an MJD or JD, but a bare epoch is in seconds on the data's "
                    f"clock. Pass Time({number}, format=..., scale=...), or {number} * u.s if seconds are meant."
                )
        if time_unit not in (None, u.s):
            unit = float(seconds_in(time_unit))
            if abs(number * unit - float(origin.seconds)) < abs(offset):
                raise InputError(f"A bare epoch is in seconds, but the times are in {time_unit}. Give it a unit.")
    return offset
