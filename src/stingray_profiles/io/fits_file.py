"""Functions that open FITS files safely and interpret their time keywords."""

from __future__ import annotations

import re
import warnings
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING, Any

import astropy.units as u
import numpy as np
from astropy.time import Time
from astropy.utils.exceptions import AstropyWarning

from .._base import Array, InputError
from .._quiet import own_filters
from .._types import Unit
from ..inputs import columns
from ..inputs.clock import DAY, MJD_ZERO
from ..inputs.gti import merged
from ..inputs.units import exact, long_double, seconds_in, unit_from
from .text import head

if TYPE_CHECKING:
    from astropy.coordinates import BaseCoordinateFrame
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
_PRODUCT_KEYWORDS = (
    "TELESCOP INSTRUME ORIGIN CREATOR MJDREF MJDREFI BJDREF BJDREFI BARYERR OBJECT".split()
)  # These header keywords identify the product that a file holds.


def is_fits(path: Path) -> bool:
    return head(path, 9) == b"SIMPLE  ="


@contextmanager
def open_fits(path: Path) -> Iterator[HDUList]:
    """Open a FITS file and yield its HDUs. Astropy's errors about a damaged file are raised as `InputError`."""
    from astropy.io import fits

    with own_filters():
        warnings.simplefilter("ignore", AstropyWarning)
        try:
            with open(path, "rb") as file:
                # Gzip compresses by a factor of at most about 1000, which bounds the size of the data.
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


def holds(path: Path, table: Callable[[HDUList], BinTableHDU | None]) -> bool:
    """Return whether a file is FITS and the function `table` finds a table in it."""
    if not is_fits(path):
        return False
    with open_fits(path) as hdus:
        return table(hdus) is not None


def tables_of(hdus: HDUList) -> list[BinTableHDU]:
    from astropy.io import fits

    return [hdu for hdu in hdus if isinstance(hdu, fits.BinTableHDU | fits.TableHDU)]


def names_of(hdu: BinTableHDU) -> list[str]:
    return list(hdu.columns.names)


def column(hdu: BinTableHDU, name: str) -> Array:
    """Return a copy of a column that outlives the file, in native byte order and with NaN for null integers."""
    values = np.asarray(hdu.data[name])
    values = values.astype(values.dtype.newbyteorder("="))
    own = hdu.columns[name]
    if not isinstance(own.null, int) or own.format[-1:] not in "BIJK":
        return values
    null = values == own.null * (own.bscale or 1) + (own.bzero or 0)  # TNULL is the value before scaling
    return np.where(null, np.nan, values) if null.any() else values


def keywords(headers: tuple[Header, ...]) -> dict[str, str]:
    """Return the keywords that identify the product, as text. Earlier headers take precedence over later ones."""
    return {key: str(header[key]) for header in headers[::-1] for key in _PRODUCT_KEYWORDS if key in header}


def _time_unit_from(text: str | None) -> Unit | None:
    unit = u.day if re.search("jd", text or "", re.I) else unit_from(text)
    return unit if unit is not None and unit.is_equivalent(u.s) else None


@dataclass(frozen=True)
class TimeSystem:
    """The time keywords of one extension. A keyword that its header lacks is looked up in the later `headers`."""

    headers: tuple[Header, ...]

    def get(self, key: str, default: object = None) -> Any:
        return next((header[key] for header in self.headers if header.get(key) not in (None, "")), default)

    def exact(self, whole: str, *parts: str) -> Fraction | None:
        """Return the value of a keyword, or of its integer and fractional pair, with every digit on the cards."""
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
            if (value := self.exact(name, f"{name}I", f"{name}F")) is not None:
                return value - zero
        if isinstance(date := self.get("DATEREF"), str):  # the FITS standard's alternative to MJDREF
            reference = Time(date, scale="tai")
            return exact(reference.jd1) + exact(reference.jd2) - MJD_ZERO
        return None if self.tjd is None else Fraction(int(self.tjd) + 40000)

    @property
    def tjd(self) -> Fraction | None:
        """The time zero of an XRONOS light curve, or None for other files.

        XRONOS writes it as a truncated Julian date, whatever MJDREF is.
        """
        zero = self.exact("TIMEZERO", "TIMEZERI", "TIMEZERF")
        xronos = self.get("TIMEZERI") is not None and self.get("TIMESYS", "TJD") == "TJD"
        return zero if xronos and self.unit == u.day else None

    @property
    def unit(self) -> Unit:
        """The unit of the time keywords, from TIMEUNIT (seconds by default)."""
        return _time_unit_from(self.get("TIMEUNIT", "s")) or u.Unit(self.get("TIMEUNIT"))

    @property
    def zero(self) -> Fraction:
        """The time offset (TIMEZERO, or the FITS standard's TIMEOFFS), in seconds from `mjdref`."""
        if self.tjd is not None:
            return (self.tjd + 40000 - (self.mjdref or 0)) * DAY
        return (self.exact("TIMEZERO", "TIMEZERI", "TIMEZERF") or self.exact("TIMEOFFS") or 0) * seconds_in(self.unit)

    @property
    def step(self) -> float:
        """The time resolution or bin width (TIMEDEL), in seconds."""
        return float(self.get("TIMEDEL", 0)) * float(seconds_in(self.unit))

    @property
    def frame_time(self) -> float:
        """The time between CCD frames in seconds, or 0 if not stated. XMM-Newton states it in whole milliseconds."""
        return float(self.get("FRMTIME", 0)) / 1000

    @property
    def to_centre(self) -> float:
        """The offset from a time stamp to the middle of its bin, in units of the bin width."""
        return 0.5 - float(self.get("TIMEPIXR", 0.5))

    @property
    def scale(self) -> str | None:
        return str(self.get("TIMESYS", "")).lower() or None

    @property
    def frame(self) -> str | None:
        """The reference frame of the times, in lower case, or None if it is unknown.

        OGIP's default is the observatory ("local"). No observatory clock keeps TDB or TCB, so that default is not
        applied to times in those scales.
        """
        default = "" if self.scale in ("tdb", "tcb") else "local"
        return str(self.get("TIMEREF", self.get("TREFPOS", default))).lower() or None

    @property
    def sky_frame(self) -> BaseCoordinateFrame | None:
        """The celestial frame of the positions, with the FITS standard's defaults.

        It is None for ICRS and for FK5 at J2000, which are treated as the same frame.
        """
        stated = re.search(r"\d{4}\.?\d*", str(self.get("EQUINOX", "")))
        name = str(self.get("RADESYS", self.get("RADECSYS", ""))).upper()
        equinox = float(stated[0]) if stated else 1950.0 if name.startswith("FK4") else 2000.0
        name = name or ("FK4" if equinox < 1984 else "FK5")
        if not name.startswith("FK") or (name, equinox) == ("FK5", 2000):
            return None
        from astropy.coordinates import FK4, FK5, FK4NoETerms

        kind = {"FK4": FK4, "FK4-NO-E": FK4NoETerms}.get(name, FK5)
        return kind(equinox=Time(equinox, format="jyear" if kind is FK5 else "byear"))

    def scale_of(self, hdu: BinTableHDU, name: str) -> np.longdouble:
        """Return the number of seconds in one unit of a column.

        A column unit that is not a unit of time is taken to be the writer's mistake, and `unit` is used instead.
        """
        return long_double(seconds_in(_time_unit_from(hdu.columns[name].unit) or self.unit))

    def seconds(self, hdu: BinTableHDU, name: str) -> Array:
        """Return a column in seconds from `mjdref`, as long doubles like Stingray's times."""
        values = column(hdu, name)
        if values.ndim != 1 or values.dtype.kind not in "fiu":
            raise InputError(f"The column {name!r} does not hold one number in each row.")
        return values.astype(np.longdouble) * self.scale_of(hdu, name) + long_double(self.zero)

    def rounding(self, hdu: BinTableHDU, name: str) -> float:
        """Return the spacing in seconds of the largest times that a float32 column holds, or 0 for other columns."""
        values = hdu.data[name]
        coarse = values.dtype.kind == "f" and values.dtype.itemsize < 8 and np.isfinite(values).any()
        return float(np.spacing(np.nanmax(np.abs(values))) * self.scale_of(hdu, name)) if coarse else 0.0

    def _position(self, *kinds: str) -> tuple[float, float] | None:
        """Return the first RA and Dec among these kinds of keyword that the headers have, in ICRS degrees."""
        pairs = ((self.get(f"RA_{kind}"), self.get(f"DEC_{kind}")) for kind in kinds)
        found = next((pair for pair in pairs if all(type(each) in (int, float) for each in pair) and any(pair)), None)
        if found is None or abs(found[1]) > 90 or self.sky_frame is None:
            return found
        from astropy.coordinates import SkyCoord

        moved = SkyCoord(*found, unit="deg", frame=self.sky_frame).icrs
        return float(moved.ra.deg), float(moved.dec.deg)

    def label(self, data: StingrayTimeseries, time: str) -> str:
        """Set a column's time system and the observation's details on a Stingray object, and return a description."""
        barycentred = "bary" in time.lower() or time.upper() == "TDB"
        data.timesys, data.timeref = ("tdb", "solarsystem") if barycentred else (self.scale, self.frame)
        data.mjdref, data.header = long_double(self.mjdref or Fraction(0)), self.headers[0].tostring(sep="\n")
        data.mission, data.instr = self.get("TELESCOP"), self.get("INSTRUME")
        data.target, data.pointing = self._position("OBJ", "TARG"), self._position("PNT", "NOM")
        data.detnam, data.object = self.get("DETNAM"), self.get("OBJECT")
        data.time_error = float(self.get("BARYERR", 0.0))
        origin = "" if self.mjdref is None else f" from MJD {float(self.mjdref):.6f}"
        return (
            f"time {time!r} (s{origin}, {(data.timesys or 'unstated').upper()}, {(data.timeref or 'no frame').upper()})"
        )


def gti_tables(hdus: HDUList) -> list[BinTableHDU]:
    """Return the GTI tables that hold intervals. Others, such as Insight-HXMT's GTIDesc, only describe those tables."""
    named = (hdu for hdu in tables_of(hdus) if "GTI" in f"{hdu.name} {hdu.header.get('HDUCLAS1')}".upper())
    return [hdu for hdu in named if any(name.upper() in ("START", "STOP") for name in names_of(hdu))]


def good_time(hdu: BinTableHDU, data: TimeSystem) -> Array:
    """Return the good time intervals of one GTI table, in seconds from the MJDREF of the data."""
    own = TimeSystem((hdu.header, *data.headers)) if data.tjd is None else TimeSystem((hdu.header,))
    edges = np.column_stack([own.seconds(hdu, columns.named(names_of(hdu), end, "a GTI")) for end in ("START", "STOP")])
    if not np.isfinite(edges).all() or np.any(edges[:, 1] < edges[:, 0]):
        raise InputError(f"The GTI table {hdu.name!r} holds NaN, or intervals that stop before they start.")
    # Writers round MJDREF differently from one extension to the next; a real change is far larger.
    offset = (own.mjdref - data.mjdref) * DAY if own.mjdref and data.mjdref else Fraction(0)
    return merged(edges + (long_double(offset) if abs(offset) > 1e-3 else 0))
