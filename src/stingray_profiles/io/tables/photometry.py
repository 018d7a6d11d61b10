"""From a table to measurements or photons: which columns, which band, and which rows are real."""

from __future__ import annotations

import re
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.time import Time

from ..._base import Array, InputError
from ..._types import Column, Unit, Values
from ...inputs import columns
from ...inputs.clock import DAY
from ...inputs.units import difference_unit, in_unit, is_magnitude, long_double, seconds_in
from ..notes import line
from .sheet import Sheet, Stamps

if TYPE_CHECKING:
    from astropy.timeseries import TimeSeries
    from stingray import EventList

_PLACEHOLDERS = (9.99, 9.999, 99.0, 99.9, 99.99, 99.999, 99.9999, 999.0, 999.9, 999.99, 9999.0, 99999.0)
_UNFLAGGED = ("", "0", "0.0", "0,0", "false", "f", "no", "g", "good", "ok", "nan")
# Gaia's wide tables have columns of time, flux and error for each band.
_GAIA = {
    "G": ("g_transit_time", "g_transit_flux", "g_transit_flux_error"),
    "BP": ("bp_obs_time", "bp_flux", "bp_flux_error"),
    "RP": ("rp_obs_time", "rp_flux", "rp_flux_error"),
}


def interpret(
    path: Path,
    sheet: Sheet,
    time: Column | None,
    flux: Column | None,
    error: Column | None,
    weights: Column | None,
    time_unit: Unit | str | None,
    band: str | int | None,
    quality: bool,
    groups: Column | None,
) -> TimeSeries | EventList:
    """An astropy TimeSeries, or a Stingray EventList if the rows are photons."""
    names = list(sheet.columns)
    size = len(sheet.columns[names[0]]) if names else 0
    if not size:
        raise InputError("There are no data: the table has no rows.")
    keys = {columns.key(name) for name in names}
    gaia, flags = "transitid" in keys, list(columns.QUALITY)
    if "gtransittime" in keys and time is None and flux is None and band == "all":
        return interpret(path, _stacked(sheet), None, None, None, None, time_unit, band, quality, groups)
    if "gtransittime" in keys and time is None and flux is None:
        if (wide := str(band).upper()) not in _GAIA:
            raise InputError(f"The file holds the bands {columns.listed(list(_GAIA))}. Choose one with band= (--band).")
        (time, flux, error), band = _GAIA[wide], None
        flags.append(f"variabilityflag{wide.lower()}reject")
    time, flux, error, weights = _columns(sheet, time, flux, error, weights, gaia)
    stamps = sheet.stamps(time, time_unit, gaia, lone=flux is None)

    cuts, facts = {}, [f"time {time!r} ({stamps.description})"]
    cuts["in other bands"], band_fact = _band(sheet, band, size)
    label, labels = _groups(sheet, groups, band == "all")
    cuts["flagged"] = _unflagged(sheet, flags, size) if quality else np.ones(size, bool)
    values = {
        role: sheet.numbers(name) for role, name in (("flux", flux), ("error", error), ("weights", weights)) if name
    }
    if "error" in values and np.isnan(values["error"][cuts["in other bands"]]).mean() > 0.5:
        del values["error"]  # as for visual estimates
    cuts["limits"] = ~np.isinf(values.get("flux", np.zeros(size)))
    cuts["with a missing value"] = np.logical_and.reduce(
        [np.isfinite(each) for each in (stamps.whole, *values.values())]
    )
    keep, left_out = np.ones(size, bool), {}
    for why, good in cuts.items():
        left_out[why], keep = int(np.sum(keep & ~good)), keep & good
    unit = None if flux is None else sheet.units.get(flux) or (u.mag if "mag" in flux.lower() else None)
    fake = [_placeholders(values[role], keep, is_magnitude(unit)) for role in ("flux", "error") if role in values]
    left_out["placeholders"] = int(np.sum(keep & (fakes := np.logical_or.reduce([np.zeros(size, bool), *fake]))))
    keep &= ~fakes
    if not keep.any():
        why = ", ".join(f"{count} {why}" for why, count in left_out.items() if count)
        raise InputError(f"There are no data: all rows are left out ({why}).")

    rows = np.flatnonzero(keep)[np.lexsort((stamps.part[keep], stamps.whole[keep]))]
    if flux is None:
        facts += ["taken as photons", f"weights {weights!r}" if weights else ""]
    else:
        facts += [
            f"flux {flux!r}" + (f" ({unit})" if unit else ""),
            f"error {error!r}" if "error" in values else "no errors",
        ]
    notes = line(
        path,
        f"{rows.size} of {size} rows",
        *facts,
        band_fact,
        label and f"{np.unique(labels[rows]).size} groups by {label!r}",
        left_out=left_out,
    )
    if flux is None:
        events = _events(stamps, rows, values.get("weights"), notes)
        if label:
            events.photon_groups = labels[rows]
        return events
    table = {"flux": values["flux"][rows] * (unit or 1)}
    if "error" in values:
        errors = in_unit(values["error"][rows] * (unit and sheet.units.get(error or "") or 1), unit, "errors", "flux")
        table["flux_err"] = errors * (difference_unit(unit) or 1)
    series = _series(stamps, rows, table, notes)
    if label:
        series[label], series.meta["groups"] = labels[rows], label
    return series


def _stacked(sheet: Sheet) -> Sheet:
    """A wide table of Gaia's as a long one."""
    size, rows = len(next(iter(sheet.columns.values()))), []
    for band, names in _GAIA.items():
        good = _unflagged(sheet, [*columns.QUALITY, f"variabilityflag{band.lower()}reject"], size)
        rows.append(
            [
                *(sheet.numbers(columns.named(list(sheet.columns), name, "band")) for name in names),
                np.full(size, band),
                ~good,
                np.arange(size),
            ]
        )
    return Sheet(
        dict(
            zip(
                ("time", "flux", "flux_error", "band", "flag", "transit_id"),
                map(np.concatenate, zip(*rows, strict=True)),
                strict=True,
            )
        )
    )


def _groups(sheet: Sheet, groups: Column | None, by_band: bool) -> tuple[str, Array]:
    """A name for the labels, or none if there are no groups, and the labels."""
    names = list(sheet.columns)
    band = columns.usual(names, columns.BAND) if by_band else None
    used = list(dict.fromkeys(filter(None, (band, None if groups is None else columns.named(names, groups, "groups")))))
    labels = [_text(sheet.columns[name]) for name in used] or [np.empty(0)]
    return " and ".join(used), reduce(lambda first, second: first + " " + second, labels)


def _columns(
    sheet: Sheet, time: Column | None, flux: Column | None, error: Column | None, weights: Column | None, gaia: bool
) -> tuple[str, str | None, str | None, str | None]:
    names = list(sheet.columns)
    weights = None if weights is None else columns.named(names, weights, "weights")
    if weights is not None and flux is not None:
        raise InputError("weights= is for photons and flux= for measurements; give only one of them.")
    if sheet.cells and not sheet.cells.named:
        if len(names) > 3 and (time is None or (flux is None and weights is None)):
            raise InputError(
                f"The file has {len(names)} columns and no header. Say which is which with time=, flux= and "
                "error= (--time, --flux, --error), counting from 0."
            )
        time = columns.named(names, 0 if time is None else time, "time")
        flux, error = (None if each is None else columns.named(names, each, "flux= or error") for each in (flux, error))
        rest = [name for name in names if name not in (time, flux, error)] if len(names) <= 3 and not weights else []
        flux = flux or next(iter(rest), None)
        return time, flux, error or next((name for name in rest if name != flux), None), weights
    filled = [name for name in names if sheet.filled(name) > 0.5]
    if time is None:
        dates = [name for name in names if isinstance(sheet.columns[name], Time)]
        time = columns.usual(filled, columns.TIME) or next(iter(dates or names * (len(names) == 1)), None)
    if time is None:
        raise InputError(f"Cannot tell which of {columns.listed(names)} is the time. Name it with time= (--time).")
    time = columns.named(names, time, "time")
    if gaia and flux is None:
        flux = columns.usual(names, ["flux"])  # its magnitudes come without errors
    flux, error = columns.measurement(names, time, flux, error, photons=weights is not None)
    return time, flux, error, weights


def _text(values: Values) -> Array:
    return np.char.strip(np.asarray(values).astype(str))


def _band(sheet: Sheet, band: str | int | None, size: int) -> tuple[Array, str | None]:
    name = columns.usual(list(sheet.columns), columns.BAND)
    if name is None or band == "all":
        if band not in (None, "all"):
            raise InputError(
                f"band={band!r} was given, but no column names a band: {columns.listed(list(sheet.columns))}."
            )
        return np.ones(size, bool), None
    labels = _text(sheet.columns[name])
    bands = np.unique(labels).tolist()
    # Case matters where it tells bands apart, as R and r.
    chosen = (
        bands
        if band is None
        else [str(band)]
        if str(band) in bands
        else [b for b in bands if b.lower() == str(band).lower()]
    )
    if len(chosen) != 1:
        lead = "The file mixes" if band is None else f"There is no band {band!r} among"
        raise InputError(
            f'{lead} the bands {columns.listed(bands)} in the column {name!r}. Choose one, or "all", with band=.'
        )
    return labels == chosen[0], f"band {chosen[0]!r}"


def _unflagged(sheet: Sheet, flags: list[str], size: int) -> Array:
    good = np.ones(size, bool)
    for name, values in sheet.columns.items():
        if columns.key(name) in flags:
            text = np.char.lower(_text(values))
            good &= np.isin(
                text,
                [
                    label
                    for label in np.unique(text)
                    if label in _UNFLAGGED or re.fullmatch(r"[-+']?0*[.,]?0*(e[-+]?0+)?", label)
                ],
            )
        elif columns.key(name) == "validationflag":  # AAVSO marks a discrepant observation with T
            good &= _text(values) != "T"
    return good


def _placeholders(values: Array, keep: Array, magnitudes: bool) -> Array:
    """Values such as 99.99, unless the real ones lie around them too."""
    suspect = np.isclose(np.abs(values)[:, None], _PLACEHOLDERS, rtol=1e-7, atol=0).any(axis=1)
    others = values[keep & ~suspect]
    if not others.size:
        return suspect & magnitudes & (np.abs(values) > 90)
    low, high = np.percentile(others, [1, 99])
    far = (values < low - 3 * (high - low)) | (values > high + 3 * (high - low))
    # A lone 99 among whole counts is a count.
    return suspect & far & ((np.rint(values) != values) | (values < 0) | bool(np.any(others % 1)))


def _series(stamps: Stamps, rows: Array, table: dict[str, Values], notes: str) -> TimeSeries:
    from astropy.timeseries import TimeSeries

    unit = seconds_in(stamps.unit)
    day, rest = np.divmod(stamps.whole[rows] * unit.numerator, DAY * unit.denominator)
    zero_day, zero_rest = divmod(stamps.mjdref or 0, 1)
    part = (rest + stamps.part[rows] * unit.numerator) / (DAY * unit.denominator) + float(zero_rest)
    # astropy's "local" scale is a clock that is not tied to the calendar.
    scale = "local" if stamps.mjdref is None else stamps.scale or "tt"
    meta = {
        "notes": notes,
        "time_unit": str(stamps.unit),
        "timeref": stamps.frame,
        "time_rounding": stamps.rounding,
    }
    return TimeSeries(time=Time(day + float(zero_day), part, format="mjd", scale=scale), data=table, meta=meta)


def _events(stamps: Stamps, rows: Array, weights: Array | None, notes: str) -> EventList:
    from stingray import EventList

    whole, mjdref = stamps.whole[rows], stamps.mjdref
    if mjdref is not None and stamps.unit == u.day:
        whole, mjdref = whole - whole[0], mjdref + int(whole[0]) + type(mjdref)(whole[0] % 1)
    time = (whole.astype(np.longdouble) + stamps.part[rows]) * long_double(seconds_in(stamps.unit))
    events = EventList(time, mjdref=0 if mjdref is None else long_double(mjdref), skip_checks=True)
    events.timesys, events.timeref, events.notes, events.time_rounding = (
        stamps.scale,
        stamps.frame,
        notes,
        stamps.rounding,
    )
    if weights is not None:
        events.photon_weights = weights[rows]
    return events
