"""The interpretation of a table's time column: its unit, origin, time scale and reference frame."""

import re
from dataclasses import dataclass
from decimal import Decimal
from fractions import Fraction

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..._base import Array, InputError
from ..._spelling import as_given, keyword
from ..._types import Unit
from .. import columns
from ..clock import DAY, MJD_ZERO
from ..layouts.record import Layout, find
from ..units import numbers, seconds_in, unit_from
from .choice import UNKNOWN
from .sheet import Sheet

# Each kind of day count starts from this Julian date.
_ZEROS = {"btjd": Fraction(2457000), "bkjd": Fraction(2454833), "mjd": MJD_ZERO, "jd": Fraction(0)}
_JULIAN_DATES = (2.39e6, 2.48e6)  # This spans 1831 to 2077. Times in seconds seldom all lie in so narrow a range.


class TimeUnitUnknown(InputError):
    """Neither the file nor the options say what unit the times are in."""


@dataclass(frozen=True)
class Stamps:
    """The times of a column as `whole + part` in their own unit, counted from `mjdref` if that is known."""

    whole: Array
    part: Array
    unit: Unit
    mjdref: Fraction | None
    scale: str | None
    frame: str | None
    description: str
    rounding: float = 0.0
    is_inferred: bool = False  # whether the origin came from something other than the column's name or a FITS header

    def dates(self, whole: Array, part: Array) -> Time:
        """Return the astropy dates of the times `whole + part`, which have the unit and origin of this column."""
        unit, (zero_day, zero_rest) = seconds_in(self.unit), divmod(self.mjdref or 0, 1)
        day, rest = np.divmod(whole.astype(float) * unit.numerator, DAY * unit.denominator)
        part = (rest + part.astype(float) * unit.numerator) / (DAY * unit.denominator) + float(zero_rest)
        # astropy's "local" scale is a clock that is not tied to the calendar.
        scale = "local" if self.mjdref is None else self.scale or "tt"
        return Time(day + float(zero_day), part, format="mjd", scale=scale)


def stamps_of(sheet: Sheet, name: str, layout: Layout, given: Unit | str | None, lone: bool) -> Stamps:
    """Read a time column. `lone` is true if the table has no flux, so that it is a list of arrival times."""
    values = sheet.columns[name]
    if not isinstance(values, Time) and values.dtype.kind == "U" and re.match(r"\d{4}-\d\d-\d\d", values[0]):
        try:
            values = Time(np.char.replace(np.char.rstrip(values, "Z"), " ", "T"), scale="utc")
        except ValueError:
            raise InputError(f"The column {name!r} starts with an ISO date, but not every row is one.") from None
    if isinstance(values, Time):
        day, part = numbers(values.jd1, "times") - 2400000.5, numbers(values.jd2, "times")
        mjdref = None if values.scale == "local" else Fraction(0)
        return Stamps(day, part, u.day, mjdref, values.scale, sheet.frame, f"dates, {values.scale.upper()}")

    whole, part = _two_parts(sheet, name)
    known = (whole + part)[np.isfinite(whole + part)]
    if not known.size:
        raise InputError(f"There are no data: the column {name!r} holds no times.")
    if np.abs(known).max() > 1e20:
        raise InputError(f"The column {name!r} holds {np.abs(known).max():.3g}, which cannot be a time.")
    # AAVSO reports state in their header which kind of date the column DATE holds.
    label = sheet.header.get("DATE", "") if name == "DATE" and sheet.cells else name
    label = f"{label} {sheet.units.get(name, '')}".lower()
    layout = layout if find([name], layout.time) else UNKNOWN
    count = given.lower() if isinstance(given, str) and given.lower() in _ZEROS else None
    label = f"{count} {label}" if count in ("btjd", "bkjd") else label
    unit, remark = (u.day, " as given") if count else _unit(sheet, name, label, layout, given, known, lone)

    zero, origin, inferred = None, "", False
    if unit == u.day:
        zero, origin = _origin(label, float(np.median(known))) if count is None else _from_julian(_ZEROS[count])
        inferred = zero is not None and _origin(name.lower(), float(np.median(known)))[0] is None
    if zero is None and sheet.mjdref is not None:
        zero, origin = sheet.mjdref + sheet.zero / DAY, f"from MJD {float(sheet.mjdref):.6f}"
        inferred = "MJDREF" not in "".join(sheet.header) and "BJDREF" not in "".join(sheet.header)
    if zero is None and unit == u.day and (is_julian := _are_julian_dates(known)) | (layout.zero is not None):
        (zero, origin), inferred = _from_julian(Fraction(0 if is_julian else layout.zero or 0)), layout.scale != "tcb"

    key = columns.key(re.sub(r"[(\[\])]", " ", label))
    barycentric = bool(re.match("bjd|bmjd|btjd|bkjd|bary", key) or re.search(r"\b(bjd|btjd|bkjd)", label))
    heliocentric = key.startswith(("hjd", "mhjd", "hmjd"))
    frame = "solarsystem" if barycentric else "heliocentric" if heliocentric else sheet.frame or layout.frame
    named = re.search(r"(?<![a-z])(tdb|tcb|tai|utc|tt)(?![a-z])", label)
    scale = (sheet.scale if sheet.scale in Time.SCALES else None) or (named and named[1]) or layout.scale
    scale = scale or ("tdb" if barycentric else "utc" if ("jd" in key or inferred) and not lone else None)
    description = [f"{unit}{remark}", origin or "origin unknown", zero is not None and scale and scale.upper()]
    coarse = values.dtype.kind == "f" and values.dtype.itemsize < 8
    rounding = float(np.spacing(values.dtype.type(np.abs(known).max()))) * float(seconds_in(unit)) if coarse else 0.0
    return Stamps(
        whole, part, unit, zero, scale, frame, ", ".join(each for each in description if each), rounding, inferred
    )


def _two_parts(sheet: Sheet, name: str) -> tuple[Array, Array]:
    """Return the whole and fractional parts of a column, which together keep more digits than a double."""
    values = sheet.cells.tidy(name) if sheet.cells else sheet.columns[name]
    if values.dtype.kind == "U" and np.char.str_len(values).max() > 16:
        try:
            exact = [Decimal(text) if abs(float(text)) < 1e20 else Decimal("nan") for text in values.tolist()]
        except (ValueError, ArithmeticError):
            raise InputError(f"The column {name!r} does not hold numbers.") from None
        whole, part = np.array([divmod(number, 1) for number in exact], float).T
        return whole, part
    if values.dtype != np.longdouble:
        values = values.astype(float) if sheet.cells else sheet.numbers(name)
    part, whole = np.modf(np.where(np.isfinite(values), values, np.nan))
    return whole.astype(float), part.astype(float)


def _are_julian_dates(values: Array) -> bool:
    return bool(_JULIAN_DATES[0] < values.min() and values.max() < _JULIAN_DATES[1])


def _unit(
    sheet: Sheet, name: str, label: str, layout: Layout, given: Unit | str | None, values: Array, lone: bool
) -> tuple[Unit, str]:
    if given is not None:
        unit = unit_from(given) if isinstance(given, str) else given
        if not isinstance(unit, u.UnitBase) or not unit.is_equivalent(u.s):
            raise InputError(
                f"{keyword('time_unit')} must be 'mjd', 'jd' or a unit of time, such as 'd' or 's', "
                f"not {as_given(given)}."
            )
        return unit, " as given"
    own = sheet.unit(name)
    if own is not None and own.is_equivalent(u.s):
        return own, ""
    if columns.counts_days(name) or "jd" in label:
        return u.day, ""
    if sheet.time_unit is not None:
        return sheet.time_unit, ""
    if layout.days or layout.zero is not None:
        return u.day, ""
    if _are_julian_dates(values) and not lone:
        return u.day, " by their size"
    # Arrival times without a unit are taken as seconds, unless their values could equally be a count of days.
    if lone and (values.min() > 1e7 or values.min() < 0.1 * np.ptp(values)):
        return u.s, " by default, as for arrival times"
    raise TimeUnitUnknown(
        f"The file does not say what unit the times in {name!r} are in. Give {keyword('time_unit')}: 's', 'd', 'mjd' "
        "or 'jd'."
    )


def _from_julian(zero: Fraction) -> tuple[Fraction, str]:
    return zero - MJD_ZERO, {Fraction(0): "JD", MJD_ZERO: "MJD"}.get(zero, f"from JD {float(zero):.1f}")


def _origin(label: str, typical: float) -> tuple[Fraction | None, str]:
    """Return the MJD from which a column counts days, and a description, or (None, "") if it is unknown.

    The origin is deduced from the column's name or unit (`label`) and the size of a `typical` value.
    """
    if offset := re.search(r"j\.?d\W*(?:tdb|utc)?\W*(24\d{5}(\.\d+)?)", label.replace("_", " ")):
        return _from_julian(Fraction(offset[1]))
    if mission := re.search("btjd|bkjd", label):
        return _from_julian(_ZEROS[mission[0]])
    if ("jd" in label or "julian" in label) and 2.3e6 < typical < 2.6e6:
        return _from_julian(Fraction(0))
    return _from_julian(MJD_ZERO) if re.search("mjd|mhjd", label) and 1e4 < typical < 1e5 else (None, "")
