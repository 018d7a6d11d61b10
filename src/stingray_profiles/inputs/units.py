"""Conversion of the user's values and units to frequencies, exact numbers and plain arrays."""

import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction
from functools import lru_cache

import astropy.units as u
import numpy as np

from .._base import Array, InputError
from .._spelling import as_given
from .._types import Scalar, Unit, Values

_MAGNITUDES = (u.mag, u.mmag)
_TIME_UNITS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), u.s) | dict.fromkeys(("d", "day", "days"), u.day)
_NAMED_HERTZ = {u.s: u.Hz, u.ms: u.kHz, u.us: u.MHz, u.ks: u.mHz, u.Ms: u.uHz}


def unit_of(value: object) -> Unit | None:
    """Return the unit of a Quantity or column, or None if it has none."""
    return getattr(value, "unit", None)


def unit_from(text: str | None) -> Unit | None:
    """Return the unit that a text names, allowing for observers' usual spellings, or None if it is not a unit."""
    text = (text or "").strip()
    spelled = re.sub(r"\b(counts|cts)\b", "count", re.sub(r"^e-?(?=/| s)|'electron'", "electron", text), flags=re.I)
    unit = _TIME_UNITS.get(text.lower()) or u.Unit(spelled, parse_strict="silent")
    return None if not re.search("[a-zA-Z]", text) or isinstance(unit, u.UnrecognizedUnit) else unit


MAGNITUDES_IN_A_FRACTION = 2.5 / np.log(10)  # magnitudes per fractional change of the flux, for small changes


def is_magnitude(unit: Unit | None) -> bool:
    """Return whether the unit is a magnitude, so that larger values are fainter."""
    return isinstance(unit, u.MagUnit) or unit in _MAGNITUDES


def difference_unit(unit: Unit | None) -> Unit:
    """Return the unit of an error or an amplitude, which is plain mag for AB and other calibrated magnitudes."""
    return unit.function_unit if isinstance(unit, u.FunctionUnitBase) else unit


def numbers(values: Values, name: str, keep_type: bool = False) -> Array:
    """Return the values as a plain array without a unit, with NaN for masked entries. It may share their memory."""
    if isinstance(values, list | tuple) and values and isinstance(values[0], u.Quantity):
        values = u.Quantity(values)
    mask = getattr(values, "mask", None)
    try:
        array = np.asarray(getattr(values, "unmasked", values))
        if array.dtype.kind not in "fiubO":
            raise TypeError(f"they are of type {array.dtype}")
        if not (keep_type and array.dtype.kind in "fiu"):
            array = array.astype(float, copy=False)
    except (TypeError, ValueError) as error:
        raise InputError(f"The {name} must be real numbers: {error}.") from None
    if mask is not None and not callable(mask) and np.any(mask):
        return np.where(np.asarray(mask), np.nan, array)
    return array


def in_unit(values: Values, unit: Unit | None, name: str, of: str) -> Array:
    """Return the values as plain numbers in `unit`. Values without a unit are taken to be in it already."""
    array, own = numbers(values, name), unit_of(values)
    if own is None or own == unit:
        return array
    try:
        return array * difference_unit(own).to(difference_unit(unit or u.one))
    except (u.UnitsError, ValueError):
        raise InputError(f"The unit of the {name} ({own}) does not match that of the {of} ({unit}).") from None


def exact(value: Scalar | Values) -> Fraction:
    """Return a finite number as an exact fraction."""
    if isinstance(value, str | Decimal | Fraction | int):
        return Fraction(value)
    value = np.asarray(value)[()]
    return Fraction(*value.as_integer_ratio()) if isinstance(value, np.floating) else Fraction(int(value))


def long_double(value: Fraction) -> np.longdouble:
    """Return a fraction as a long double, with as many digits as the platform's long double holds."""
    return np.longdouble(float(value)) + float(value - Fraction(float(value)))


@lru_cache
def seconds_in(unit: Unit) -> Fraction:
    """Return the exact length of a unit of time in seconds: a millisecond is 1/1000, not the nearest double."""
    try:
        return Fraction(f"{unit.to(u.s):.15g}")
    except (u.UnitsError, ValueError):
        raise InputError(f"Expected a unit of time, not '{unit}'.") from None


@dataclass(frozen=True)
class DisplayUnits:
    """The units in which results are shown to the user, all derived from the unit of a period."""

    period: Unit = u.s
    bare: bool = False  # whether no unit was given, so that Hz is only an assumption
    asked_as_period: bool = False

    @property
    def seconds(self) -> float:
        return float(seconds_in(self.period))

    @property
    def clock(self) -> Unit:
        """The unit for an epoch that is not a date."""
        return u.day if self.period == u.day else u.s

    @property
    def frequency(self) -> Unit:
        return self.derivative(0)

    def derivative(self, order: int) -> Unit:
        """Return the unit of the frequency derivative of this order."""
        if self.in_seconds:
            hertz = u.Hz if self.asked_as_period else _NAMED_HERTZ[self.period]
            return hertz / u.s**order if order else hertz
        return self.period ** -(order + 1)

    @property
    def in_seconds(self) -> bool:
        """True if the period's unit is µs, ms, s, ks or Ms, and false for units such as minutes or days."""
        return self.period in _NAMED_HERTZ

    def scale(self, order: int) -> Fraction:
        """Return the factor that converts the frequency derivative of this order from SI to the user's unit."""
        return 1 / exact_scalar(1 * self.derivative(order), -1 - order, "unit")

    def restore(self, hertz: Array | float, order: int = 0) -> u.Quantity:
        """Convert a frequency, or its derivative, from SI to the user's unit."""
        return np.multiply(hertz, float(self.scale(order))) << self.derivative(order)


def display_units(value: object, name: str) -> DisplayUnits:
    """Return the display units of a value, using its unit to tell a frequency from a period."""
    unit = unit_of(value)
    if unit is None:
        return DisplayUnits(bare=True)
    if unit.is_equivalent(u.s):
        return DisplayUnits(unit, asked_as_period=True)
    if unit.is_equivalent(u.Hz):
        period = unit**-1
        return DisplayUnits(next((named for named in (*_NAMED_HERTZ, u.min, u.h, u.d) if named == period), period))
    raise InputError(f"The {name} must have a unit of frequency, or of time for a period, not '{unit}'.")


def hertz(value: Values, name: str) -> tuple[Array, DisplayUnits]:
    """Return frequencies or periods as frequencies in Hz, together with their display units."""
    if isinstance(value, list | tuple) and value and isinstance(value[0], u.Quantity):
        value = u.Quantity(value)
    units, array = display_units(value, name), numbers(value, name)
    for extreme in (array.min(), array.max()) if array.size else ():
        if not 0 < extreme < np.inf:
            raise InputError(f"The {name} must be positive and finite, not {extreme}.")
    if units.asked_as_period:
        return 1 / (array * units.seconds), units
    return array if units.seconds == 1 else array / units.seconds, units


def exact_scalar(value: Scalar, power: int, name: str) -> Fraction:
    """Return one finite number as an exact fraction in units of s**power, which are assumed if it has no unit."""
    if isinstance(value, Fraction):
        return value
    unit, scale = unit_of(value), Fraction(1)
    if unit is not None:
        if not unit.is_equivalent(u.s**power):
            raise InputError(f"The {name} must have a unit like '{u.s**power}', not '{unit}'.")
        # Whichever of the factor and its inverse is above 1 is the round number.
        factor = unit.to(u.s**power)
        scale = Fraction(f"{factor:.15g}") if factor >= 1 else 1 / Fraction(f"{1 / factor:.15g}")
        value = np.asarray(value)[()]
    try:
        return exact(value) if unit is None else exact(value) * scale
    except (TypeError, ValueError, OverflowError):
        raise InputError(f"The {name} must be one finite number, not {as_given(value)}.") from None
