"""Tables in text, ECSV, IPAC, VOTable or FITS (Kepler, K2 and TESS among them), into one form."""

from __future__ import annotations

import re
import warnings
from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np
from astropy.time import Time
from astropy.utils.exceptions import AstropyWarning

from ..._base import Array, InputError
from ..._types import Column, Unit, Values
from ..fits_file import TimeSystem, column, is_fits, names_of, open_fits, tables_of, unit_from
from ..text import lines_of
from . import delimited
from .photometry import interpret
from .sheet import Sheet

if TYPE_CHECKING:
    from astropy.timeseries import TimeSeries
    from stingray import EventList


def identify(path: Path) -> bool:
    return True


def read(
    path: Path,
    time: Column | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    weights: Column | None = None,
    time_unit: Unit | str | None = None,
    band: str | int | None = None,
    quality: bool = True,
    groups: Column | None = None,
) -> TimeSeries | EventList:
    sheet = _from_fits(path) if is_fits(path) else _from_text(path, flux is not None)
    return interpret(path, sheet, time, flux, error, weights, time_unit, band, quality, groups)


def _from_fits(path: Path) -> Sheet:
    with open_fits(path) as hdus:
        if (hdu := next(iter(tables_of(hdus)), None)) is None:
            raise InputError("There are no data: the FITS file holds no table.")
        system, found = (
            TimeSystem((hdu.header, hdus[0].header)),
            {name: column(hdu, name) for name in names_of(hdu)},
        )
        units = {name: unit_from(hdu.columns[name].unit) for name in found}
        for name, values in found.items():
            if values.ndim == 2 and values.shape[1] == 2 and units[name] == "d":  # how astropy writes a Time
                found[name] = Time(*values.T, format="jd", scale=system.scale or "utc")
        stated = system.unit if system.get("TIMEUNIT") else None
        frame = system.frame if system.get("TIMEREF") else None
        return Sheet(
            found,
            units,
            time_unit=stated,
            mjdref=system.mjdref,
            zero=system.zero,
            scale=system.scale,
            frame=frame,
        )


def _from_text(path: Path, columns_given: bool) -> Sheet:
    from astropy.table import Table

    lines = lines_of(path)
    start = next((text.strip() for text in lines if text.strip()), "")
    ipac = (
        any(re.fullmatch(r"\|.*\|", text.strip()) for text in lines[:300])
        and start[0] in "\\|"
        and lines[-2][:1] != "|"
    )
    kind = (
        "ascii.ecsv"
        if start.startswith("# %ECSV")
        else "votable"
        if start.startswith("<") and "VOTABLE" in "".join(lines[:20])
        else "ascii.ipac"
        if ipac
        else None
    )
    if kind is None:
        cells = delimited.parse(lines, columns_given)
        bracketed = {name: unit[1] for name in cells.columns if (unit := re.search(r"[(\[]([^\d].*)[)\]]$", name))}
        units = {name: unit_from(text) for name, text in (bracketed | cells.units).items()}
        return Sheet(cells.columns, units, cells=cells)
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", AstropyWarning)
            table = Table.read(path if kind == "votable" else lines, format=kind)
    except Exception as problem:  # astropy lets the errors of YAML, XML and NumPy through as they are
        raise InputError(f"The file is not valid {kind.removeprefix('ascii.').upper()}: {problem}") from None
    found = {name: values if isinstance(values, Time) else _plain(values) for name, values in table.columns.items()}
    units = {name: getattr(values, "unit", None) for name, values in table.columns.items()}
    return Sheet(found, units, frame=table.meta.get("timeref"))


def _plain(values: Values) -> Array:
    array, mask = np.asarray(values), np.ma.getmask(values)
    return np.where(mask, np.nan if array.dtype.kind in "fiub" else "", array) if np.any(mask) else array
