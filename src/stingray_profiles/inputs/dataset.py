"""`Dataset`, the internal form of all input data, and the checks of frequencies and epochs against it."""

from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import NamedTuple, Self

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError, warn
from .._spelling import as_given, either, keyword
from .._types import Scalar, Unit
from ..noise.models import POISSON, NoiseModel
from ..noise.spectrum import HarmonicLevels
from ..series.base import Series
from .clock import DAY, Instant, in_scale
from .gti import split_at_edges
from .units import DisplayUnits, exact_scalar, seconds_in

BARYCENTRIC = ("solarsystem", "barycenter", "barycentric")
SMEARED = 0.05  # cycles. A phase swing of this size either way costs a sinusoid 5 % of its power.
# These bound the observer's motion, divided by the speed of light: one speed, two accelerations (in 1/s) and two
# distances (in seconds).
_SPEED, _GROUND_ACCELERATION, _LOW_ORBIT_ACCELERATION, _EARTH_RADIUS, _ORBIT_DIAMETER = (
    1.25e-4,
    1.4e-10,
    3e-8,
    0.024,
    1000.0,
)
# This many times more cycles are required if the times have no unit and the periods are in days, because such times
# are seldom meant as seconds.
_UNITLESS_CYCLES_FACTOR = 4.0


class By(NamedTuple):
    """A column by whose values the data are split."""

    name: str
    values: Array
    unit: Unit | None


@dataclass(frozen=True, kw_only=True)
class Dataset(ABC):
    """Validated data, finite and sorted by time. Times are float64 seconds from `origin`, the middle of the data."""

    time: Array
    weight: Array  # Photons: their weights, or empty. Counts: exposure in seconds. Measurements: 1/σ².
    origin: Instant
    gti: Array
    labels: Array | None = None  # each point's group number, from 0, if there are several groups
    group_names: tuple[str, ...] = ()
    by: By | None = None
    name: str | None = None  # the name of the object
    instrument: str = ""  # the mission and its instrument in capitals, or RADIO, if known
    position: tuple[float, float] | None = None  # the target's position, in ICRS degrees
    stated_gti: bool = True
    noise: NoiseModel = POISSON
    named_noise: bool = False  # whether the user chose the noise model
    time_unit: Unit | None = u.s  # None for dates
    bare: bool = False  # whether the times came without a unit
    resolution: float = 0.0  # the stated sample time or clock tick
    rounding: float = 0.0
    frame: str | None = None
    scale: str | None = None  # the time scale in which dates were given; that of `origin` is uniform
    time_error: float = 0.0  # the largest error left by barycentring from the geocentre, in seconds

    @abstractmethod
    def series(self, exposure: bool) -> Series:
        """Return the data as a `Series`, the form that the score test works on."""

    @property
    @abstractmethod
    def counts(self) -> float:
        """The number of unweighted photons whose sums would be equally close to Gaussian; infinite for measurements."""

    @property
    @abstractmethod
    def effective_counts(self) -> float:
        """The N for which a sinusoid of fractional amplitude a adds N a²/2 to Z²; NaN without a positive mean."""

    @property
    @abstractmethod
    def cadence(self) -> float | None:
        """The sample time of an evenly sampled light curve, gaps allowed."""

    @abstractmethod
    def resolves(self, frequency: float) -> bool:
        """Return whether the sampling is dense enough for this frequency to be plausible."""

    def part(self, rows: slice, start: float, stop: float) -> Self:
        """Return the selected points, with only the good time between `start` and `stop`."""
        gti = np.clip(self.gti, start, stop)
        return replace(self, gti=gti)._taken(rows, gti[:, 1] > gti[:, 0])  # noqa: SLF001

    def window(self, start: float, stop: float) -> Self:
        """Return the data between two times, with their middle as the origin."""
        rows = slice(np.searchsorted(self.time, start), np.searchsorted(self.time, stop, "right"))
        part = self.part(rows, start, stop)
        middle = float(part.time[0] + part.time[-1]) / 2
        return replace(part, time=part.time - middle, gti=part.gti - middle, origin=self.origin + middle)

    def during(self, intervals: Array) -> Self:
        """Return all the points, with only the good time that lies in some sorted intervals."""
        pieces, _ = split_at_edges(self.gti, [intervals])
        return self._with_gti(pieces, np.searchsorted(self.gti[:, 0], pieces[:, 0], "right") - 1)

    def _with_gti(self, gti: Array, parents: Array) -> Self:
        """Return the same data with new GTIs. `parents` is the index of the old GTI that contains each new one."""
        return replace(self, gti=gti)

    def chosen(self, rows: Array) -> Self:
        """Return the selected points, with all the good time."""
        return self._taken(rows, slice(None))

    def _taken(self, rows: slice | Array, intervals: slice | Array) -> Self:
        """Return the selected points, with the selected GTIs."""
        labels = None if self.labels is None else np.unique(self.labels[rows], return_inverse=True)[1]
        return replace(
            self,
            time=self.time[rows],
            weight=self.weight[rows] if self.weight.size else self.weight,
            gti=self.gti[intervals],
            labels=labels if labels is not None and labels.any() else None,
            group_names=(),
            by=self.by and self.by._replace(values=self.by.values[rows]),
        )

    @property
    def named_white(self) -> bool:
        """True if the user has named a white noise model, which is then taken as it is."""
        return self.named_noise and self.noise.is_white

    @property
    def counts_photons(self) -> bool:
        """True if the data are known to be photons or their counts, so that too little noise means dead time."""
        return False

    @property
    def sample_length(self) -> float:
        """The time in seconds over which each sample or frame averages the source, or 0 if it is not known."""
        return self.resolution or self.cadence or 0.0

    @property
    def rate(self) -> float:
        """The mean number of events, or of samples, in a second of good time."""
        return self.time.size / float(np.diff(self.gti).sum() or np.inf)

    def left_by_dead_time(self, dead_time: Scalar, lines: Array) -> HarmonicLevels:
        """Return the share of a weak pulse's power that a non-paralysable dead time leaves at these frequencies.

        The detected rate r is the true rate times 1 − ∫ r dt over the last dead time, which is linearised here.
        """
        seconds = float(exact_scalar(dead_time, 1, "dead_time"))
        if seconds and np.isinf(self.counts):
            raise InputError(f"{keyword('dead_time')} is for photons and counts, but these data are measurements.")
        rate = float(np.average([member.rate for member in self.members()], weights=np.bincount(self.group)))
        if not 0 <= (dead := rate * seconds) < 1:
            raise InputError(
                f"{keyword('dead_time')} must lie between 0 and the mean time between events, {1 / rate:.3g} s, not "
                f"{as_given(dead_time)}."
            )
        feedback = dead / (1 - dead) * np.sinc(lines * seconds) * np.exp(-1j * np.pi * lines * seconds)
        return HarmonicLevels(np.abs(1 + feedback) ** -2.0, np.full(lines.size, np.inf), np.full(lines.size, dead > 0))

    @property
    def group(self) -> Array:
        """The number of each point's group, counted from 0."""
        return np.zeros(self.time.size, int) if self.labels is None else self.labels

    @property
    def group_count(self) -> int:
        return 1 if self.labels is None else int(self.labels.max()) + 1

    def members(self) -> list[Self]:
        """Return a separate dataset for each group."""
        if self.labels is None:
            return [self]
        return [self.chosen(self.labels == each) for each in range(self.group_count)]

    @property
    def span(self) -> float:
        """The time from the first point to the last, in seconds."""
        return float(self.time[-1] - self.time[0])

    @property
    def noise_dof(self) -> int | None:
        """The degrees of freedom of the noise estimate, or None if the noise level was not estimated from the data."""
        return self.noise.white.dof(self.time.size - self.group_count)

    def dates(self, seconds: Array | float) -> Time | u.Quantity:
        """Convert seconds from `origin` to the input's form: dates in their scale, or times on their clock."""
        return self.as_given(self.origin.show(self.time_unit or u.s) + seconds * u.s)

    def as_given(self, times: Time | u.Quantity) -> Time | u.Quantity:
        """Return dates in the time scale and the count of days of the input. Other times are returned as they are."""
        if not isinstance(times, Time):
            return times
        return in_scale(times, self.scale or times.scale).replicate("mjd" if self.day_count == "MJD" else "jd")

    @property
    def day_count(self) -> str:
        """The label for dates: "BJD" for barycentric measurements in days, "HJD" if heliocentric, otherwise "MJD"."""
        is_in_days = np.isinf(self.counts) and self.time_unit in (None, u.day)
        return "BJD" if is_in_days and self.frame in BARYCENTRIC else "HJD" if self.frame == "heliocentric" else "MJD"

    def check_bare(self, units: DisplayUnits, frequency: float, name: str = "frequency") -> None:
        """Raise an error if a frequency has no unit and the data suggest that Hz was not meant."""
        if not units.bare or self.time_unit == u.s:
            return
        if self.time_unit is not None:
            reason = f"the times are in {self.time_unit}"
        elif not self.resolves(frequency):
            reason = "the times are dates, sampled far too slowly for Hz"
        else:
            return
        raise InputError(
            f"A {name} without a unit is ambiguous, since {reason}. Give it a unit, such as {either('/ u.day', '2/d')}."
        )

    def check_cycles(self, units: DisplayUnits, frequency: float, fewest: float) -> None:
        """Raise an error if the highest frequency completes fewer than `fewest` cycles in the data.

        If the times have no unit, the message names the one that was probably meant.
        """
        doubtful = self.bare and units.seconds >= DAY
        if frequency * self.span >= fewest * (_UNITLESS_CYCLES_FACTOR if doubtful else 1.0):
            return
        period = f"{1 / frequency / units.seconds * units.period:.3g}"
        cause = f"The data last {self.span:.4g} s, which cannot hold a period of {period} or more."
        if not self.bare:
            raise InputError(f"{cause} Check the unit of their times.")
        name = getattr(units.period, "long_names", ["day"])[0] if units.seconds > 1 else "day"
        raise InputError(
            f"{cause} The times have no unit, so they were taken as seconds. If they are in {name}, "
            f"pass np.asarray(times) * u.{name}; a pandas Series drops a unit that it is multiplied by."
        )

    @property
    def observer_delay(self) -> float:
        """The largest change in light travel time, in seconds, that the observer's motion can cause within the data."""
        is_local = self.scale == "utc" if self.frame is None else self.frame not in (*BARYCENTRIC, "heliocentric")
        return min(_SPEED * self.span, _ORBIT_DIAMETER) * is_local

    def require_barycentred(self, advice: str) -> None:
        """Raise an error for times that say that they are not barycentred, and warn of those that only seem so."""
        if self.frame is not None:
            raise InputError(f"{not_barycentred(self.frame)} {advice}")
        warn(not_barycentred(None))

    def is_shifted(self, frequency: float) -> bool:
        """Return whether the observer's motion may move a peak at this frequency noticeably."""
        return self.observer_delay * frequency > SMEARED

    def is_smeared(self, frequency: float) -> bool:
        """Return whether the observer's acceleration may cost a pulse of this frequency some of its power."""
        # Over a time T, a constant acceleration a moves the delay by aT²/16 either side of the best straight line.
        in_orbit = (
            0.0 if self.instrument == "RADIO" else min(_LOW_ORBIT_ACCELERATION * self.span**2 / 16, _EARTH_RADIUS)
        )
        return min(max(_GROUND_ACCELERATION * self.span**2 / 16, in_orbit), self.observer_delay) * frequency > SMEARED

    def advise(self, low: float, high: float, nharm: int = 1) -> None:
        """Warn of any property of the data that makes frequencies from `low` to `high` Hz unreliable."""
        require_resolved(high * self.span)
        if self.is_shifted(low) or self.is_smeared(high):
            warn(not_barycentred(self.frame))
        if self.time_error * high > SMEARED:
            warn(
                f"The times were barycentred from the geocentre, which leaves errors of up to {self.time_error:.2g} "
                f"s: too much for {high:.4g} Hz. Barycentre them with {keyword('orbit_file')} or {keyword('site')}."
            )
        if self.rounding * high > 0.02:
            warn(
                f"The times came as float32 or less, too coarse for {high:.4g} Hz: they are rounded to "
                f"{self.rounding:.2g} s. Load them again as float64."
            )
        step = self.resolution or self.cadence or 0.0
        if high * step > 0.5 * (1 + 1e-6):
            warn(
                f"{high:.4g} Hz is past the Nyquist frequency of data with a time resolution of {step:.6g} s, "
                "so a signal there cannot be told from its aliases."
            )


def not_barycentred(frame: str | None) -> str:
    """Return the warning for times that have not been barycentred. A frame of None stands for plain dates in UTC."""
    effect = "The observer's motion shifts frequencies by up to 1e-4 of their value and can smear a pulse."
    if frame is not None:
        return f"The times are not barycentred (time frame: {frame.upper()}). {effect}"
    return (
        f"The times are plain dates in UTC, which are usually not barycentred. {effect} Use barycenter or, if they "
        "are corrected already, name their column HJD or BJD."
    )


def require_resolved(cycles: float) -> None:
    """Raise an error if a trial has so many cycles that rounding errors would dominate its phases."""
    if not cycles < 1e14:
        raise InputError(
            f"That frequency or derivative makes {cycles:.2g} cycles in the data, beyond the limit of 1e14."
        )


def seconds_after(
    epoch: Instant, bare: bool, origin: Instant, span: float, time_unit: Unit | None, name: str = "epoch"
) -> float:
    """Return the seconds from `origin` to an epoch, rejecting a plain number that was clearly not meant as seconds."""
    offset = float(epoch.since(origin, name))
    if bare and abs(offset) > span and epoch.seconds:
        number = float(epoch.seconds)
        if origin.mjdref is not None:
            mjd = float(origin.mjdref + origin.seconds / DAY)
            if min(abs(number - mjd), abs(number - 2400000.5 - mjd)) < 15000:
                in_python = f"Time({number}, format=..., scale=...), or {number} * u.s"
                advice = either(in_python, f"--epoch MJD{number}, or {number}s")
                raise InputError(
                    f"The {name} {number} looks like an MJD or JD, but without a unit it is in seconds on the data's "
                    f"clock. Pass {advice} if seconds are meant."
                )
        if time_unit not in (None, u.s):
            unit = float(seconds_in(time_unit))
            if abs(number * unit - float(origin.seconds)) < abs(offset):
                raise InputError(
                    f"The {name} has no unit, which means seconds, but the times are in {time_unit}. Give it a unit."
                )
    return offset
