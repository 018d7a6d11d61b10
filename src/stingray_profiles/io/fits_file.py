"""Opening FITS files safely, and the keywords that say what their times mean."""

from __future__ import annotations

import re
import warnings
import zlib
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.utils.exceptions import AstropyWarning

from .._base import Array, InputError
from .._types import Unit
from ..inputs import columns
from ..inputs.clock import DAY, MJD_ZERO
from ..inputs.gti import merged
from ..inputs.units import long_double, seconds_in
from .text import head

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList, Header
    from stingray import StingrayTimeseries

_DAMAGE = (
    OSError,
    EOFError,
    zlib.error,
    ValueError,
    TypeError,
    LookupError,
    AttributeError,
    AssertionError,
)
_TIME_UNITS = dict.fromkeys(("s", "sec", "secs", "second", "seconds"), u.s) | dict.fromkeys(("d", "day", "days"), u.day)


def is_fits(path: Path) -> bool:
    return head(path, 9) == b"SIMPLE  ="


@contextmanager
def open_fits(path: Path) -> Iterator[HDUList]:
    """The HDUs. Whatever astropy raises over a damaged file becomes our error."""
    from astropy.io import fits

    with warnings.catch_warnings():
        warnings.simplefilter("ignore", AstropyWarning)
        try:
            with open(path, "rb") as file:
                # Deflate shrinks by at most about 1000 times.
                room = path.stat().st_size * (1100 if file.read(2) == b"\x1f\x8b" else 1)
                file.seek(0)
                with fits.open(file) as hdus:
                    for hdu in hdus:
                        if (
                            not 0 <= hdu.header.get("TFIELDS", 0) <= 999
                            or not 0 <= hdu.size <= room - hdu.fileinfo()["datLoc"]
                        ):
                            raise InputError(
                                f"Extension {hdu.name!r} is truncated, or its header claims an impossible size."
                            )
                    yield hdus
        except InputError:
            raise
        except (*_DAMAGE, fits.VerifyError) as error:
            raise InputError(f"The FITS file is damaged or truncated: {error}") from error


def tables_of(hdus: HDUList) -> list[BinTableHDU]:
    from astropy.io import fits

    return [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]


def names_of(hdu: BinTableHDU) -> list[str]:
    return list(hdu.columns.names)


def column(hdu: BinTableHDU, name: str) -> Array:
    """A copy in native byte order that outlives the file, with NaN for null integers."""
    values = np.asarray(hdu.data[name])
    values = values.astype(values.dtype.newbyteorder("="))
    null = hdu.columns[name].null
    return np.where(values == null, np.nan, values) if values.dtype.kind in "iu" and np.any(values == null) else values


def unit_from(text: str | None) -> Unit | None:
    """A unit as observers spell it; None if it is not one."""
    text = (text or "").strip()
    spelled = re.sub(r"\b(counts|cts)\b", "count", text.replace("e-/s", "electron/s"), flags=re.I)
    unit = _TIME_UNITS.get(text.lower()) or u.Unit(spelled, parse_strict="silent")
    return None if not re.search("[a-zA-Z]", text) or isinstance(unit, u.UnrecognizedUnit) else unit


@dataclass(frozen=True)
class TimeSystem:
    """The time keywords of one extension, or failing that of the headers behind it."""

    headers: tuple[Header, ...]

    def get(self, key: str, default: object = None) -> Any:
        return next((header[key] for header in self.headers if header.get(key) not in (None, "")), default)

    def _exact(self, whole: str, *parts: str) -> Fraction | None:
        """A keyword, or its integer and fractional pair, with every digit that the cards have."""
        for header in self.headers:
            for keys in (parts, (whole,)):
                if keys and header.get(keys[0]) is not None:
                    cards = (header.cards[key].image.partition("=")[2] for key in keys if key in header)
                    return sum(
                        Fraction(card.split("/")[0].strip(" '").upper().replace("D", "E")) for card in cards
                    ) or Fraction(0)
        return None

    @property
    def mjdref(self) -> Fraction | None:
        for name, zero in (("MJDREF", 0), ("BJDREF", MJD_ZERO), ("JDREF", MJD_ZERO)):
            if (value := self._exact(name, f"{name}I", f"{name}F")) is not None:
                return value - zero
        return None if self.tjd is None else Fraction(int(self.tjd) + 40000)

    @property
    def tjd(self) -> Fraction | None:
        """XRONOS writes the zero of its light curves as a truncated Julian date, whatever MJDREF is."""
        zero = self._exact("TIMEZERO", "TIMEZERI", "TIMEZERF")
        xronos = self.get("TIMEZERI") is not None and self.get("TIMESYS", "TJD") == "TJD"
        return zero if xronos and self.unit == u.day else None

    @property
    def unit(self) -> Unit:
        """Of the keywords."""
        return unit_from(self.get("TIMEUNIT", "s")) or u.Unit(self.get("TIMEUNIT"))

    @property
    def zero(self) -> Fraction:
        """TIMEZERO, in seconds from `mjdref`."""
        if self.tjd is not None:
            return (self.tjd + 40000 - (self.mjdref or 0)) * DAY
        return (self._exact("TIMEZERO", "TIMEZERI", "TIMEZERF") or 0) * seconds_in(self.unit)

    @property
    def step(self) -> float:
        """TIMEDEL, in seconds."""
        return float(self.get("TIMEDEL", 0)) * float(seconds_in(self.unit))

    @property
    def to_centre(self) -> float:
        """From a time stamp to the middle of its bin, in bins."""
        return 0.5 - float(self.get("TIMEPIXR", 0.5))

    @property
    def scale(self) -> str | None:
        return str(self.get("TIMESYS", "")).lower() or None

    @property
    def frame(self) -> str:
        """OGIP's default is the observatory."""
        return str(self.get("TIMEREF", self.get("TREFPOS", "local"))).lower()

    def scale_of(self, hdu: BinTableHDU, name: str) -> np.longdouble:
        """Seconds in one unit of a column."""
        return long_double(seconds_in(unit_from(hdu.columns[name].unit) or self.unit))

    def seconds(self, hdu: BinTableHDU, name: str) -> Array:
        """A column in seconds from `mjdref`, as long doubles, like Stingray's."""
        values = column(hdu, name)
        if values.ndim != 1 or values.dtype.kind not in "fiu":
            raise InputError(f"The column {name!r} does not hold one number in each row.")
        return values.astype(np.longdouble) * self.scale_of(hdu, name) + long_double(self.zero)

    def rounding(self, hdu: BinTableHDU, name: str) -> float:
        """Seconds, if the column is only float32."""
        values = hdu.data[name]
        coarse = values.dtype.kind == "f" and values.dtype.itemsize < 8 and np.isfinite(values).any()
        return float(np.spacing(np.nanmax(np.abs(values))) * self.scale_of(hdu, name)) if coarse else 0.0

    def describe(self, name: str) -> str:
        origin = "" if self.mjdref is None else f" from MJD {float(self.mjdref):.6f}"
        return f"time {name!r} (s{origin}, {(self.scale or 'unstated').upper()}, {self.frame.upper()})"

    def label(self, data: StingrayTimeseries) -> None:
        """Put the time system on a Stingray object."""
        data.mjdref, data.timesys, data.timeref = (
            long_double(self.mjdref or Fraction(0)),
            self.scale,
            self.frame,
        )
        data.mission, data.instr = self.get("TELESCOP"), self.get("INSTRUME")
        data.header = self.headers[0].tostring(sep="\n")


def gti_tables(hdus: HDUList) -> list[BinTableHDU]:
    return [hdu for hdu in tables_of(hdus) if "GTI" in f"{hdu.name} {hdu.header.get('HDUCLAS1')}".upper()]


def good_time(hdu: BinTableHDU, data: TimeSystem) -> Array:
    """One GTI table on the clock of the data."""
    own = TimeSystem((hdu.header, *data.headers)) if data.tjd is None else TimeSystem((hdu.header,))
    edges = np.column_stack([own.seconds(hdu, columns.named(names_of(hdu), end, "a GTI")) for end in ("START", "STOP")])
    if not np.isfinite(edges).all() or np.any(edges[:, 1] < edges[:, 0]):
        raise InputError(f"The GTI table {hdu.name!r} holds NaN, or intervals that stop before they start.")
    # Writers round MJDREF differently from one extension to the next; a real change is far larger.
    offset = (own.mjdref - data.mjdref) * DAY if own.mjdref and data.mjdref else Fraction(0)
    return merged(edges + (long_double(offset) if abs(offset) > 1e-3 else 0))
