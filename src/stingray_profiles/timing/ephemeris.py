"""The public `Ephemeris` class, which gives the pulse phase as a function of time."""

import math
from dataclasses import FrozenInstanceError, replace
from fractions import Fraction
from typing import Self, TypeAlias, TypeVar

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError
from .._spelling import keyword
from .._types import Data, Epoch, FilePath, Frequency, Row, Scalar
from ..inputs import Photons
from ..inputs.adapters import take_apart
from ..inputs.clock import Instant, is_bare, split_times
from ..inputs.units import DisplayUnits, display_units, exact_scalar, seconds_in, unit_of
from ..kernels.jit import UNWEIGHTED
from .orbit import Orbit, OrbitLike, elements_of, orbit_of
from .par import TimingModel
from .par_orbit import orbit_in
from .rotation import Rotation
from .rows import is_row, rotation_of_row


class Ephemeris:
    """A frequency and its derivatives at an epoch. It cannot be changed once made.

    phase = phase0 + f (t − epoch) + ḟ (t − epoch)²/2 + …, in cycles. The numbers are kept exactly,
    so an epoch decades from the data costs no precision.

    Parameters
    ----------
    frequency : float, Quantity or str
        A plain number is in Hz, and a Quantity of time is a period. A string keeps more digits than a float.
    *derivatives : float or Quantity
        The time derivatives of the frequency. Plain numbers are in Hz/s, Hz/s², …
    epoch : Time, float or Quantity, optional
        A date, or seconds on the data's clock. The default is the middle of the data that are folded,
        and the results record which epoch that was.
    phase0 : float
        The phase at the epoch, in cycles.
    orbit : Orbit or path-like, optional
        A binary orbit, or a par file from which only the orbit is read. t is then the time minus the orbital delay.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> ephemeris = sp.Ephemeris(2.0, -1e-3, epoch=0.0)
    >>> ephemeris.phase([0.0, 0.1, 10.0]).round(4)
    array([0.  , 0.2 , 0.95])
    >>> print(ephemeris.at(100.0).frequency)
    1.9 Hz
    """

    _rotation: Rotation

    def __init__(
        self,
        frequency: Frequency,
        *derivatives: Scalar,
        epoch: Epoch | None = None,
        phase0: float = 0.0,
        orbit: OrbitLike | None = None,
    ) -> None:
        units = display_units(frequency, "frequency")
        first = _positive(frequency, 1 if units.asked_as_period else -1)
        if not units.in_seconds and any(unit_of(d) is None and d for d in derivatives):
            raise InputError(f"A derivative without a unit is ambiguous beside a frequency in {units.frequency}.")
        rest = (exact_scalar(d, -2 - order, f"derivative {order + 1}") for order, d in enumerate(derivatives))
        terms = exact_scalar(phase0, 0, "phase0"), 1 / first if units.asked_as_period else first, *rest
        vars(self)["_rotation"] = Rotation(
            terms, None if epoch is None else Instant.of(epoch), units, is_bare(epoch), orbit=elements_of(orbit)
        )

    @classmethod
    def from_period(
        cls, period: Scalar, *derivatives: Scalar, epoch: Epoch | None = None, orbit: OrbitLike | None = None
    ) -> Self:
        """Create an ephemeris from a period and its derivatives, converted to as many frequency derivatives.

        Parameters
        ----------
        period : float or Quantity
            The period at the epoch. A plain number is in seconds.
        *derivatives : float or Quantity
            The time derivatives of the period. Plain numbers are in s/s, s/s², …
        epoch : Time, float or Quantity, optional
            The time at which the period holds and the phase is zero.
        orbit : Orbit or path-like, optional
            The pulsar's orbit, or a par file that has one.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.Ephemeris.from_period(0.5, 1e-6).derivatives
        (<Quantity -4.e-06 Hz / s>,)
        """
        given = [_positive(period, 1)]
        given += [exact_scalar(d, -order, f"derivative {order + 1}") for order, d in enumerate(derivatives)]
        terms = [1 / given[0]]
        for n in range(1, len(given)):  # Leibniz's rule is applied to frequency × period = 1.
            terms.append(-terms[0] * sum(math.comb(n, j) * terms[j] * given[n - j] for j in range(n) if given[n - j]))
        unit = unit_of(period)
        units = DisplayUnits(unit or u.s, bare=unit is None, asked_as_period=True)
        at = None if epoch is None else Instant.of(epoch)
        return _wrapped(cls, Rotation((Fraction(0), *terms), at, units, is_bare(epoch), orbit=elements_of(orbit)))

    @classmethod
    def from_par(cls, path: FilePath) -> Self:
        """Create an ephemeris from a timing model, with its orbit and glitches, using PINT (the extra ``timing``).

        It applies to barycentred data only, and needs no network. `frequency` and `derivatives` are
        the spin terms of the file, with any glitches before the epoch; phases come from the whole model.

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
        return _wrapped(
            cls, replace(rotation_of(cls(*model.spin, epoch=model.epoch)), model=model, units=DisplayUnits())
        )

    @classmethod
    def from_row(cls, row: Row) -> Self:
        """Create an ephemeris from a row of a candidate table, with its epoch and orbit.

        A row can also be passed directly wherever an ephemeris is expected.

        Parameters
        ----------
        row : astropy.table.Row
            A row of the table from any search, even one that was saved as FITS, ECSV or CSV and read back.

        Examples
        --------
        >>> import numpy as np
        >>> import stingray_profiles as sp
        >>> times = np.arange(300) / 1.25 + np.random.default_rng(0).normal(0, 0.2, 300)
        >>> print(f"{sp.Ephemeris.from_row(sp.find_candidates(times, 1.0, 1.5)[0]).period:.2f}")
        0.80 s
        """
        return _wrapped(cls, rotation_of_row(row))

    @property
    def frequency(self) -> u.Quantity:
        """The frequency at the epoch."""
        return self._rotation.term(0)

    @property
    def period(self) -> u.Quantity:
        """The period at the epoch."""
        return float(1 / self._rotation.spin[1] / seconds_in(self._rotation.units.period)) * self._rotation.units.period

    @property
    def derivatives(self) -> tuple[u.Quantity, ...]:
        """The derivatives of the frequency at the epoch."""
        return tuple(self._rotation.term(order) for order in range(1, len(self._rotation.spin) - 1))

    @property
    def fdot(self) -> u.Quantity:
        """The first derivative of the frequency, or zero if there is none."""
        return self.derivatives[0] if self.derivatives else self._rotation.units.restore(0.0, 1)

    @property
    def orbit(self) -> Orbit | None:
        """The binary orbit, or None. For a timing model, this is the Keplerian part of its orbit."""
        rotation = self._rotation
        elements = rotation.orbit if rotation.model is None else orbit_in(rotation.model.text)[0]
        return None if elements is None else orbit_of(elements)

    @property
    def epoch(self) -> Time | u.Quantity | None:
        """The epoch: a Time if its date and scale are known, else a Quantity on the data's clock; None if unset."""
        return None if self._rotation.epoch is None else self._rotation.epoch.show(self._rotation.units.clock)

    @property
    def phase0(self) -> float:
        """The phase at the epoch, in cycles."""
        phase = self._rotation.spin[0]
        return float(phase - round(phase - self._rotation.terms[0]))

    def phase(self, data: Data) -> Array:
        """Return the phase of every point, in cycles from 0 to 1.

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
        outline = Photons(
            time=ends - middle, weight=UNWEIGHTED, origin=times.origin + middle, gti=np.empty((0, 2)),
            time_unit=parts.unit or times.unit, frame=parts.frame,
        )  # fmt: skip
        low = UNWEIGHTED if times.low is None else times.low[finite]
        phase[finite] = self._rotation.checked_against(outline).cycles(times.origin, time, low)[1]
        return phase[()]

    def at(self, epoch: Epoch) -> Self:
        """Return an ephemeris that gives the same phases but is referred to another epoch.

        Its frequency and derivatives include the glitches that came before that epoch.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> sp.Ephemeris(1.0, epoch=0.0).at(10.25).phase0
        0.25
        """
        if self._rotation.epoch is None:
            raise InputError(f"This ephemeris has no epoch to move from. Give it one with {keyword('epoch')}.")
        target = Instant.of(epoch)
        # Dates are compared in the ephemeris's own time scale, in which its frequency is defined.
        elapsed = target.since(self._rotation.epoch)
        bare = self._rotation.bare_epoch and is_bare(epoch)
        terms, moved = self._rotation.terms_after(elapsed), self._rotation.epoch + elapsed
        return _wrapped(type(self), replace(self._rotation, terms=terms, epoch=moved, bare_epoch=bare))

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError("An Ephemeris cannot be changed.")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError("An Ephemeris cannot be changed.")

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Ephemeris):
            return NotImplemented
        return self._rotation == rotation_of(other)

    def __hash__(self) -> int:
        return hash(self._rotation)

    def __repr__(self) -> str:
        fields = [f"{term:.15g}" for term in (self.frequency, *self.derivatives)]
        fields += [f"epoch={self._rotation.epoch.describe(self._rotation.units.clock)}"] if self._rotation.epoch else []
        fields += [f"phase0={self.phase0:.6g}"] if self.phase0 else []
        fields += [f"orbit={self.orbit}"] if self._rotation.orbit else []
        fields += ["with glitches"] if self._rotation.glitches else []
        return f"Ephemeris({', '.join(fields + (['with a timing model'] if self._rotation.model else []))})"


# An ephemeris may be given as an Ephemeris, a row of a candidate table, a frequency or a period.
EphemerisLike: TypeAlias = Ephemeris | Row | Frequency
_Kind = TypeVar("_Kind", bound=Ephemeris)


def rotation_of(value: EphemerisLike) -> Rotation:
    """Return the `Rotation` that does the arithmetic of an ephemeris, for use in the rest of the package."""
    return vars(as_ephemeris(value))["_rotation"]


def ephemeris_of(rotation: Rotation) -> Ephemeris:
    return _wrapped(Ephemeris, rotation)


def _wrapped(cls: type[_Kind], rotation: Rotation) -> _Kind:
    made = object.__new__(cls)
    vars(made)["_rotation"] = rotation
    return made


def as_ephemeris(value: EphemerisLike) -> Ephemeris:
    """Convert a row of a candidate table, a frequency or a period to an Ephemeris, unless it is one already."""
    if isinstance(value, Ephemeris):
        return value
    return Ephemeris.from_row(value) if is_row(value) else Ephemeris(value)


def _positive(value: Scalar, power: int) -> Fraction:
    name = "period" if power > 0 else "frequency"
    number = exact_scalar(value, power, name)
    if number <= 0:
        raise InputError(f"The {name} must be positive and finite, not {value}.")
    return number
