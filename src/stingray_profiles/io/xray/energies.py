"""Event energies in keV, from the file's energy column, its EBOUNDS table, or Stingray's rough calibration."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ..._base import Array
from ...inputs import columns
from ...inputs.clock import DAY
from ...inputs.layouts.record import find
from ...inputs.units import unit_from
from ..containers import uses_stingray
from ..fits_file import TimeSystem, column, names_of, tables_of

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList

# These are the widths of a PI channel in keV, for instruments that Stingray cannot calibrate. Each key is TELESCOP and
# the start of INSTRUME.
_CHANNEL_WIDTHS = {
    ("swift", "xrt"): 0.01,
    ("xrism", "resolve"): 0.0005,
    ("xrism", "xtend"): 0.006,
    ("suzaku", "xis"): 0.00365,
}


def channels_of(table: Mapping[str, Array]) -> Array | None:
    return next((table[name] for name in ("pi", "pha", "channel") if name in table), None)


def energies_of(
    hdus: HDUList, hdu: BinTableHDU, table: Mapping[str, Array], system: TimeSystem, photons: Array
) -> Array | None:
    if "energy" in table:
        return _in_kev(hdu, columns.named(names_of(hdu), "energy", "energy"))
    if (channels := channels_of(table)) is None:
        return None
    bounds = next((each for each in tables_of(hdus) if each.name.upper() == "EBOUNDS"), None)
    if bounds is not None and (middles := _middles(bounds, channels)) is not None:
        return middles
    try:
        return _calibrated(table, system, photons) if uses_stingray() else None
    except (ValueError, TypeError, LookupError, AttributeError):  # The calibration is missing, or needs more data.
        return None


def _in_kev(hdu: BinTableHDU, name: str) -> Array | None:
    unit = unit_from(hdu.columns[name].unit) or u.keV
    return column(hdu, name) * unit.to(u.keV) if unit.is_equivalent(u.keV) else None


def _middles(bounds: BinTableHDU, channels: Array) -> Array | None:
    listed, low, high = (find(names_of(bounds), name) for name in ("CHANNEL", "E_MIN", "E_MAX"))
    if not (listed and low and high) or (low_kev := _in_kev(bounds, low)) is None:
        return None
    numbers, middles = column(bounds, listed), (low_kev + _in_kev(bounds, high)) / 2
    order = np.argsort(numbers)
    place = order[np.searchsorted(numbers[order], channels).clip(0, order.size - 1)]
    return np.where(numbers[place] == channels, middles[place], np.nan)


def _calibrated(table: Mapping[str, Array], system: TimeSystem, photons: Array) -> Array:
    from stingray.mission_support import get_rough_conversion_function, mission_specific_event_interpretation

    mission, instrument = str(system.get("TELESCOP")).lower(), str(system.get("INSTRUME"))
    for (own, detector), width in _CHANNEL_WIDTHS.items():
        if mission == own and instrument.lower().startswith(detector):
            return table["pi"] * width
    if mission == "chandra" and instrument.upper() == "ACIS":  # HRC's channels do not measure energy.
        mission = "axaf"
    if mission != "xte":
        return np.asarray(get_rough_conversion_function(mission, instrument)(table["pi"].astype(float)))
    # RXTE's gain changed over the years, each mode groups the channels in its own way, and PCU 0 differs.
    date = float(system.mjdref or 0) + float(system.get("TSTART")) / DAY
    known = photons & np.isfinite(table["pha"])
    modes = np.arange(int(table["pha"][known].max()) + 1)
    absolute = mission_specific_event_interpretation(mission)({"PHA": modes}, header=system.headers[0])["PHA"]
    energies = get_rough_conversion_function(mission, instrument, date)(absolute, np.arange(2)[:, None])
    found = energies[(table.get("pcuid", 1) != 0) * 1, np.where(known, table["pha"], 0).astype(int)]
    return np.where(known, found, np.nan)
