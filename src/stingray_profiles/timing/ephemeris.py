"""Phase as a function of time."""

import math
from dataclasses import FrozenInstanceError
from fractions import Fraction
from os import PathLike
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError, warn
from ..inputs import Dataset
from ..inputs.adapters import take_apart
from ..inputs.clock import Instant, split_times
from ..inputs.dataset import BARYCENTRIC, seconds_after
from ..inputs.units import DisplayUnits, display_units, exact, exact_scalar, seconds_in, unit_of
from ..kernels.intervals import split_intervals
from ..kernels.jit import UNWEIGHTED
from ..kernels.times import polynomial_phase
from .par import TimingModel


class Ephemeris:
    """A frequency and its derivatives at an epoch. It cannot be changed once made.

    phase = phase0 + f (t − epoch) + ḟ (t − epoch)²/2 + …, in cycles. The numbers are kept exactly,
    so an epoch decades from the data costs no precision.

    Parameters
    ----------
    frequency : float, Quantity or str
        In Hz if bare; a Quantity of time is a period. A string keeps more digits than a float.
    *derivatives : float or Quantity
        Of the frequency; in Hz/s, Hz/s², … if bare.
    epoch : Time, float or Quantity, optional
        A date, or seconds on the data's clock. By default the middle of whatever data are folded;
        results record which epoch that was.
    phase0 : float
        The phase at the epoch, in cycles.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> ephemeris = sp.Ephemeris(2.0, -1e-3, epoch=0.0)
    >>> ephemeris.phase([0.0, 0.1, 10.0]).round(4)
    array([0.  , 0.2 , 0.95])
    >>> print(ephemeris.at(100.0).frequency)
    1.9 Hz
    """

    _terms: tuple[Fraction, ...]  # phase, frequency, fdot, … in SI
    _epoch: Instant | None
    _bare_epoch: bool
    _units: DisplayUnits
    _model: TimingModel | None

    def __init__(self, frequency: Any, *derivatives: Any, epoch: Any = None, phase0: float = 0.0) -> None:
        units = display_units(frequency, "frequency")
        first = _positive(frequency, 1 if units.asked_as_period else -1)
        if not units.in_seconds and any(unit_of(d) is None and d for d in derivatives):
            raise InputError(f"A derivative without a unit is ambiguous beside a frequency in {units.frequency}.")
        rest = (exact_scalar(d, -2 - order, f"derivative {order + 1}") for order, d in enumerate(derivatives))
        vars(self).update(
            _terms=(exact_scalar(phase0, 0, "phase0"), 1 / first if units.asked_as_period else first, *rest),
            _epoch=None if epoch is None else Instant.of(epoch),
            _bare_epoch=is_bare(epoch),
            _units=units,
            _model=None,
        )

    @classmethod
    def from_period(cls, period: Any, *derivatives: Any, epoch: Any = None) -> "Ephemeris":
        """From a period and its derivatives, converted to the same order in frequency.

        Parameters
        ----------
        period : float or Quantity
            In seconds if bare.
        *derivatives : float or Quantity
            Of the period; in s/s, s/s², … if bare.
        epoch : Time, float or Quantity, optional
            As for `Ephemeris`.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.Ephemeris.from_period(0.5, 1e-6).derivatives
        (<Quantity -4.e-06 Hz / s>,)
        """
        given = [_positive(period, 1)]
        given += [exact_scalar(d, -order, f"derivative {order + 1}") for order, d in enumerate(derivatives)]
        terms = [1 / given[0]]
        for n in range(1, len(given)):  # Leibniz's rule on frequency × period = 1
            terms.append(-sum(math.comb(n, j) * terms[j] * given[n - j] for j in range(n)) / given[0])
        unit = unit_of(period)
        units = DisplayUnits(unit or u.s, bare=unit is None, asked_as_period=True)
        return cls(*terms, epoch=epoch)._replace(_units=units)

    @classmethod
    def from_par(cls, path: str | PathLike[str]) -> "Ephemeris":
        """From a timing model, with its orbit and glitches, through PINT (the extra ``timing``).

        It applies to barycentred data only, and needs no network. `frequency` and `derivatives` are
        the spin terms of the file; phases come from the whole model.

        Parameters
        ----------
        path : path-like
            A par file, in TDB or TCB units.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> with open("pulsar.par", "w") as file:
        ...     _ = file.write("PSR J0000+00\\nRAJ 0:0:0\\nDECJ 0:0:0\\nF0 30\\nPEPOCH 58000\\nUNITS TDB\\n")
        >>> print(sp.Ephemeris.from_par("pulsar.par").frequency)
        30.0 Hz
        """
        model = TimingModel.read(path)
        return cls(*model.spin, epoch=model.epoch)._replace(_model=model, _units=DisplayUnits())

    @property
    def frequency(self) -> u.Quantity:
        """The frequency at the epoch."""
        return self._term(0)

    @property
    def period(self) -> u.Quantity:
        """The period at the epoch."""
        return float(1 / self._terms[1] / seconds_in(self._units.period)) * self._units.period

    @property
    def derivatives(self) -> tuple[u.Quantity, ...]:
        """The derivatives of the frequency at the epoch."""
        return tuple(self._term(order) for order in range(1, len(self._terms) - 1))

    @property
    def epoch(self) -> Any:
        """A Time where the date and its scale are known, else a Quantity on the data's clock, or None."""
        return None if self._epoch is None else self._epoch.show(self._units.clock)

    @property
    def phase0(self) -> float:
        """The phase at the epoch, in cycles."""
        return float(self._terms[0])

    def phase(self, data: Any) -> Array:
        """The phase of every point, in cycles from 0 to 1.

        Parameters
        ----------
        data
            Times, or anything that has them. Nothing is sorted or left out; NaN gives NaN.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.Ephemeris(0.25, epoch=0.0).phase([5.0, 2.0])
        array([0.25, 0.5 ])
        """
        parts = take_apart(data, times_only=True)
        times = split_times(parts.time, parts.clock)
        phase, finite = np.full(times.high.shape, np.nan), np.isfinite(times.high)
        if not finite.any():
            raise InputError("There are no data: no time is finite.")
        time = times.high[finite]
        ends = np.array([time.min(), time.max()])
        middle = float(ends.mean())
        outline = Dataset(
            ends - middle, times.origin + middle, np.empty((0, 2)), True, "poisson",
            time_unit=parts.unit or times.unit, frame=parts.frame,
        )  # fmt: skip
        low = UNWEIGHTED if times.low is None else times.low[finite]
        phase[finite] = self._for(outline)._cycles(times.origin, time, low)[1]
        return phase[()]

    def at(self, epoch: Any) -> "Ephemeris":
        """The same rotation, and the same phases, referred to another epoch.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.Ephemeris(1.0, epoch=0.0).at(10.25).phase0
        0.25
        """
        if self._epoch is None:
            raise InputError("This ephemeris has no epoch to move from. Give it one with epoch=.")
        target = Instant.of(epoch)
        # Dates are compared in the ephemeris's own time scale, in which its frequency is defined.
        elapsed = target.since(self._epoch)
        bare = self._bare_epoch and is_bare(epoch)
        return self._replace(_terms=self._terms_after(elapsed), _epoch=self._epoch + elapsed, _bare_epoch=bare)

    def _term(self, order: int) -> u.Quantity:
        return float(self._terms[order + 1] * self._units.scale(order)) * self._units.derivative(order)

    def _replace(self, **fields: Any) -> "Ephemeris":
        other = object.__new__(type(self))
        vars(other).update(vars(self) | fields)
        return other

    def _shifted(self, cycles: Fraction) -> "Ephemeris":
        return self._replace(_terms=((self._terms[0] + cycles) % 1, *self._terms[1:]))

    def _terms_after(self, seconds: Fraction) -> tuple[Fraction, ...]:
        terms = [
            sum(
                (term * seconds**j / math.factorial(j) for j, term in enumerate(self._terms[order:])),
                Fraction(0),
            )
            for order in range(len(self._terms))
        ]
        return (terms[0] % 1, *terms[1:])

    def _for(self, data: Dataset) -> "Ephemeris":
        """Checked against the data, and with an epoch."""
        data.check_bare(self._units, float(self._terms[1]))
        if self._model is not None:
            _require_barycentred(data)
        if self._epoch is None:
            return self._replace(_epoch=data.origin)
        seconds_after(self._epoch, self._bare_epoch, data.origin, data.span, data.time_unit)
        return self

    def _terms_at(self, origin: Instant) -> tuple[Fraction, ...]:
        assert self._epoch is not None
        return self._terms_after(-self._epoch.since(origin))

    def _frequency_at(self, origin: Instant) -> float:
        frequency = float(self._terms_at(origin)[1])
        if frequency <= 0:
            raise InputError(f"The frequency is not positive at the data: {frequency:.6g} Hz. Check the epoch.")
        return frequency

    def _cycles(self, origin: Instant, time: Array, time_low: Array = UNWEIGHTED) -> tuple[Array, Array]:
        """Whole and fractional cycles at seconds from `origin`."""
        terms = [term / math.factorial(order) for order, term in enumerate(self._terms_at(origin))][::-1]
        high = np.array([float(term) for term in terms])
        low = np.array([float(term - exact(rounded)) for term, rounded in zip(terms, high, strict=True)])
        whole, fraction = polynomial_phase(np.ascontiguousarray(time), time_low, high, low)
        if self._model is not None:
            carry, fraction = np.divmod(fraction + self._model.correction(origin, time), 1.0)
            whole, fraction = whole + carry, np.where(fraction < 1, fraction, 0.0)
        return whole, fraction

    def _sweep(self, origin: Instant, start: Array, stop: Array) -> tuple[Array, Array]:
        """The phase at each start, and the cycles from there to the stop."""
        whole, fraction = (part.reshape(2, -1) for part in self._cycles(origin, np.append(start, stop)))
        return fraction[0], (whole[1] - whole[0]) + (fraction[1] - fraction[0])

    def _good_phases(self, data: Dataset) -> tuple[Array, Array, Array]:
        """The good time in pieces of steady frequency: first phase, cycles, and seconds."""
        rates = np.array([float(term) for term in self._terms_at(data.origin)[1:]])
        slope = rates[1:] / [math.factorial(order) for order in range(len(rates) - 1)]
        drift = np.polyval(np.abs(slope[::-1]), np.abs(data.gti).max()) / abs(rates[0])
        change = drift * np.diff(data.gti)[:, 0]
        start, stop = split_intervals(data.gti, change / max(1e-5, change.sum() / 2e4))
        return *self._sweep(data.origin, start, stop), stop - start

    def __setattr__(self, name: str, value: Any) -> None:
        raise FrozenInstanceError("An Ephemeris cannot be changed.")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError("An Ephemeris cannot be changed.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ephemeris):
            return NotImplemented
        return (self._terms, self._epoch, self._model) == (other._terms, other._epoch, other._model)

    def __hash__(self) -> int:
        return hash((self._terms, self._epoch))

    def __repr__(self) -> str:
        fields = [f"{term:.15g}" for term in (self.frequency, *self.derivatives)]
        fields += [f"epoch={self._epoch.describe(self._units.clock)}"] if self._epoch else []
        fields += [f"phase0={self.phase0:.6g}"] if self.phase0 else []
        return f"Ephemeris({', '.join(fields + (['with a timing model'] if self._model else []))})"


def as_ephemeris(value: Any) -> Ephemeris:
    """An Ephemeris from itself, a frequency or a period."""
    return value if isinstance(value, Ephemeris) else Ephemeris(value)


def is_bare(epoch: Any) -> bool:
    """Whether an epoch is a plain number, which is only assumed to be in seconds."""
    return not (epoch is None or isinstance(epoch, Time | Instant | u.Quantity))


def _positive(value: Any, power: int) -> Fraction:
    name = "period" if power > 0 else "frequency"
    number = exact_scalar(value, power, name)
    if number <= 0:
        raise InputError(f"The {name} must be positive and finite, not {value}.")
    return number


def _require_barycentred(data: Dataset) -> None:
    if data.frame is not None and data.frame not in BARYCENTRIC:
        raise InputError(
            f"A par file needs barycentred times, but their time frame is {data.frame.upper()}. "
            "Barycentre them first, for example with barycorr, barycen or gtbary."
        )
    if data.origin.mjdref is None:
        raise InputError("A par file needs dates: give the times an MJDREF, or pass them as a Time.")
    if data.frame is None:
        warn(
            "The data do not say whether they are barycentred (TDB alone does not mean that), and a par file "
            'needs them to be. If they are, set timeref="solarsystem" on them or in their meta.'
        )
