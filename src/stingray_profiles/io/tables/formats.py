"""The readers that turn a text, QDP, ECSV, IPAC, VOTable, Parquet or FITS table into a `Sheet`."""

from __future__ import annotations

import re
import warnings
from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.time import Time
from astropy.utils.exceptions import AstropyWarning

from ..._base import Array, InputError
from ..._quiet import own_filters
from ..._types import Column, Unit, Values
from ...inputs.gti import intersection
from ...inputs.tables.choice import Asked
from ...inputs.tables.sheet import Sheet
from ...inputs.units import exact, long_double
from ..fits_file import TimeSystem, column, good_time, gti_tables, is_fits, keywords, names_of, open_fits, tables_of
from ..text import head, lines_of
from . import delimited, qdp
from .photometry import interpret

if TYPE_CHECKING:
    from astropy.timeseries import TimeSeries
    from stingray import EventList


def identify(path: Path) -> bool:
    return True


def read(
    path: Path,
    time: Column | None = None,
    flux: Column | None = None,
    error: Column | bool | None = None,
    weights: Column | None = None,
    time_unit: Unit | str | None = None,
    band: str | int | None = None,
    quality: bool = True,
    groups: Column | None = None,
    flux_unit: Unit | str | None = None,
    star: str | None = None,
) -> TimeSeries | EventList:
    asked = Asked(**{name: value for name, value in locals().items() if name != "path"})
    if head(path, 4) == b"PAR1":
        if not find_spec("pyarrow"):
            raise ImportError(f"{path} is a Parquet file, which needs pyarrow: pip install pyarrow.")
        return interpret(path, _through_astropy(path, "parquet"), asked)
    return interpret(path, _from_fits(path) if is_fits(path) else _from_text(path, flux is not None), asked)


def _from_fits(path: Path) -> Sheet:
    with open_fits(path) as hdus:
        intervals = gti_tables(hdus)
        if (hdu := next((hdu for hdu in tables_of(hdus) if hdu not in intervals), None)) is None:
            raise InputError("There are no data: the FITS file holds no table.")
        system, found = TimeSystem((hdu.header, hdus[0].header)), {name: column(hdu, name) for name in names_of(hdu)}
        units = {name: hdu.columns[name].unit or "" for name in found}
        for name, values in found.items():
            if values.ndim == 2 and values.shape[1] == 2 and units[name] == "d":  # how astropy writes a Time
                found[name] = Time(*values.T, format="jd", scale=system.scale or "utc")
        gti = intersection([good_time(table, system) for table in intervals]) if intervals else None
        return Sheet(
            found,
            units,
            keywords(system.headers),
            time_unit=system.unit if system.get("TIMEUNIT") or system.get("MJDREF") or intervals else None,
            mjdref=system.mjdref,
            zero=system.zero,
            scale=system.scale,
            frame=system.frame if system.get("TIMEREF") or system.get("TREFPOS") == "BARYCENTER" else None,
            gti=None if gti is None else gti - long_double(system.zero),
        )


def _from_text(path: Path, columns_given: bool) -> Sheet:
    lines = lines_of(path)
    start = next((text.strip() for text in lines if text.strip()), "")
    if start.startswith("# %ECSV"):
        return _through_astropy(lines, "ascii.ecsv")
    if start.startswith("<") and "VOTABLE" in "".join(lines[:20]):
        return _through_astropy(path, "votable")
    if (
        any(re.fullmatch(r"\|.*\|", text.strip()) for text in lines[:300])
        and start[0] in "\\|"
        and lines[-2:][0][:1] != "|"
    ):
        return _through_astropy(lines, "ascii.ipac")
    cells = qdp.parse(lines) if qdp.is_qdp(lines, path.suffix) else delimited.parse(lines, columns_given)
    bracketed = {name: unit[1] for name in cells.columns if (unit := re.search(r"[(\[]([^\d].*)[)\]]$", name))}
    stated = (re.fullmatch(r"#\s*(\w+)\s*=\s*(.*?)\s*", text) for text in lines[:100])
    header = {found[1].upper(): found[2] for found in stated if found}
    return Sheet(cells.columns, bracketed | cells.units, header, cells)


def _through_astropy(source: Path | list[str], kind: str) -> Sheet:
    from astropy.table import Table

    try:
        with own_filters():
            warnings.simplefilter("ignore", AstropyWarning)
            warnings.filterwarnings("ignore", "No table::len")
            table = Table.read(source, format=kind)
    except Exception as problem:  # astropy lets the errors of YAML, XML and NumPy through as they are
        raise InputError(f"The file is not valid {kind.removeprefix('ascii.').upper()}: {problem}") from None
    found = {name: values if isinstance(values, Time) else _plain(values) for name, values in table.columns.items()}
    units = {name: str(getattr(values, "unit", None) or "") for name, values in table.columns.items()}
    header = {str(key).upper(): str(value) for key, value in table.meta.items() if isinstance(value, str)}
    sheet, gti = Sheet(found, units, header, frame=header.get("TIMEREF", "").lower() or None), table.meta.get("gti")
    if "mjdref" not in table.meta:
        return replace(sheet, gti=None if gti is None or isinstance(gti, Time) else _seconds(gti))
    # A table with "mjdref" in its metadata was written by Stingray, so its times are in seconds.
    mjdref, scale = exact(table.meta["mjdref"] or 0) or None, header.get("TIMESYS", "").lower() or None
    return replace(sheet, time_unit=u.s, mjdref=mjdref, scale=scale, gti=None if gti is None else _seconds(gti))


def _seconds(gti: Values) -> Array:
    return np.asarray(gti.to_value(u.s) if isinstance(gti, u.Quantity) else gti, np.longdouble).reshape(-1, 2)


def _plain(values: Values) -> Array:
    array, mask = np.asarray(values), np.ma.getmask(values)
    return np.where(mask, np.nan if array.dtype.kind in "fiub" else "", array) if np.any(mask) else array
