"""The conversion of a table into a series of measurements or a list of photons."""

from __future__ import annotations

from dataclasses import replace
from fractions import Fraction
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..._base import Array, InputError
from ..._spelling import counted
from ..._types import Unit
from ...inputs.clock import DAY, Instant
from ...inputs.layouts.record import Layout
from ...inputs.tables.choice import Asked, band_of, recognised, unused
from ...inputs.tables.meaning import meaning_of
from ...inputs.tables.rows import bands_of
from ...inputs.tables.sheet import Sheet
from ...inputs.tables.stamps import Stamps, stamps_of
from ...inputs.units import difference_unit, exact, long_double, seconds_in
from ..containers import event_list
from ..notes import line

if TYPE_CHECKING:
    from astropy.timeseries import TimeSeries
    from stingray import EventList


def interpret(path: Path, sheet: Sheet, asked: Asked) -> TimeSeries | EventList:
    """Return a table as an astropy TimeSeries, or as a Stingray EventList if its rows are photons."""
    if not sheet.size:
        raise InputError("There are no data: the table has no rows.")
    sheet, layout = recognised(sheet, path.name)
    if not layout.bands:
        return _interpreted(path, sheet, layout, asked)
    bands = band_of(sheet, layout, asked)
    each = [_interpreted(path, sheet, layout.in_band(band), replace(asked, band=None)) for band in bands]
    return each[0] if len(each) == 1 else _joined(each, bands)


def _interpreted(path: Path, sheet: Sheet, layout: Layout, asked: Asked) -> TimeSeries | EventList:
    roles, kept, values, unit, labelled, labels, star, band = meaning_of(sheet, layout, asked)
    stamps = stamps_of(sheet, roles.time, layout, asked.time_unit, lone=roles.flux is None)
    kept.only(np.isfinite(stamps.whole), "with a missing value")
    kept.require_some()
    rows = np.flatnonzero(kept.rows)[np.lexsort((stamps.part[kept.rows], stamps.whole[kept.rows]))]

    if roles.flux is None:
        taken = ["taken as photons", roles.weights and f"weights {roles.weights!r}"]
    else:
        taken = [f"flux {roles.flux!r}" + (f" ({unit})" if unit else "")]
        taken += [f"error {roles.error!r}" if "error" in values else "no errors"]
    notes = line(
        path,
        f"{rows.size} of {sheet.size + sheet.malformed} rows" + (f" of {layout.name}" if layout.name else ""),
        f"time {roles.time!r} ({stamps.description})",
        *taken,
        star and f"star {star!r}",
        band and f"band {band!r}",
        f"{np.unique(labels[rows]).size} groups by {' and '.join(map(repr, labelled))}" if labelled else None,
        None if sheet.gti is None else counted(len(sheet.gti), "GTI"),
        unused(sheet, layout, roles, [bands_of(sheet, layout)[0], *labelled]),
        left_out=kept.left_out,
    )
    found = {role: each[rows] for role, each in (values | ({"groups": labels} if labelled else {})).items()}
    if roles.flux is None:
        return _events(sheet, stamps, rows, found, notes)
    series = _series(sheet, stamps, rows, found, unit, " and ".join(labelled), notes)
    if mission := layout.mission or sheet.header.get("TELESCOP"):
        series.meta["mission"] = mission
    return series


def _series(
    sheet: Sheet, stamps: Stamps, rows: Array, values: dict[str, Array], unit: Unit | None, label: str, notes: str
) -> TimeSeries:
    from astropy.timeseries import TimeSeries

    dates = stamps.dates(stamps.whole[rows], stamps.part[rows])
    table = {"flux": values["flux"] * (unit or 1)}
    meta = {"notes": notes, "time_unit": str(stamps.unit), "timeref": stamps.frame, "time_rounding": stamps.rounding}
    if "OBJECT" in sheet.header:
        meta["object"] = sheet.header["OBJECT"]
    if "BARYERR" in sheet.header:
        meta["time_error"] = float(sheet.header["BARYERR"])
    if "error" in values:
        table["flux_err"] = values["error"] * (difference_unit(unit) or 1)
    if label:
        table[label], meta["groups"] = values["groups"], label
    if sheet.gti is not None:
        meta["gti"] = stamps.dates(*np.divmod(sheet.gti / long_double(seconds_in(stamps.unit)), 1))
    if stamps.is_inferred:  # an epoch may then be given on the file's own clock, as well as by its date
        first = (exact(stamps.whole[rows[0]]) + exact(stamps.part[rows[0]])) * seconds_in(stamps.unit)
        meta["time_zero"] = str(Instant.of(dates[0]).even_mjd - first / DAY)
    return TimeSeries(time=dates, data=table, meta=meta)


def _joined(each: list[TimeSeries], bands: list[str]) -> TimeSeries:
    from astropy.table import vstack

    for series, band in zip(each, bands, strict=True):
        series["band"] = band
    joined = vstack(each, metadata_conflicts="silent")
    joined.meta |= {"groups": "band", "notes": " + ".join(series.meta["notes"] for series in each)}
    joined.sort("time")
    return joined


def _events(sheet: Sheet, stamps: Stamps, rows: Array, values: dict[str, Array], notes: str) -> EventList:
    whole, mjdref, start = stamps.whole[rows], stamps.mjdref, 0.0
    if mjdref is not None and stamps.unit == u.day:
        start, mjdref = whole[0], mjdref + Fraction(whole[0])
    unit = long_double(seconds_in(stamps.unit))
    time = ((whole - start).astype(np.longdouble) + stamps.part[rows]) * unit
    gti = None if sheet.gti is None else sheet.gti - start * unit
    events = event_list(time, gti=gti, mjdref=0 if mjdref is None else long_double(mjdref))
    events.timesys, events.timeref = stamps.scale, stamps.frame
    events.notes, events.time_rounding = notes, stamps.rounding
    events.time_error = float(sheet.header.get("BARYERR", 0.0))
    for role, each in values.items():
        setattr(events, f"photon_{role}", each)
    for name in (name for name in sheet.columns if name.lower() in ("pi", "energy")):
        in_kev = name.lower() == "energy" and (own := sheet.unit(name)) is not None and own.is_equivalent(u.keV)
        setattr(events, name.lower(), sheet.numbers(name)[rows] * (own.to(u.keV) if in_kev and own else 1))
    return events
