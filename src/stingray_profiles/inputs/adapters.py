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
from .._spelling import as_given, keyword
from .._types import Column, GoodTime, Groups, Times, Unit, Values, Weights
from . import columns
from .clock import Instant
from .frames import StandIn, as_table, kinds_of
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
    noise: str | None = None  # the noise model, if a file reader overrides the default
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
    if "StingrayTimeseries" in kinds:
        return _from_stingray(data, {"EventList"} if times_only else kinds, weights, flux, error, groups)
    if hasattr(data, "colnames") or getattr(getattr(data, "dtype", None), "names", None):
        return _from_table(data, weights, flux, error, groups, times_only)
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


def _pick(
    table: Mapping[str, Values],
    time: str,
    weights: Weights | None,
    flux: Column | None,
    error: Column | None,
    photons: bool,
) -> Parts:
    names = list(table)
    if isinstance(weights, str):
        columns.require_distinct(time=time, weights=(name := columns.named(names, weights, "weights")))
        weights, photons = table[name], True
    elif weights is not None:
        photons = photons or columns.usual(names, columns.FLUX) is None
    flux, error = columns.measurement(names, time, flux, error, photons)
    columns.require_distinct(time=time, flux=flux, error=error)
    return Parts(table[time], table.get(flux or ""), table.get(error or ""), weights)


def _labels(table: dict[str, Values], groups: Groups | None) -> Values | None:
    """Return the group labels, removing their column from the table so that it cannot be mistaken for the flux."""
    return table.pop(columns.named(list(table), groups, "groups")) if isinstance(groups, str | int) else groups


def _from_table(
    data: Any,
    weights: Weights | None,
    flux: Column | None,
    error: Column | None,
    groups: Groups | None,
    times_only: bool,
) -> Parts:
    table = {name: data[name] for name in getattr(data, "colnames", None) or data.dtype.names}
    meta, width = getattr(data, "meta", {}), None
    if "time_bin_start" in table:
        width = table.pop("time_bin_size")
        del table["time_bin_start"]
        table["time"] = data.time_bin_center
    dates = [name for name, column in table.items() if isinstance(column, Time)]
    usual = columns.trusted(columns.TIME, len(table))
    time = columns.usual(dates or list(table), usual) or next(iter(dates), None)
    if time is None:
        raise InputError(f"None of the columns {columns.listed(list(table))} has a usual name for a time.")
    if not dates and unit_of(table[time]) is None and columns.counts_days(time):
        table[time] = u.Quantity(numbers(table[time], "times", keep_type=True), u.day)
    table = {time: table[time]} if times_only else table
    labels = _labels(table, meta.get("groups") if groups is None and meta.get("groups") in table else groups)
    band = columns.usual(list(table), columns.BAND)
    if band is not None and labels is None and len(bands := np.unique(np.asarray(table[band]))) > 1:
        raise InputError(
            f"The column {band!r} mixes the bands {columns.listed(list(bands))}. Select one, or pass "
            f"{keyword('groups', band)}."
        )
    if flux is None and weights is None and "flux" in table and ("flux_err" in table or "flux" in meta):
        flux = "flux"  # In lightkurve's tables this is the processed flux, and the raw columns stay beside it.
    parts = _pick(table, time, weights, flux, error, photons=False)
    parts.width, parts.gti, parts.groups = width, meta.get("gti"), labels
    parts.frame, parts.noise = _frame(meta.get("timeref", meta.get("TIMEREF"))), meta.get("noise")
    parts.name = meta.get("object") or meta.get("OBJECT")
    parts.instrument, parts.position = _instrument(meta.get("mission") or meta.get("TELESCOP")), meta.get("target")
    parts.rounding, parts.time_error = meta.get("time_rounding", 0.0), meta.get("time_error", 0.0)
    if "time_zero" in meta:
        parts.clock = Instant(Fraction(0), Fraction(meta["time_zero"]))
    elif "mjdref" in meta and not dates:  # Stingray writes its own objects in this form.
        parts.clock = _clock(SimpleNamespace(mjdref=meta["mjdref"], timesys=meta.get("timesys")))
    parts.unit = u.Unit(meta["time_unit"]) if "time_unit" in meta else None
    return parts


def _from_stingray(
    data: Any,
    kinds: set[str],
    weights: Weights | None,
    flux: Column | None,
    error: Column | None,
    groups: Groups | None,
) -> Parts:
    if data.time is None or not len(data.time):
        raise InputError(f"There are no data: the {type(data).__name__} is empty.")
    table = _arrays_of(data)
    detectors = table.pop("photon_detector", None)
    labels = _labels(table, "photon_groups" if groups is None and "photon_groups" in table else groups)
    if "Lightcurve" in kinds and flux is None:
        parts = _from_lightcurve(data)
        parts.weights = weights
        if error is not None:
            parts.error = table[columns.named(list(table), error, "error")]
    else:
        if "Lightcurve" in kinds:
            table |= {"counts": data.counts, "countrate": data.countrate}
            if (own := _from_lightcurve(data).error) is not None:
                per_bin = np.asarray(own) * (1 if data.input_counts and not np.ndim(data.dt) else data.dt)
                table |= {"counts_err": per_bin, "countrate_err": per_bin / data.dt}
        parts = _pick(table, "time", weights, flux, error, photons="EventList" in kinds)
        if parts.weights is None and parts.flux is None:
            parts.weights = getattr(data, "photon_weights", None)
    # The `gti` property would invent a GTI, and store it in the user's object.
    parts.gti, parts.width, parts.groups = getattr(data, "_gti", None), data.dt, labels
    parts.frame, parts.noise = _frame(getattr(data, "timeref", None)), getattr(data, "noise", None)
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
    if per_bin is None and are_counts(counts):
        return Parts(curve.time, np.rint(counts), live=live)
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


def are_counts(values: Values, tolerance: float = 1e-9) -> bool:
    """Return whether all finite values are non-negative whole numbers."""
    values = np.asarray(values, float)
    for part in (values[:100], values):  # The first 100 values are enough to rule out most fluxes.
        part = part[np.isfinite(part)]
        if np.any(part < 0) or np.any(np.abs(part - np.rint(part)) > tolerance):
            return False
    return True


def are_raw_counts(counts: Array, errors: Array | None) -> bool:
    """Return whether the values are raw photon counts, with no errors or with errors close to sqrt(N).

    Such errors should not be used as weights, because each bin's weight would depend on its own Poisson fluctuation.
    """
    if not counts.any() or not are_counts(counts, 1e-3 + 3e-7 * np.nanmax(np.abs(counts))) or np.nanmax(counts) > 1e6:
        return False
    # The usual approximations to the Poisson error at low counts all lie within about 2 of sqrt(N).
    return errors is None or bool(np.all(~(np.abs(errors - np.sqrt(np.abs(counts))) > 2)))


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
