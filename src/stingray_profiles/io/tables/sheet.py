"""A table as it stands in a file, and what its time column means."""

import re
from dataclasses import dataclass, field
from decimal import Decimal
from fractions import Fraction

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..._base import Array, InputError
from ..._types import Unit
from ...inputs import columns
from ...inputs.clock import DAY, MJD_ZERO
from ...inputs.units import numbers, seconds_in
from ..fits_file import unit_from
from .delimited import Cells

# The Julian date at which each mission's count of days is zero.
_ZEROS = {"btjd": Fraction(2457000), "bkjd": Fraction(2454833)}
GAIA_ZERO = Fraction("2455197.5")


class TimeUnitUnknown(InputError):
    """Neither the file nor the options say what unit the times are in."""


@dataclass(frozen=True)
class Stamps:
    """Times as `whole + part` of their unit, from an MJD if that is known."""

    whole: Array
    part: Array
    unit: Unit
    mjdref: Fraction | None
    scale: str | None
    frame: str | None
    description: str
    rounding: float = 0.0


@dataclass(frozen=True)
class Sheet:
    """Columns by name, with whatever the file's header says of their times."""

    columns: dict[str, Array | Time]
    units: dict[str, Unit | None] = field(default_factory=dict)
    cells: Cells | None = None  # if the columns are still text
    time_unit: Unit | None = None
    mjdref: Fraction | None = None
    zero: Fraction = Fraction(0)
    scale: str | None = None
    frame: str | None = None

    def numbers(self, name: str) -> Array:
        """NaN where missing, infinite for a limit."""
        values = numbers(
            self.cells.tidy(name).astype(float) if self.cells else self.columns[name], f"values of {name!r}"
        )
        if values.ndim != 1:
            raise InputError(f"The column {name!r} holds several values in each row.")
        return values

    def filled(self, name: str) -> float:
        """The share of rows that have a value."""
        values = self.columns[name]
        if isinstance(values, Time) or values.dtype.kind not in "fUS":
            return 1.0
        return float(np.mean(np.isfinite(values) if values.dtype.kind == "f" else np.char.str_len(values) > 0))

    def stamps(self, name: str, unit: Unit | str | None, gaia: bool, lone: bool) -> Stamps:
        """Read a time column. `lone` says that it is the only one: a list of arrival times."""
        values, key = self.columns[name], columns.time_key(name)
        if not isinstance(values, Time) and values.dtype.kind == "U" and re.match(r"\d{4}-\d\d-\d\d", values[0]):
            try:
                values = Time(np.char.replace(np.char.rstrip(values, "Z"), " ", "T"), scale="utc")
            except ValueError:
                raise InputError(f"The column {name!r} starts with an ISO date, but not every row is one.") from None
        if isinstance(values, Time):
            day, part = numbers(values.jd1, "times") - 2400000.5, numbers(values.jd2, "times")
            mjdref = None if values.scale == "local" else Fraction(0)
            return Stamps(day, part, u.day, mjdref, values.scale, self.frame, f"dates, {values.scale.upper()}")

        whole, part = self._two_parts(name)
        known = (whole + part)[np.isfinite(whole + part)]
        if not known.size:
            raise InputError(f"There are no data: the column {name!r} holds no times.")
        if np.abs(known).max() > 1e20:
            raise InputError(f"The column {name!r} holds {np.abs(known).max():.3g}, which cannot be a time.")
        barycentric = gaia or key.startswith(("bjd", "bmjd", "btjd", "bkjd", "bary"))
        frame = (
            "solarsystem" if barycentric else "heliocentric" if key.startswith(("hjd", "mhjd", "hmjd")) else self.frame
        )
        unit, remark = self._unit(name, unit, gaia, known if lone else None)
        zero, origin = self._origin(name, gaia, float(np.median(known))) if unit == u.day else (None, "")
        if zero is None and self.mjdref is not None:
            zero, origin = self.mjdref + self.zero / DAY, f"from MJD {float(self.mjdref):.6f}"
        stated = self.scale if self.scale in Time.SCALES else None
        scale = stated or ("tcb" if gaia else "tdb" if barycentric else "utc" if "jd" in key and not lone else None)
        description = ", ".join(
            filter(
                None,
                (f"{unit}{remark}", origin or "origin unknown", None if zero is None else (scale or "").upper()),
            )
        )
        coarse = values.dtype.kind == "f" and values.dtype.itemsize < 8
        rounding = (
            float(np.spacing(values.dtype.type(np.abs(known).max()))) * float(seconds_in(unit)) if coarse else 0.0
        )
        return Stamps(whole, part, unit, zero, scale, frame, description, rounding)

    def _two_parts(self, name: str) -> tuple[Array, Array]:
        """Whole and fractional parts, which between them keep more digits than a double."""
        values = self.cells.tidy(name) if self.cells else self.columns[name]
        if values.dtype.kind == "U" and np.char.str_len(values).max() > 16:
            try:
                exact = [Decimal(text) if abs(float(text)) < 1e20 else Decimal("nan") for text in values.tolist()]
            except (ValueError, ArithmeticError):
                raise InputError(f"The column {name!r} does not hold numbers.") from None
            whole, part = np.array([divmod(number, 1) for number in exact], float).T
            return whole, part
        if values.dtype != np.longdouble:
            values = values.astype(float) if self.cells else self.numbers(name)
        part, whole = np.modf(np.where(np.isfinite(values), values, np.nan))
        return whole.astype(float), part.astype(float)

    def _unit(self, name: str, given: Unit | str | None, gaia: bool, arrivals: Array | None) -> tuple[Unit, str]:
        if given is not None:
            unit = unit_from(given) if isinstance(given, str) else given
            if not isinstance(unit, u.UnitBase) or not unit.is_equivalent(u.s):
                raise InputError(f"time_unit must be a unit of time, such as 'd' or 's', not {given!r}.")
            return unit, " as given"
        own = self.units.get(name)
        if own is not None and own.is_equivalent(u.s):
            return own, ""
        if gaia or columns.counts_days(name) or re.search(r"[(\[].*jd", name.lower()):
            return u.day, ""
        if self.time_unit is not None:
            return self.time_unit, ""
        # Bare arrival times are seconds, unless they could as well be a count of days.
        if arrivals is not None and (arrivals.min() > 1e7 or arrivals.min() < 0.1 * np.ptp(arrivals)):
            return u.s, " as for any bare arrival times"
        raise TimeUnitUnknown(
            f"The file does not say what unit the times in {name!r} are in. Give time_unit= (--time-unit): 'd' or 's'."
        )

    def _origin(self, name: str, gaia: bool, typical: float) -> tuple[Fraction | None, str]:
        """The MJD at which a count of days is zero, if its name and size tell."""
        lower, offset = name.lower(), re.search(r"jd\W*(24\d{5}(\.\d+)?)", name.lower())
        zero = (
            GAIA_ZERO
            if gaia
            else Fraction(offset[1])
            if offset
            else next((_ZEROS[key] for key in _ZEROS if key in lower), None)
        )
        if zero is not None:
            return zero - MJD_ZERO, f"from JD {float(zero):.1f}"
        if ("jd" in lower or "julian" in lower) and 2.3e6 < typical < 2.6e6:
            return -MJD_ZERO, "JD"
        return (Fraction(0), "MJD") if re.search("mjd|mhjd", lower) and 1e4 < typical < 1e5 else (None, "")
