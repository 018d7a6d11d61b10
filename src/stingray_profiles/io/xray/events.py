"""The reader of OGIP event files, which returns Stingray event lists."""

from __future__ import annotations

import re
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..._base import Array, InputError, NoEvents
from ..._spelling import as_given, keyword
from ..._types import Column, Scalar
from ...inputs import columns
from ...inputs.gti import inside
from ...inputs.layouts.record import find
from ...inputs.tables.rows import Kept
from ...inputs.units import long_double
from ..containers import event_list
from ..fits_file import (
    TimeSystem,
    column,
    holds,
    names_of,
    open_fits,
    tables_of,
)
from ..notes import line
from .energies import channels_of, energies_of
from .good_time import carried_over, common_good_time

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList
    from stingray import EventList

Limits = tuple[Scalar, Scalar] | None
_ROUNDING = 2e-7  # the relative rounding error of an energy, which may be a float32 or a channel times its width


def events_table(hdus: HDUList) -> BinTableHDU | None:
    for hdu in tables_of(hdus):
        if re.search(r"EVENT|XTE_SE", f"{hdu.name} {hdu.header.get('HDUCLAS1')}".upper()):
            return hdu
    return None


def identify(path: Path) -> bool:
    return holds(path, events_table)


def read(
    path: Path,
    time: Column = "TIME",
    weights: Column | None = None,
    energy: Limits = None,
    channels: Limits = None,
    groups: Column | None = None,
) -> EventList:
    with open_fits(path) as hdus:
        hdu = events_table(hdus) or next(iter(tables_of(hdus)), None)
        if hdu is None or not len(hdu.data):
            raise NoEvents("There are no data: the file holds no events.")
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
        photons = _are_photons(hdu, system)
        if (kev := energies_of(hdus, hdu, table, system, photons)) is not None:
            table["energy"] = kev
        elif "energy" in table:  # Its unit is not one of energy, so it must not be cut or plotted as keV.
            table["raw_energy"] = table.pop("energy")
        gti, source = common_good_time(hdus, table, system)
        events = event_list(dt=system.step)
        events.time_rounding, described = system.rounding(hdu, time), system.label(events, time)
        events.frame_time = system.frame_time

    if gti is not None:
        gti = gti + shift
        if columns.key(time) != "time" and "time" in table:
            gti = carried_over(gti, table["time"] + long_double(system.zero) + shift, np.where(photons, times, np.nan))
    facts = described, *chosen, source
    return selected(path, events, times, table, gti, energy, channels, {"clock markers": photons}, facts)


def selected(
    path: Path,
    events: EventList,
    times: Array,
    table: dict[str, Array],
    gti: Array | None,
    energy: Limits,
    channels: Limits,
    cuts: dict[str, Array],
    facts: tuple[str, ...],
) -> EventList:
    """Fill an empty event list with the rows that pass the cuts, in order of time, and note what was taken."""
    kept = Kept(np.ones(times.size, bool))
    for why, good in (cuts | _cuts(times, table, energy, channels)).items():
        kept.only(good, why)
    kept.require_some(NoEvents)
    order, left_out = np.flatnonzero(kept.rows), kept.left_out
    if np.any(np.diff(times[order]) < 0):
        order = order[np.argsort(times[order], kind="stable")]
    events.time = times[order]
    if gti is not None:
        events.gti, within = gti, inside(events.time, gti)
        left_out["outside the GTIs (once they are applied)"] = 0 if within is None else int(np.sum(~within))
    for name, values in table.items():
        if name in ("pi", "energy") or not hasattr(events, name):
            setattr(events, name, values[order])
    events.notes = line(path, f"{order.size} of {times.size} events", *facts, left_out=left_out)
    return events


def _is_plain(hdu: BinTableHDU, name: str) -> bool:
    return (
        hdu.columns[name].dtype.kind in "fiu"
        and not hdu.columns[name].dtype.shape
        and "X" not in hdu.columns[name].format
    )


def _are_photons(hdu: BinTableHDU, system: TimeSystem) -> Array:
    """Return a mask of the rows that are photons.

    RXTE's event modes put clock markers among the photons, and only a photon has its first bit set.
    """
    name = find(names_of(hdu), "Event")
    if name is None or str(system.get("TELESCOP")).upper() != "XTE" or "X" not in hdu.columns[name].format:
        return np.ones(len(hdu.data), bool)
    return np.asarray(hdu.data[name]).reshape(len(hdu.data), -1)[:, 0].astype(bool)


def _cuts(times: Array, table: dict[str, Array], energy: Limits, channels: Limits) -> dict[str, Array]:
    cuts = {"without a time": np.isfinite(times)}
    for option, limits, values in (
        ("energy", energy, table.get("energy")),
        ("channels", channels, channels_of(table)),
    ):
        if limits is None:
            continue
        if values is None:
            lack = f"known energies; use {keyword('channels')}" if option == "energy" else "PI, PHA or Channel column"
            raise InputError(f"{keyword(option)} cannot be applied: the file has no {lack}.")
        try:
            low, high = (u.Quantity(limit, u.keV if option == "energy" else u.one).value for limit in limits)
        except (TypeError, ValueError):
            low = high = np.nan
        if not low <= high:
            raise InputError(
                f"{keyword(option)} must be (low, high){', in keV or another energy' * (option == 'energy')}, not "
                f"{as_given(limits)}."
            )
        cuts[f"outside the {option} range"] = (values >= low - _ROUNDING * abs(low)) & (
            values <= high + _ROUNDING * abs(high)
        )
    return cuts
