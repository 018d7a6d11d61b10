"""The choice of a table's time, flux and error columns, from the options, a known layout or unambiguous names."""

import re
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np
from astropy.time import Time

from ..._base import InputError
from ..._spelling import keyword
from ..._types import Column, Unit
from .. import columns
from ..layouts import TABLES
from ..layouts.record import Flag, Layout, find
from .sheet import Sheet

UNKNOWN = Layout(name="", source="")
# A preferred time column must be filled in more than this fraction of the rows, or else a fuller one is chosen.
_LEAST_FILLED_FRACTION = 0.99


@dataclass(frozen=True, kw_only=True)
class Asked:
    """The options of `read`, or those of a call that was given a table in memory."""

    time: Column | None = None
    flux: Column | None = None
    error: Column | bool | None = None
    weights: Column | None = None
    groups: Column | None = None
    band: str | int | None = None
    star: str | None = None
    time_unit: Unit | str | None = None
    flux_unit: Unit | str | None = None
    quality: bool = True
    photons: bool = False  # whether the rows are known to be photons, unless a flux is named
    in_memory: bool = False  # Such a table has no options that select its rows or name its time.


class Roles(NamedTuple):
    time: str
    flux: str | None
    error: str | None
    weights: str | None


def recognised(sheet: Sheet, file: str) -> tuple[Sheet, Layout]:
    """Return the sheet and its layout. If the file has no column names, the sheet is given those of the layout."""
    names = list(sheet.columns)
    for layout in TABLES:
        if sheet.is_named:
            if layout.fits(names, sheet.header, file):
                return sheet, layout
        elif (given := layout.positions.split()) and len(names) >= layout.fewest_columns:
            named = sheet.renamed(given[: len(names)] + names[len(given) :])
            if layout.fits(given, sheet.header, file) and (not layout.fewest or _cells_match_layout(named, layout)):
                return named, layout
    flags = tuple(Flag(columns.key(name)) for name in names if columns.key(name) in columns.QUALITY)
    return sheet, replace(UNKNOWN, band=columns.usual(names, columns.BAND) or "", flags=flags)


def _cells_match_layout(sheet: Sheet, layout: Layout) -> bool:
    """Return whether the first 50 rows have Julian dates in the first column and words in the band column.

    This confirms the layout of a file that can be recognised only from its cells.
    """
    names = list(sheet.columns)
    dates, bands = sheet.text(names[0])[:50].tolist(), sheet.text(find(names, layout.band) or "")[:50].tolist()
    return all(re.match(r"2[34]\d{5}(\D|$)", each) for each in dates) and all(each[:1].isalpha() for each in bands)


def band_of(sheet: Sheet, layout: Layout, asked: Asked) -> list[str]:
    """Return the bands to read from a table that has its bands side by side."""
    names = list(sheet.columns)
    held = {band: found for band in layout.bands if (found := layout.in_band(band).measurements(names))}
    if asked.flux is not None:
        flux = columns.named(names, asked.flux, "flux")
        return [band for band in held if flux in held[band]] or list(held)[:1]
    chosen = [band for band in held if asked.band in (None, "all") or band.lower() == str(asked.band).lower()]
    if not chosen or (len(chosen) > 1 and asked.band is None):
        advice = f'Choose one, or "all", with {keyword("band")}'
        advice = f"Name the column of one with {keyword('flux')}" if asked.in_memory else advice
        raise InputError(f"The table holds the bands {columns.listed(list(held))}. {advice}.")
    return chosen


def roles_of(sheet: Sheet, layout: Layout, asked: Asked) -> Roles:
    """Return the names of the columns of time, flux, errors and weights."""
    columns.require_distinct(**(roles := _roles(sheet, layout, asked))._asdict())
    return roles


def _roles(sheet: Sheet, layout: Layout, asked: Asked) -> Roles:
    names = list(sheet.columns)
    weights = None if asked.weights is None else columns.named(names, asked.weights, "weights")
    if weights is not None and asked.flux is not None:
        raise InputError(
            f"{keyword('weights')} is for photons and {keyword('flux')} for measurements; give only one of them."
        )
    if not sheet.is_named:
        return _by_position(names, asked, weights)
    time, known = time_column(sheet, layout, asked), layout.measurements(names)
    are_photons = asked.photons or weights is not None
    if layout.in_file_order:
        known = {name: known[name] for name in names if name in known}
    flux = next(iter(known), None) if asked.flux is None and not are_photons else asked.flux
    labels = [columns.named(names, asked.groups, "groups")] if asked.groups is not None else []
    others = [name for name in names if name not in labels] if flux is None else names
    if flux is not None and asked.error is None and (name := columns.named(names, flux, "flux")) in known:
        return Roles(time, name, known[name], None)
    return Roles(time, *columns.measurement(others, time, flux, asked.error, are_photons), weights)


def time_column(sheet: Sheet, layout: Layout, asked: Asked) -> str:
    """Return the name of the column of times."""
    names = list(sheet.columns)
    if asked.time is not None:
        return columns.named(names, asked.time, "time")
    for share in (_LEAST_FILLED_FRACTION, 0.5):
        filled = [name for name in names if columns.time_key(name) in columns.TIME or find([name], layout.time)]
        filled = [name for name in filled if sheet.filled(name) > share]
        usual = columns.trusted(columns.TIME, len(names))
        if time := find(filled, layout.time) or columns.usual(filled, usual):
            return time
    dates = [name for name in names if isinstance(sheet.columns[name], Time)]
    if time := next(iter(dates or names * (len(names) == 1)), None):
        return time
    advice = "Rename it to 'time'" if asked.in_memory else f"Name it with {keyword('time')}"
    raise InputError(f"Cannot tell which of {columns.listed(names)} is the time. {advice}.")


def _by_position(names: list[str], asked: Asked, weights: str | None) -> Roles:
    if len(names) > 3 and (asked.time is None or (asked.flux is None and weights is None)):
        raise InputError(
            f"The file has {len(names)} columns and no header. Say which is which with {keyword('time')}, "
            f"{keyword('flux')} and {keyword('error')}, counting from 0."
        )
    time = columns.named(names, 0 if asked.time is None else asked.time, "time")
    flux = None if asked.flux is None else columns.named(names, asked.flux, "flux")
    error = None if asked.error is None or asked.error is False else columns.named(names, asked.error, "error")
    groups = None if asked.groups is None else columns.named(names, asked.groups, "groups")
    rest = [name for name in names if name not in (time, flux, error, groups)] * (len(names) <= 3 and not weights)
    flux = flux or next(iter(rest), None)
    error = error or next((name for name in rest if name != flux), None)
    return Roles(time, flux, None if asked.error is False else error, weights)


def unused(sheet: Sheet, layout: Layout, roles: Roles, used: list[str | None]) -> str:
    """Return a note that lists the unused columns whose names suggest that they would improve the result, or ""."""
    names = list(sheet.columns)
    taken = [*roles, *used, *(find(names, flag.column) for flag in (*layout.flags, *layout.limits))]
    # A known layout accounts for all of the archive's own columns, so only flags that others added are then listed.
    kinds = [kind for kind in columns.ROLE_PATTERNS if not (kind == "errors" and (roles.error or layout.name))]
    left = [name for name in names if name not in taken and columns.suggests(name) in kinds]
    left = [name for name in left if not layout.name or (columns.suggests(name) == "flags" and _varies(sheet, name))]
    return f"not used: {columns.listed(left[:8])}" if left else ""


def _varies(sheet: Sheet, name: str) -> bool:
    return np.ndim(sheet.columns[name]) == 1 and np.unique(sheet.text(name)).size > 1
