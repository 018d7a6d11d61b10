"""Adapters that extract the columns and metadata of each kind of `data`.

Stingray's classes are recognised without importing Stingray.
"""

import re
from collections.abc import Mapping
from dataclasses import dataclass, replace
from fractions import Fraction
from types import SimpleNamespace
from typing import Any

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError
from .._progress import say
from .._spelling import as_given, keyword
from .._types import Column, GoodTime, Groups, Times, Unit, Values, Weights
from . import columns
from .clock import Instant
from .counts import are_whole
from .frames import StandIn, as_table, kinds_of
from .layouts.record import Layout
from .tables.choice import UNKNOWN, Asked, band_of, recognised, time_column
from .tables.meaning import meaning_of
from .tables.sheet import Sheet
from .tables.stamps import TimeUnitUnknown, stamps_of
from .units import exact, numbers, unit_of


@dataclass
class Parts:
    """The columns and metadata of the user's data, sorted by role and not yet validated."""

    time: Times
    flux: Values | None = None
    error: Values | None = None
    weights: Weights | None = None
    groups: Values | None = None
    detectors: Values | None = None  # each photon's detector number, if the detectors' GTIs differ
    detector_gti: Mapping[int, Array] | None = None
    by: Values | None = None  # a further column by which the data are split
    name: str | None = None  # the name of the object
    instrument: str = ""  # the mission and its instrument, in capitals
    position: tuple[float, float] | None = None  # the target's position, in ICRS degrees
    frame_time: float = 0.0  # a CCD's approximate frame time in seconds, if stated apart from the time resolution
    gti: GoodTime | None = None
    width: Values | None = None  # the duration of each sample, or the time resolution of events
    live: Values | None = None  # the fraction of each sample that was exposed
    clock: Instant | None = None
    unit: Unit | None = None  # the unit that the times had before they were converted to dates
    frame: str | None = None  # TIMEREF
    scale: str | None = None  # the time scale that the name of a column of plain numbers implies
    kept: Array | None = None  # the rows of a table that are real measurements, if some are not
    noise: str | None = None  # the stated noise, if the kind of data or a file reader says what it is
    bare: bool = True  # whether times without a unit are only assumed to be seconds
    rounding: float = 0.0  # the rounding step in seconds, if a file reader found float32 times
    time_error: float = 0.0  # the largest error left by barycentring, in seconds


def take_apart(
    data: Any,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    times_only: bool = False,
) -> Parts:
    """Return the times and, unless `times_only` is set, the other columns and the metadata of the data."""
    data, kinds = as_table(data), kinds_of(data, "stingray")
    if error is False:
        return replace(take_apart(data, weights, flux, None, groups, times_only), error=None)
    asked = Asked(flux=flux, error=error, in_memory=True)
    if "StingrayTimeseries" in kinds:
        return _from_stingray(data, {"EventList"} if times_only else kinds, asked, weights, groups)
    if hasattr(data, "colnames") or getattr(getattr(data, "dtype", None), "names", None):
        return _from_table(data, asked, weights, groups, times_only)
    if data is None or isinstance(data, str | bytes) or hasattr(data, "__fspath__"):
        raise InputError(f"There are no data in {as_given(data)}. To open a file, pass read(path).")
    for option, value in (
        ("weights", weights if isinstance(weights, str) else None),
        ("flux", flux),
        ("error", error),
        ("groups", groups if isinstance(groups, str | int) else None),
    ):
        if value is not None:
            raise InputError(f"{keyword(option)} names a column, but these data have no columns.")
    if isinstance(data, tuple) and data and np.ndim(data[0]):
        if len(data) > 3:
            raise InputError("A tuple of data must be (time, flux) or (time, flux, error).")
        time, values = data[0], dict(zip(("flux", "error"), data[1:], strict=False))
    else:
        time, values = data, {}
    meta = (time.info.meta if isinstance(time, Time) else None) or {}  # `barycenter` stores its metadata here.
    frame, time_error = _frame(meta.get("timeref")), meta.get("time_error", 0.0)
    return Parts(time, weights=weights, groups=groups, frame=frame, time_error=time_error, **values)


def columns_of(data: Any) -> dict[str, Values]:
    """Return the columns of the data by name, or an empty dictionary for a plain array or a tuple."""
    if kinds_of(data := as_table(data), "stingray"):
        return _arrays_of(data)
    names = getattr(data, "colnames", None) or getattr(getattr(data, "dtype", None), "names", None) or ()
    return {each: data[each] for each in names}


def column_of(data: Any, name: Column) -> Values:
    """Return the column that `by=` names. The energies of a Stingray object are in keV if they have no unit."""
    table = columns_of(data)
    if not table:
        raise InputError(f"by={name!r} names a column, but these data have no columns. Pass a value for each point.")
    column = table[found := columns.named(list(table), name, "by")]
    return column << u.keV if found == "energy" and kinds_of(data, "stingray") and unit_of(column) is None else column


def _arrays_of(data: Any) -> dict[str, Values]:
    """Return the columns of a Stingray object by name."""
    return {"time": data.time} | {
        name: column
        for name, column in vars(data).items()
        if not name.startswith("_")
        and name != "dt"
        and isinstance(column, np.ndarray)
        and column.shape == np.shape(data.time)
    }


def _from_columns(
    table: dict[str, Values],
    meta: Mapping[str, Any],
    asked: Asked,
    weights: Weights | None,
    groups: Groups | None,
    times_only: bool = False,
) -> Parts:
    """Return the parts of a table in memory, whose columns mean what they would in a file."""
    units = {name: unit for name, column in table.items() if (unit := unit_of(column)) is not None}
    header = {str(key).upper(): value for key, value in meta.items() if isinstance(value, str)}
    sheet, layout = recognised(Sheet(table, units, header), "")
    if "flux" in meta or "notes" in meta:  # A reader, or lightkurve, has chosen the columns and the rows already.
        layout = replace(UNKNOWN, band=layout.band)
        asked = replace(asked, flux="flux") if asked.flux is None and "flux" in table and weights is None else asked
    if isinstance(weights, str):
        asked = replace(asked, weights=weights)
    elif weights is not None and columns.usual(list(table), columns.FLUX) is None:
        asked = replace(asked, photons=True)
    if groups is not None:
        asked = replace(asked, groups=groups if isinstance(groups, str | int) else None, band="all")
    if layout.bands and not times_only:
        layout = layout.in_band(band_of(sheet, layout, replace(asked, band=None))[0])
    if times_only:
        return _with_times(Parts(None), sheet, time_column(sheet, layout, asked), layout, lone=len(table) == 1)

    meaning = meaning_of(sheet, layout, asked)
    parts = Parts(None, meaning.values.get("flux"), meaning.values.get("error"), meaning.values.get("weights", weights))
    parts.flux = parts.flux if meaning.unit is None else parts.flux << meaning.unit
    parts.groups, parts.instrument = groups, _instrument(layout.mission)
    if meaning.group_columns and (groups is None or asked.groups is not None):
        parts.groups = table[meaning.group_columns[0]]
    # Rows with missing values stay, since `prepare` warns of them as it does for any other data.
    is_missing = np.logical_or.reduce([~np.isfinite(values) for values in meaning.values.values()], initial=False)
    if not (kept := meaning.kept.rows | is_missing).all():
        meaning.kept.require_some()
        say(f"Left out rows of the table: {meaning.kept.reasons}.")
        parts.kept = kept
    return _with_times(parts, sheet, meaning.roles.time, layout, lone=parts.flux is None)


def _with_times(parts: Parts, sheet: Sheet, name: str, layout: Layout, lone: bool) -> Parts:
    """Return the parts with a column as their times, in the unit and the frame that its name and values imply."""
    parts.time = sheet.columns[name]
    if isinstance(parts.time, Time) or parts.time.dtype.kind not in "fiu" or unit_of(parts.time) not in (None, u.day):
        return parts
    try:
        stamps = stamps_of(sheet, name, layout, None, lone)
    except TimeUnitUnknown:  # In memory, times without a unit are seconds.
        return parts
    if unit_of(parts.time) is None and stamps.unit != u.s:
        parts.time = u.Quantity(numbers(parts.time, "times", keep_type=True), stamps.unit)
    parts.frame, parts.scale = stamps.frame, stamps.scale
    return parts


def _from_table(data: Any, asked: Asked, weights: Weights | None, groups: Groups | None, times_only: bool) -> Parts:
    table = {name: data[name] for name in getattr(data, "colnames", None) or data.dtype.names}
    meta, width = getattr(data, "meta", {}), None
    if not len(data):
        raise InputError("There are no data: the table has no rows.")
    if "time_bin_start" in table:
        width = table.pop("time_bin_size")
        del table["time_bin_start"]
        table["time"] = data.time_bin_center
    dates = [name for name, column in table.items() if isinstance(column, Time)]
    asked = replace(asked, time=columns.usual(dates, columns.TIME) or next(iter(dates), None))
    groups = meta.get("groups") if groups is None and meta.get("groups") in table else groups
    parts = _from_columns(table, meta, asked, weights, groups, times_only)
    parts.width, parts.gti, parts.noise = width, meta.get("gti"), meta.get("noise")
    parts.frame = _frame(meta.get("timeref", meta.get("TIMEREF"))) or parts.frame
    parts.name, parts.position = meta.get("object") or meta.get("OBJECT"), meta.get("target")
    parts.instrument = _instrument(meta.get("mission") or meta.get("TELESCOP")) or parts.instrument
    parts.rounding, parts.time_error = meta.get("time_rounding", 0.0), meta.get("time_error", 0.0)
    if "time_zero" in meta:
        parts.clock = Instant(Fraction(0), Fraction(meta["time_zero"]))
    elif "mjdref" in meta and not dates:  # Stingray writes its own objects in this form.
        parts.clock = _clock(SimpleNamespace(mjdref=meta["mjdref"], timesys=meta.get("timesys")))
    parts.unit = u.Unit(meta["time_unit"]) if "time_unit" in meta else None
    return parts


def _from_stingray(data: Any, kinds: set[str], asked: Asked, weights: Weights | None, groups: Groups | None) -> Parts:
    if data.time is None or not len(data.time):
        raise InputError(f"There are no data: the {type(data).__name__} is empty.")
    table = _arrays_of(data)
    detectors = table.pop("photon_detector", None)
    labels = "photon_groups" if groups is None and "photon_groups" in table else groups
    if isinstance(labels, str | int):
        labels = table.pop(columns.named(list(table), labels, "groups"))
    if "Lightcurve" in kinds and asked.flux is None:
        parts = _from_lightcurve(data)
        parts.weights = weights
        if asked.error is not None:
            parts.error = table[columns.named(list(table), asked.error, "error")]
    elif "EventList" in kinds and asked.flux is None and asked.error is None and not isinstance(weights, str):
        parts = Parts(data.time, weights=weights)
    else:
        if "Lightcurve" in kinds:
            table |= {"counts": data.counts, "countrate": data.countrate}
            if (own := _from_lightcurve(data).error) is not None:
                per_bin = np.asarray(own) * (1 if data.input_counts and not np.ndim(data.dt) else data.dt)
                table |= {"counts_err": per_bin, "countrate_err": per_bin / data.dt}
        asked = replace(asked, time="time", photons="EventList" in kinds, quality=False)
        parts = _from_columns(table | {"time": data.time << u.s}, {}, asked, weights, None)
        parts.time = data.time
    if parts.weights is None and parts.flux is None:
        parts.weights = getattr(data, "photon_weights", None)
    # The `gti` property would invent a GTI, and store it in the user's object.
    parts.gti, parts.width, parts.groups = getattr(data, "_gti", None), data.dt, labels
    parts.frame, parts.noise = _frame(getattr(data, "timeref", None)), getattr(data, "noise", None) or parts.noise
    parts.clock, parts.rounding, parts.bare = _clock(data), getattr(data, "time_rounding", 0.0), False
    parts.time_error, parts.name = getattr(data, "time_error", 0.0), getattr(data, "object", None)
    parts.detectors, parts.detector_gti = detectors, getattr(data, "detector_gti", None)
    parts.position, parts.frame_time = getattr(data, "target", None), getattr(data, "frame_time", 0.0)
    parts.instrument = _instrument(getattr(data, "mission", None), getattr(data, "instr", None))
    parts.instrument = "RADIO" if getattr(data, "dedispersed", False) else parts.instrument
    return parts


def _from_lightcurve(curve: Any) -> Parts:
    """Return the times, the counts or rates, and the errors of a Stingray light curve.

    The stored private attributes are read, because `err_dist` is unreliable and the error properties invent values.
    """
    width = np.asarray(curve.dt, float)
    per_bin, per_second = curve._counts_err, curve._countrate_err
    counts = curve._counts if curve._counts is not None else curve._countrate * width
    if per_bin is None or (per_second is not None and not np.any(per_bin)):
        per_bin = None if per_second is None else per_second * width
    if per_bin is not None and (
        not np.any(per_bin) or (not isinstance(curve, StandIn) and _are_stingrays_own(per_bin, counts))
    ):
        per_bin = None
    live = getattr(curve, "frac_exp", None)
    if per_bin is None and are_whole(counts):
        return Parts(curve.time, np.rint(counts), live=live, noise="poisson")
    if live is not None and per_bin is not None:
        # Stingray's FITS reader zeroes poorly exposed bins, which may still lie inside the GTIs.
        live = np.where((np.asarray(live) < 0.9) & (counts == 0) & (per_bin == 0), 0.0, live)
    if curve.input_counts and not width.ndim:
        return Parts(curve.time, counts, per_bin, live=live)
    rate = curve._countrate if curve._countrate is not None else counts / width
    return Parts(curve.time, rate, None if per_bin is None else per_bin / width, live=live)


def _are_stingrays_own(error: Array, counts: Array) -> bool:
    """Return whether the errors are just the Poisson intervals that Stingray fills in when they are first read."""
    from stingray.utils import poisson_symmetrical_errors

    some = np.flatnonzero(np.isfinite(counts) & (counts >= 0) & (counts < 1e9))[:50]
    return bool(some.size) and np.allclose(error[some], poisson_symmetrical_errors(counts[some]), rtol=1e-9)


def notes_of(found: object) -> str | None:
    """Return the file reader's one-line note on what it read, or None if the data did not come from a file."""
    meta = getattr(found, "meta", None)
    return meta.get("notes") if isinstance(meta, dict) else getattr(found, "notes", None)


def _instrument(*names: object) -> str:
    return " ".join(str(name).strip().upper() for name in names if name)


def _frame(timeref: object) -> str | None:
    return str(timeref).strip().lower() if timeref else None


def _clock(data: Any) -> Instant:
    if not data.mjdref:
        return Instant()
    mjdref = exact(data.mjdref)
    # MJDREFI and MJDREFF in the header keep digits that `mjdref` loses on platforms whose long double is a double.
    cards = dict(re.findall(r"MJDREF([IF]) = +([-+]?\d*\.?\d+(?:[Ee][-+]?\d+)?)", str(getattr(data, "header", ""))))
    if len(cards) == 2 and abs((whole := Fraction(cards["I"]) + Fraction(cards["F"])) - mjdref) < 1e-10:
        mjdref = whole
    scale = str(getattr(data, "timesys", None)).lower()
    return Instant(Fraction(0), mjdref, scale if scale in Time.SCALES and scale != "local" else None)
