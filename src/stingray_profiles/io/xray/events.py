"""OGIP event files, as Stingray event lists."""

from __future__ import annotations

import re
from fractions import Fraction
from functools import reduce
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..._base import Array, InputError, warn
from ..._types import Column, Scalar
from ...inputs import columns
from ...inputs.clock import DAY
from ...inputs.gti import inside, intersection, merged
from ...inputs.units import exact, long_double
from ..fits_file import (
    TimeSystem,
    column,
    good_time,
    gti_tables,
    is_fits,
    names_of,
    open_fits,
    tables_of,
    unit_from,
)
from ..notes import line

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList
    from stingray import EventList

Limits = tuple[Scalar, Scalar] | None


def _events_table(hdus: HDUList) -> BinTableHDU | None:
    for hdu in tables_of(hdus):
        if re.search(r"EVENT|XTE_SE", f"{hdu.name} {hdu.header.get('HDUCLAS1')}".upper()):
            return hdu
    return None


def identify(path: Path) -> bool:
    if not is_fits(path):
        return False
    with open_fits(path) as hdus:
        return _events_table(hdus) is not None


def read(
    path: Path,
    time: Column = "TIME",
    weights: Column | None = None,
    energy: Limits = None,
    channels: Limits = None,
    groups: Column | None = None,
) -> EventList:
    from stingray import EventList

    with open_fits(path) as hdus:
        hdu = _events_table(hdus) or next(iter(tables_of(hdus)), None)
        if hdu is None or not len(hdu.data):
            raise InputError("There are no data: the file holds no events.")
        names, system = names_of(hdu), TimeSystem((hdu.header, hdus[0].header))
        time, shift = columns.named(names, time, "time"), system.to_centre * system.step
        times = system.seconds(hdu, time) + shift
        table = {name.lower(): column(hdu, name) for name in names if name != time and _is_plain(hdu, name)}
        plain, chosen = [name for name in names if name.lower() in table], []
        for role, wanted in (("weights", weights), ("groups", groups)):
            if wanted is not None:
                name = columns.named(plain, wanted, role)
                table[f"photon_{role}"] = table[name.lower()]
                chosen.append(f"{role} {name!r}")
        if (kev := _energies(hdu, table, system)) is not None:
            table["energy"] = kev
        gti, source = _good_time(hdus, table, system)
        events = EventList(dt=system.step, skip_checks=True)
        system.label(events)
        events.time_rounding, described = system.rounding(hdu, time), system.describe(time)

    keep, left_out = np.ones(times.size, bool), {}
    for why, good in _cuts(times, table, energy, channels).items():
        left_out[why], keep = int(np.sum(keep & ~good)), keep & good
    if not keep.any():
        raise InputError(
            f"There are no data: every event is left out ({', '.join(why for why in left_out if left_out[why])})."
        )
    order = np.flatnonzero(keep)
    if np.any(np.diff(times[order]) < 0):
        order = order[np.argsort(times[order], kind="stable")]
    events.time = times[order]
    if gti is not None:
        gti = gti + shift
        if columns.key(time) != "time" and "time" in table:
            gti = _carried_over(gti, table["time"][order] + long_double(system.zero) + shift, events.time)
        events.gti = gti
        kept = inside(events.time, gti)
        left_out["outside the GTIs (once they are applied)"] = 0 if kept is None else int(np.sum(~kept))
    if "bary" in time.lower() or time.upper() == "TDB":
        described = re.sub(r", \w[\w ]*, \w+\)$", ", TDB, SOLARSYSTEM)", described)
        events.timeref, events.timesys = "solarsystem", "tdb"
    for name, values in table.items():
        if name in ("pi", "energy") or not hasattr(events, name):
            setattr(events, name, values[order])
    facts = f"{order.size} of {times.size} events", described, *chosen, source
    events.notes = line(path, *facts, left_out=left_out)
    return events


def _is_plain(hdu: BinTableHDU, name: str) -> bool:
    return (
        hdu.columns[name].dtype.kind in "fiu"
        and not hdu.columns[name].dtype.shape
        and "X" not in hdu.columns[name].format
    )


def _energies(hdu: BinTableHDU, table: dict[str, Array], system: TimeSystem) -> Array | None:
    """In keV: from the file, or from Stingray's rough calibration of the channels."""
    from stingray.mission_support import get_rough_conversion_function

    if "energy" in table:
        unit = unit_from(hdu.columns[columns.named(names_of(hdu), "energy", "energy")].unit) or u.keV
        return table["energy"] * unit.to(u.keV) if unit.is_equivalent(u.keV) else None
    try:
        mission, instrument = str(system.get("TELESCOP")), str(system.get("INSTRUME"))
        return (
            None if "pi" not in table else np.asarray(get_rough_conversion_function(mission, instrument)(table["pi"]))
        )
    except (ValueError, TypeError, KeyError):  # no calibration for this mission, or one that needs more
        return None


def _cuts(times: Array, table: dict[str, Array], energy: Limits, channels: Limits) -> dict[str, Array]:
    cuts = {"without a time": np.isfinite(times)}
    for option, limits, values in (
        ("energy", energy, table.get("energy")),
        ("channels", channels, table.get("pi", table.get("pha"))),
    ):
        if limits is None:
            continue
        if values is None:
            lack = "known energies; use channels=" if option == "energy" else "PI or PHA column"
            raise InputError(f"{option}= cannot be applied: the file has no {lack}.")
        try:
            low, high = (u.Quantity(limit, u.keV if option == "energy" else u.one).value for limit in limits)
        except (TypeError, ValueError):
            low = high = np.nan
        if not low <= high:
            raise InputError(
                f"{option}= must be (low, high){', in keV or another energy' * (option == 'energy')}, not {limits!r}."
            )
        cuts[f"outside the {option} range"] = (values >= low) & (values <= high)
    return cuts


def _good_time(hdus: HDUList, table: dict[str, Array], system: TimeSystem) -> tuple[Array | None, str]:
    """The time in which every chip that has events was on, by every table that applies."""
    tables = gti_tables(hdus)
    if not tables:
        return None, "no GTI table"
    chips = table.get("ccdnr", table.get("ccd_id"))
    if chips is not None and len(tables) > 1:
        used = set(np.unique(chips).tolist())
        tables = [hdu for hdu in tables if _chip(hdu) in used | {None}] or tables
    gti = intersection([good_time(hdu, system) for hdu in tables])
    names = " and ".join(hdu.name for hdu in tables)
    if not len(gti):
        raise InputError(f"There is no good time in {names}.")
    return gti, f"{len(gti)} GTIs from {'the overlap of ' * (len(tables) > 1)}{names}"


def _chip(hdu: BinTableHDU) -> int | None:
    """Chandra says which chip a GTI table is for in its header, XMM-Newton in its name."""
    named = re.fullmatch(r"STDGTI(\d\d)", hdu.name.upper())
    return hdu.header.get("CCD_ID", int(named[1]) if named else None)


def _carried_over(gti: Array, old: Array, new: Array) -> Array:
    """GTIs belong to TIME; move them by the offset that the other column has at the nearest events."""
    known = np.flatnonzero(np.isfinite(old))
    if not known.size:
        raise InputError("The GTIs refer to the column TIME, which holds no finite value.")
    known = known[np.argsort(old[known], kind="stable")]
    offset = (new - old)[known].astype(float)
    return gti + np.interp((gti - old[known[0]]).astype(float), (old[known] - old[known[0]]).astype(float), offset)


def combine(lists: list[EventList], by_file: bool) -> EventList:
    """Event lists of one source, on the clock of the first."""
    if not lists:
        raise InputError("There are no data: the list of files is empty.")
    if len(lists) > 1 and any(type(each).__name__ != "EventList" for each in lists):
        raise InputError("Only event files can be combined. Read the others one at a time.")
    for number, each in enumerate(lists if len(lists) > 1 else ()):
        each.file = np.full(each.time.size, number, np.int16)
        if by_file:
            each.photon_groups = each.file
    return reduce(_join, lists)


def _join(first: EventList, second: EventList) -> EventList:
    from stingray import EventList

    for name, what in (("timesys", "time scales"), ("timeref", "time frames")):
        if getattr(first, name) != getattr(second, name):
            raise InputError(f"The files' {what} differ: {getattr(first, name)} and {getattr(second, name)}.")
    if bool(first.mjdref) != bool(second.mjdref):
        raise InputError("One file has an MJDREF and another has none, so their times cannot be compared.")
    offset = long_double(Fraction(exact(second.mjdref) - exact(first.mjdref)) * DAY)
    time, gti = second.time + offset, second.gti + offset
    if np.isin(time, first.time).mean() > 0.9 and time.size == first.time.size:
        raise InputError("Two of the files hold the same events, which would double every power.")
    shared, keep, remark = intersection([first.gti, gti]), np.ones(time.size, bool), ""
    lives = [float(np.diff(each).sum()) for each in (first.gti, gti)]
    # Where one detector of two is on, the rate halves, and that would pass for a signal.
    if np.diff(shared).sum() > 0.5 * max(lives):
        gti, remark = shared, "; simultaneous, so only their common good time counts"
    else:
        covered = inside(time, first.gti)
        keep = ~(keep if covered is None else covered)
        gti = merged(np.vstack([first.gti, gti]))
        if shared.size and not keep.all():
            warn(f"The files overlap in part. There only the earlier file counts: {np.sum(~keep)} events are left out.")
    order = np.argsort(times := np.append(first.time, time[keep]), kind="stable")
    joined = EventList(times[order], gti=gti, mjdref=first.mjdref, dt=max(first.dt, second.dt), skip_checks=True)
    for name in set(first.array_attrs()) & set(second.array_attrs()):
        setattr(joined, name, np.append(getattr(first, name), getattr(second, name)[keep])[order])
    for name in ("timesys", "timeref", "mission", "instr", "header"):
        setattr(joined, name, getattr(first, name))
    joined.time_rounding = max(getattr(each, "time_rounding", 0.0) for each in (first, second))
    joined.notes = f"{first.notes} + {second.notes}{remark}"
    return joined
