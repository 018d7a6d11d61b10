"""OGIP light curves, as Stingray light curves."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

import numpy as np

from ..._base import Array, InputError, warn
from ..._types import Column
from ...inputs import columns
from ...inputs.adapters import are_counts
from ...inputs.gti import intersection
from ..fits_file import TimeSystem, column, good_time, gti_tables, is_fits, names_of, open_fits, tables_of
from ..notes import line

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList
    from stingray import Lightcurve

_FLUX = ("rate", "rate1", "netrate", "countrate", "counts")
# Below this share of a bin, a rate is too noisy for its error to mean anything.
_LEAST_EXPOSED = 0.1


def _rate_table(hdus: HDUList) -> BinTableHDU | None:
    for hdu in tables_of(hdus):
        marked = hdu.name.upper() == "RATE" or "LIGHT" in str(hdu.header.get("HDUCLAS1")).upper()
        if (marked or "TIMEDEL" in hdu.header) and {columns.key(name) for name in names_of(hdu)} & set(_FLUX):
            return hdu
    return None


def identify(path: Path) -> bool:
    if not is_fits(path):
        return False
    with open_fits(path) as hdus:
        return _rate_table(hdus) is not None


def read(path: Path, time: Column | None = None, flux: Column | None = None, error: Column | None = None) -> Lightcurve:
    from stingray import Lightcurve

    with open_fits(path) as hdus:
        if (hdu := _rate_table(hdus)) is None or not len(hdu.data):
            raise InputError("There are no data: the file has no rows of RATE or COUNTS.")
        names, system = names_of(hdu), TimeSystem((hdu.header, hdus[0].header))
        flux, error = columns.measurement(names, "", columns.usual(names, _FLUX) if flux is None else flux, error)
        assert flux is not None
        times, width, described = _bins(hdu, system, time)
        values, errors = _numbers(hdu, flux), None if error is None else _numbers(hdu, error)
        live = _numbers(hdu, exposed) if (exposed := columns.usual(names, ["fracexp"])) else np.ones(times.size)
        tables = gti_tables(hdus)
        gti = intersection([good_time(table, system) for table in tables]) if tables else None
        per_second = "rate" in flux.lower() or "/s" in str(hdu.columns[flux].unit)

    # A FRACEXP just above 1 is rounding, or dead time folded in; the writer used it as it stands.
    finite = np.isfinite(times) & np.isfinite(values) & np.isfinite(live) & (width > 0)
    keep = finite & (live > 0)
    left_out = {"NaN": int(np.sum(~finite)), "unexposed": int(np.sum(finite & ~keep))}
    counts = np.where(keep, values * (width * live if per_second else 1.0), 0.0)
    poisson = _count_photons(
        counts[keep], None if errors is None else (errors * (width * live if per_second else 1.0))[keep]
    )
    if poisson:
        values, errors = np.rint(counts), None
    else:
        usable = (live >= _LEAST_EXPOSED) & (True if errors is None else np.isfinite(errors))
        left_out["barely exposed or without an error"], keep = int(np.sum(keep & ~usable)), keep & usable
        scale = 1.0 if per_second else 1 / np.where(keep, width * live, 1.0)
        values, errors = values * scale, None if errors is None else errors * scale
        if errors is not None and np.any(errors[keep] <= 0):
            warn(f"Some errors in {path.name} are zero, so all were set aside: the noise will come from the scatter.")
            errors = None
    order = np.flatnonzero(keep)[np.argsort(times[keep], kind="stable")]
    if not order.size:
        raise InputError("There are no data: every bin is NaN or unexposed.")
    step = float(width[order[0]]) if np.ptp(width[order]) == 0 else width[order]
    curve = Lightcurve(
        times[order], values[order], None if errors is None else errors[order], input_counts=poisson, dt=1.0,
        frac_exp=live[order] if exposed else None, skip_checks=True,
    )  # fmt: skip
    curve.dt = step
    if gti is not None and len(gti):
        curve.gti = gti
    system.label(curve)
    curve.noise = None if poisson else "scatter"
    how = "whole counts, taken as Poisson" if poisson else "no errors" if errors is None else f"error {error!r}"
    curve.notes = line(path, f"{order.size} of {times.size} bins", described, f"flux {flux!r}", how, left_out=left_out)
    return curve


def _numbers(hdu: BinTableHDU, name: str) -> Array:
    values = column(hdu, name).astype(float)
    if values.size != len(values):
        raise InputError(f"The column {name!r} holds {values[0].size} bands in each row. Extract one of them first.")
    return np.where(np.abs(values) < 1e30, values, np.nan).ravel()  # XRONOS marks gaps with −1.2e34


def _bins(hdu: BinTableHDU, system: TimeSystem, time: Column | None) -> tuple[Array, Array, str]:
    """The middle and the width of each bin."""
    names = names_of(hdu)
    own = columns.usual(names, ["timedel"])
    width = np.full(len(hdu.data), system.step) if own is None else column(hdu, own) * float(system.scale_of(hdu, own))
    time = columns.usual(names, ["time"]) if time is None else columns.named(names, time, "time")
    if time is None:  # OGIP lets even bins go without a time column
        if not system.step:
            raise InputError(f"There is neither a TIME column nor a TIMEDEL. The columns are {columns.listed(names)}.")
        times = float(system.zero) + np.arange(len(hdu.data)) * np.longdouble(system.step)
    else:
        times = system.seconds(hdu, time)
    if not width.any() and times.size > 1:
        width = np.full(times.size, float(np.nanmedian(np.abs(np.diff(times)))))
    return times + system.to_centre * width, width.astype(float), system.describe(time or "row number")


def _count_photons(counts: Array, errors: Array | None) -> bool:
    """Whether these are raw counts, whose errors of sqrt(N) would weight each bin by its own luck."""
    if not counts.any() or not are_counts(counts, 1e-3 + 3e-7 * np.abs(counts).max()) or counts.max() > 1e6:
        return False
    # sqrt(N) and its usual stand-ins at low counts all lie within about 2 of it.
    return errors is None or bool(np.all(~(np.abs(errors - np.sqrt(np.abs(counts))) > 2)))
