"""The orbit of a pulsar in a binary."""

import math
from dataclasses import FrozenInstanceError
from os import PathLike
from typing import TypeAlias

import astropy.units as u
from astropy.time import Time

from .._base import InputError
from .._spelling import as_given
from .._types import Epoch, FilePath, Scalar
from ..inputs.clock import Instant, is_bare
from ..inputs.units import exact_scalar, unit_of
from .kepler import Elements
from .par_orbit import read_orbit


def light_seconds(asini: Scalar) -> float:
    """Return a projected semi-major axis, given as a time or a length, in light-seconds."""
    if isinstance(asini, u.Quantity) and asini.unit.is_equivalent(u.m):
        asini = asini.to_value(u.lsec)
    return float(exact_scalar(asini, 1, "asini"))


def _radians(omega: Scalar) -> float:
    if isinstance(omega, u.Quantity) and omega.unit.is_equivalent(u.rad):
        return float(exact_scalar(omega.to_value(u.rad), 0, "omega"))
    if abs(angle := float(exact_scalar(omega, 0, "omega"))) > math.tau and unit_of(omega) is None:
        raise InputError(f"An omega without a unit is in radians, and {angle:g} looks like degrees. Use * u.deg.")
    return angle


class Orbit:
    """A Keplerian orbit, for `Ephemeris` and the searches. It cannot be changed once made.

    A circular orbit delays the pulses by asini sin(2π (t − tasc)/period), where t is when they were emitted.

    Parameters
    ----------
    period : float or Quantity
        The orbital period. A plain number is in seconds.
    asini : float or Quantity
        The pulsar's projected semi-major axis, as a length or a light travel time. A plain number is in light-seconds.
    tasc : Time, float or Quantity
        The time of the ascending node: a date, or seconds on the data's clock. Mid-eclipse is a quarter of an orbit
        later. For an eccentric orbit, tasc is T0 − period × omega/2π, as in pulsar timing, where T0 is the time of
        periastron.
    eccentricity : float
    omega : float or Quantity
        The longitude of periastron. A plain number is in radians.

    Examples
    --------
    >>> import astropy.units as u
    >>> import stingray_profiles as sp
    >>> orbit = sp.Orbit(2 * u.hour, 0.05, tasc=0.0)
    >>> sp.Ephemeris(2.0, epoch=0.0, orbit=orbit).phase([0.0, 1800.0]).round(4)
    array([0. , 0.9])
    """

    _elements: Elements

    def __init__(
        self, period: Scalar, asini: Scalar, tasc: Epoch, *, eccentricity: float = 0.0, omega: Scalar = 0.0
    ) -> None:
        vars(self)["_elements"] = Elements(
            float(exact_scalar(period, 1, "orbital period")),
            light_seconds(asini),
            Instant.of(tasc),
            float(exact_scalar(eccentricity, 0, "eccentricity")),
            _radians(omega),
            bare_tasc=is_bare(tasc),
        )

    @property
    def period(self) -> u.Quantity:
        """The orbital period, in seconds."""
        return self._elements.period * u.s

    @property
    def asini(self) -> u.Quantity:
        """The projected semi-major axis, as a light travel time in seconds."""
        return self._elements.asini * u.s

    @property
    def tasc(self) -> Time | u.Quantity:
        """The time of the ascending node: a Time if the date is known, otherwise a Quantity on the data's clock."""
        return self._elements.tasc.show()

    @property
    def eccentricity(self) -> float:
        """The eccentricity, which is 0 for a circular orbit."""
        return self._elements.eccentricity

    @property
    def omega(self) -> u.Quantity:
        """The longitude of periastron."""
        return math.degrees(self._elements.omega) * u.deg

    def __setattr__(self, name: str, value: object) -> None:
        raise FrozenInstanceError("An Orbit cannot be changed.")

    def __delattr__(self, name: str) -> None:
        raise FrozenInstanceError("An Orbit cannot be changed.")

    def __eq__(self, other: object) -> bool:
        return self._elements == elements_of(other) if isinstance(other, Orbit) else NotImplemented

    def __hash__(self) -> int:
        return hash(self._elements)

    def __repr__(self) -> str:
        own = self._elements
        fields = [f"period={self.period:.15g}", f"asini={self.asini:.15g}", f"tasc={own.tasc.describe()}"]
        fields += [f"eccentricity={own.eccentricity:.12g}", f"omega={self.omega:.12g}"] * bool(own.eccentricity)
        return f"Orbit({', '.join(fields + ['changing'] * any(own.rates))})"


# An orbit may be given as an Orbit or as the path of a par file.
OrbitLike: TypeAlias = Orbit | FilePath


def elements_of(orbit: OrbitLike | None) -> Elements | None:
    """Return the `Elements` that do the arithmetic of an orbit, for use in the rest of the package."""
    if isinstance(orbit, str | PathLike):
        return read_orbit(orbit)
    if orbit is not None and not isinstance(orbit, Orbit):
        raise InputError(f"orbit must be an Orbit or the path of a par file, not {as_given(orbit)}.")
    return None if orbit is None else vars(orbit)["_elements"]


def orbit_of(elements: Elements) -> Orbit:
    made = object.__new__(Orbit)
    vars(made)["_elements"] = elements
    return made
