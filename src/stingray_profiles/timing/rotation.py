"""The arithmetic behind `Ephemeris`: an exact phase polynomial, and its evaluation at the times of the data."""

import math
from dataclasses import dataclass, field, replace
from fractions import Fraction

import astropy.units as u
import numpy as np

from .._base import Array, InputError, warn
from .._spelling import either, setting_timeref
from ..inputs import Dataset
from ..inputs.clock import DAY, Instant
from ..inputs.dataset import BARYCENTRIC, seconds_after
from ..inputs.units import DisplayUnits, exact
from ..kernels.intervals import split_intervals
from ..kernels.jit import UNWEIGHTED
from ..kernels.times import polynomial_phase
from .glitch import Glitch, glitches_in
from .kepler import Elements
from .par import TimingModel, clock_rate
from .par_orbit import orbit_in
from .par_text import ParFile, check_dates

_FEWEST_CYCLES = 0.025
_SAME_PHASES = 1e-3  # cycles: a tenth of what a pulse is usually timed to
_KEPT_PHASE = 0.1  # Two rotations that drift apart by more cycles than this do not count the same pulses.


@dataclass(frozen=True)
class Rotation:
    terms: tuple[Fraction, ...]  # the phase, the frequency and its derivatives, in SI
    epoch: Instant | None
    units: DisplayUnits = field(compare=False)
    bare_epoch: bool = field(default=False, compare=False)  # whether the epoch was a plain number, assumed in seconds
    model: TimingModel | None = None
    orbit: Elements | None = None  # None with a timing model, which has its own orbit
    nharm: int | None = field(default=None, compare=False)  # the number of harmonics that the search chose, for plots
    is_noise_peak: bool = field(default=False, compare=False)  # whether it is a search's top peak but not significant
    glitches: tuple[
        Glitch, ...
    ] = ()  # These add to the `terms`. There are none with a timing model, which has its own.

    @property
    def binary(self) -> Elements | None:
        """The binary orbit, whether it was given by itself or as part of a timing model."""
        return self.orbit if self.model is None else orbit_in(self.model.text)[0]

    @property
    def steps(self) -> tuple[Glitch, ...]:
        """The glitches, whether they were given by themselves or as part of a timing model."""
        return self.glitches if self.model is None else glitches_in(self.model.text)

    @property
    def spin(self) -> tuple[Fraction, ...]:
        """The phase, the frequency and its derivatives at the epoch, with the glitches that came before it."""
        return self.terms if self.epoch is None else self._with_glitches(self.terms, self.epoch)

    def _with_glitches(self, terms: tuple[Fraction, ...], time: Instant) -> tuple[Fraction, ...]:
        for glitch in self.steps:
            elapsed = np.array(-float(glitch.epoch.since(time)))
            terms = (*terms, Fraction(0)) if len(terms) < 3 and glitch.added(elapsed, 2) else terms
            terms = tuple(term + exact(glitch.added(elapsed, order)) for order, term in enumerate(terms))
        return terms

    def term(self, order: int) -> u.Quantity:
        return float(self.spin[order + 1] * self.units.scale(order)) * self.units.derivative(order)

    def shifted(self, cycles: Fraction) -> "Rotation":
        return replace(self, terms=((self.terms[0] + cycles) % 1, *self.terms[1:]))

    def terms_after(self, seconds: Fraction) -> tuple[Fraction, ...]:
        phase, *terms = self._taylor(seconds)
        return phase % 1, *terms

    def _taylor(self, seconds: Fraction) -> list[Fraction]:
        return [
            sum(
                (term * seconds**j / math.factorial(j) for j, term in enumerate(self.terms[order:])),
                Fraction(0),
            )
            for order in range(len(self.terms))
        ]

    def cycles_before(self, origin: Instant) -> int:
        """Return the whole cycles from the epoch to an origin, which `cycles` leaves out."""
        assert self.epoch is not None
        return int(self._taylor(-self.epoch.since(origin) * (clock_rate(origin) if self.model else 1))[0] // 1)

    def seconds_at(self, origin: Instant, near: Array, phase: Array) -> tuple[Array, Array]:
        """Return the times nearest to `near` at which the phase equals `phase`, and their whole cycle numbers."""
        time, step = np.array(near, float), 1e-3 / self.frequency_at(origin)
        whole, fraction = self.cycles(origin, time)
        cycle, rate = whole + np.rint(fraction - phase), self.sweep(origin, time, time + step)[1] / step
        for _ in range(4):
            time += ((cycle - whole) + (phase - fraction)) / rate
            whole, fraction = self.cycles(origin, time)
        return time, cycle

    def without_model(self, origin: Instant, time: Array, keeps_glitches: bool = False) -> "Rotation":
        """Reduce a timing model to its spin and Keplerian orbit, or raise an error if that changes phases at `time`.

        Unless it `keeps_glitches`, those before the origin become part of the spin.
        """
        if self.model is None and (keeps_glitches or not self.glitches):
            return self
        terms, kept = self.terms_at(origin), self.steps * keeps_glitches
        terms = terms if keeps_glitches else self._with_glitches(terms, origin)
        plain = replace(self, terms=terms, epoch=origin, model=None, orbit=self.binary, glitches=kept)
        turn = np.exp(2j * np.pi * (self.cycles(origin, time)[1] - plain.cycles(origin, time)[1]))
        if (apart := np.ptp(np.angle(turn / turn[0])) / (2 * np.pi)) > _SAME_PHASES:
            raise InputError(
                f"The {'par file' if self.model else 'ephemeris'} has terms beyond the spin and a Keplerian orbit, "
                f"which move the phase by {apart:.2g} cycles here and cannot be fitted. Measure arrival_times with it, "
                "and fit those with fit_timing if the terms are glitches, or else with PINT."
            )
        return plain.shifted(exact(np.angle(turn[0]) / (2 * np.pi)))

    def checked_against(self, data: Dataset) -> "Rotation":
        """Check that the rotation suits these data and return it, with the epoch at their middle if it had none."""
        data.check_bare(self.units, float(self.terms[1]))
        if data.bare and self.units.seconds >= DAY and data.span:  # A fold may cover only part of an orbit.
            data.check_cycles(self.units, float(self.terms[1]), _FEWEST_CYCLES)
        if self.model is not None:
            _require_barycentred(data)
            check_dates((par := ParFile(self.model.text)).fitted, data)
            par.check_position(data, float(self.terms[1]))
        if self.orbit is not None:
            check_orbit(self.orbit, data)
        if self.epoch is None:
            return replace(self, epoch=data.origin)
        seconds_after(self.epoch, self.bare_epoch, data.origin, data.span, data.time_unit)
        return self

    def terms_at(self, origin: Instant) -> tuple[Fraction, ...]:
        assert self.epoch is not None
        rate = Fraction(1) if self.model is None else clock_rate(origin)
        phase, *terms = self.terms_after(-self.epoch.since(origin) * rate)
        return phase, *(term * rate**order for order, term in enumerate(terms, 1))

    def frequency_at(self, origin: Instant) -> float:
        frequency = float(self._with_glitches(self.terms_at(origin), origin)[1])
        if frequency <= 0:
            raise InputError(f"The frequency is not positive at the data: {frequency:.6g} Hz. Check the epoch.")
        return frequency

    def cycles(self, origin: Instant, time: Array, time_low: Array = UNWEIGHTED) -> tuple[Array, Array]:
        """Return the whole and fractional cycles at times given in seconds from `origin`."""
        terms = [term / math.factorial(order) for order, term in enumerate(self.terms_at(origin))][::-1]
        high = np.array([float(term) for term in terms])
        low = np.array([float(term - exact(rounded)) for term, rounded in zip(terms, high, strict=True)])
        if self.orbit is not None:
            delay = self.orbit.delay(origin, time)
            emitted = time - delay
            time, time_low = emitted, (time - emitted) - delay + (time_low if time_low.size else 0.0)
        whole, fraction = polynomial_phase(np.ascontiguousarray(time), time_low, high, low)
        if self.model is not None or self.glitches:
            steps = (glitch.added(time - float(glitch.epoch.since(origin))) for glitch in self.glitches)
            added = self.model.correction(origin, time) if self.model else sum(steps, np.zeros(time.size))
            carry, fraction = np.divmod(fraction + added, 1.0)
            whole, fraction = whole + carry, np.where(fraction < 1, fraction, 0.0)
        return whole, fraction

    def sweep(self, origin: Instant, start: Array, stop: Array) -> tuple[Array, Array]:
        """Return the phase at each start, and the number of cycles from there to its stop."""
        whole, fraction = (part.reshape(2, -1) for part in self.cycles(origin, np.append(start, stop)))
        return fraction[0], (whole[1] - whole[0]) + (fraction[1] - fraction[0])

    def good_phases(self, data: Dataset) -> tuple[Array, Array, Array]:
        """Return the start phase, cycles and duration of each piece of good time with a nearly constant frequency."""
        rates = np.array([float(term) for term in self.terms_at(data.origin)[1:]])
        slope = rates[1:] / [math.factorial(order) for order in range(len(rates) - 1)]
        drift = np.polyval(np.abs(slope[::-1]), np.abs(data.gti).max()) / abs(rates[0])
        if self.binary is not None:
            drift += self.binary.acceleration
        change = drift * np.diff(data.gti)[:, 0]
        start, stop = split_intervals(data.gti, change / max(1e-5, change.sum() / 2e4))
        return *self.sweep(data.origin, start, stop), stop - start

    def lead_on(self, other: "Rotation") -> float | None:
        """Return by how many cycles the phase leads another rotation's, or None if that differs at their epochs."""
        assert self.epoch is not None and other.epoch is not None
        if (
            (self.model, self.glitches) != (other.model, other.glitches)
            or (self.epoch.mjdref is None and other.epoch.dated)
            or (other.epoch.mjdref is None and self.epoch.dated)
        ):
            return None
        apart = self.epoch.since(other.epoch)
        drift = (self.terms[1] - other.terms_after(apart)[1] + self.terms_after(-apart)[1] - other.terms[1]) / 2 * apart
        if abs(drift) > _KEPT_PHASE or (self.orbit != other.orbit and apart):
            return None
        return float(self.terms[0] - other.terms_after(apart)[0])

    def in_phase_with(self, other: "Rotation") -> bool:
        has_other_terms = (self.model, self.orbit, self.glitches) != (other.model, other.orbit, other.glitches)
        if self.epoch is None or other.epoch is None or has_other_terms:
            return self == other
        ours, theirs = self.terms, other.terms_at(self.epoch)
        if abs((ours[0] - theirs[0] + Fraction(1, 2)) % 1 - Fraction(1, 2)) > 1e-6:
            return False
        rates = np.zeros((2, max(len(ours), len(theirs))))
        rates[0, : len(ours)], rates[1, : len(theirs)] = ours, theirs
        return np.allclose(rates[0, 1:], rates[1, 1:], rtol=1e-14, atol=0)


def check_orbit(orbit: Elements, data: Dataset) -> None:
    """Raise an error if tasc is not on the clock of the data, and warn if the orbit was fitted to distant dates."""
    check_dates(orbit.fitted, data)
    seconds_after(orbit.tasc, orbit.bare_tasc, data.origin, data.span, data.time_unit, "tasc")


def _require_barycentred(data: Dataset) -> None:
    if data.frame is not None and data.frame not in BARYCENTRIC:
        raise InputError(
            f"A par file needs barycentred times, but their time frame is {data.frame.upper()}. "
            "Barycentre them first, with barycenter or the mission's own tool."
        )
    if data.origin.mjdref is None:
        raise InputError(f"A par file needs dates: give the times an MJDREF{either(', or pass them as a Time', '')}.")
    if data.frame is None:
        warn(
            "The data do not say whether they are barycentred (TDB alone does not mean that), and a par file needs "
            f"them to be. If they are, {setting_timeref('solarsystem')}."
        )
