"""The reader of OGIP light curves, which returns Stingray light curves."""

from __future__ import annotations

from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np

from ..._base import Array, InputError, warn
from ..._spelling import counted, keyword
from ..._types import Column
from ...inputs import columns
from ...inputs.counts import are_raw_counts
from ...inputs.gti import inside, merged, overlap
from ...inputs.layouts.record import Layout, find
from ...inputs.layouts.xray import OGIP, XRAY
from ...inputs.tables.rows import Kept
from ...inputs.units import unit_from
from ..containers import light_curve
from ..fits_file import TimeSystem, column, holds, keywords, names_of, open_fits, tables_of
from ..notes import line
from .good_time import carried_over, common_good_time

if TYPE_CHECKING:
    from astropy.io.fits import BinTableHDU, HDUList
    from stingray import Lightcurve

# If a bin's fractional exposure is below this fraction of the median, its rate is too noisy for its error to mean
# anything.
_LEAST_EXPOSED = 0.1
# Counts are taken to follow the good time in their bins if the slope of one against the other, each divided by its
# mean, exceeds this. The slope is ideally 1 if they do and 0 if they do not, but the source varies too.
_LEAST_COUNTS_EXPOSURE_SLOPE = 0.25
# If more than this fraction of the bins have an error of zero, the errors follow the counts and none is of any use.
_MOST_WITHOUT_ERRORS = 0.01


def rate_table(hdus: HDUList) -> BinTableHDU | None:
    for hdu in tables_of(hdus):
        marked = hdu.name.upper() == "RATE" or "LIGHT" in str(hdu.header.get("HDUCLAS1")).upper()
        if (marked or "TIMEDEL" in hdu.header) and OGIP.measurements(names_of(hdu)):
            return hdu
    return None


def identify(path: Path) -> bool:
    return holds(path, rate_table)


class _Table(NamedTuple):
    hdu: BinTableHDU
    band: int | None

    def numbers(self, name: str) -> Array:
        values = column(self.hdu, name).astype(float).reshape(len(self.hdu.data), -1)
        values = values[:, self.band or 0 if values.shape[1] > 1 else 0]
        return np.where(np.abs(values) < 1e30, values, np.nan)  # XRONOS marks gaps with −1.2e34


def read(
    path: Path,
    time: Column | None = None,
    flux: Column | None = None,
    error: Column | bool | None = None,
    band: str | int | None = None,
    quality: bool = True,
) -> Lightcurve:
    with open_fits(path) as hdus:
        if (hdu := rate_table(hdus)) is None or not len(hdu.data):
            raise InputError("There are no data: the file has no rows of RATE or COUNTS.")
        names, system = names_of(hdu), TimeSystem((hdu.header, hdus[0].header))
        layout = next(each for each in XRAY if each.fits(names, keywords(system.headers), path.name))
        known = layout.measurements(names) or OGIP.measurements(names)
        flux, found = columns.measurement(names, "", next(iter(known)) if flux is None else flux, error)
        assert flux is not None
        error = known.get(flux) or found if error is None else found
        table, band_fact = _in_band(hdu, flux, band, system)
        time = find(names, layout.time) if time is None else columns.named(names, time, "time")
        columns.require_distinct(time=time, flux=flux, error=error)
        times, width = _bins(hdu, system, time)
        described = system.label(labels := SimpleNamespace(), time or "row number")
        gti = common_good_time(hdus, {}, system)[0]
        if gti is not None and time and (own := find(names, "TIME")) not in (None, time):
            gti = carried_over(gti, _bins(hdu, system, own)[0], times)
        values, errors = table.numbers(flux), None if error is None else table.numbers(error)
        live, exposure = _fractional_exposure(table, layout, width)
        per_second = "rate" in flux.lower() or "/s" in str(hdu.columns[flux].unit)
        kept = Kept(np.ones(times.size, bool))
        for flag in layout.flags * quality:
            if name := find(names, flag.column):
                flags = table.numbers(name)
                kept.only(flag.passes(flags.astype(str), flags.copy), "flagged")

    # A FRACEXP just above 1 comes from rounding or an included dead-time correction. It is not clipped, because the
    # file's writer used it as it stands.
    kept.only(~(live <= 0), "unexposed")
    kept.only(np.isfinite(times) & np.isfinite(values) & np.isfinite(live) & (width > 0), "NaN")
    seconds = np.where(kept.rows, width * live, 1.0)
    counts, spread = (None if each is None else each * (seconds if per_second else 1.0) for each in (values, errors))
    assert counts is not None
    if poisson := are_raw_counts(counts[kept.rows], None if spread is None else spread[kept.rows]):
        values, errors = np.rint(counts), None
        if (
            exposure is None
            and gti is not None
            and _gtis_cut_the_counts(values, good := _good_time_fraction(gti, times, width), kept)
        ):
            live, exposure = good, "the GTIs"
            kept.only(live > 0, "unexposed")
    else:
        values, errors = counts / seconds, None if spread is None else spread / seconds
        errors = _usable_errors(errors, live >= _LEAST_EXPOSED * np.median(live[kept.rows]).clip(0, 1), kept, path)
    kept.require_some()

    order = np.flatnonzero(kept.rows)[np.argsort(times[kept.rows], kind="stable")]
    curve = light_curve(
        times[order], values[order], None if errors is None else errors[order], input_counts=poisson, dt=1.0,
        frac_exp=live[order] if exposure else None,
    )  # fmt: skip
    curve.dt = float(width[order[0]]) if np.ptp(width[order]) == 0 else width[order]
    if gti is not None:
        if exposure and (centred := inside(times[order], gti)) is not None:  # The exposure already allows for the gaps.
            cut = order[~centred & (_good_time_fraction(gti, times[order], width[order]) > 0)]
            gti = merged(np.vstack([gti, times[cut, None] + width[cut, None] * [-0.5, 0.5]]))
        curve.gti = gti
    for name, value in vars(labels).items():
        setattr(curve, name, value)
    curve.noise = None if poisson else "scatter"
    how = "whole counts, taken as Poisson" if poisson else "no errors" if errors is None else f"error {error!r}"
    bins = f"{order.size} of {times.size} bins" + (f" of {layout.name}" if layout is not OGIP else "")
    facts = described, f"flux {flux!r}", how, band_fact, exposure and f"exposure from {exposure}"
    curve.notes = line(path, bins, *facts, left_out=kept.left_out)
    return curve


def _in_band(hdu: BinTableHDU, flux: str, band: str | int | None, system: TimeSystem) -> tuple[_Table, str | None]:
    """Return the table restricted to one band, and a note that names the band (None if there is only one).

    Where a row holds several bands, one is chosen by its position from 0 or by its energies, as in "0.2-2.3".
    """
    count = int(np.prod(hdu.data[flux].shape[1:]))
    if count == 1 and band in (None, "all"):
        return _Table(hdu, None), None
    edges = [(system.get(f"E_MIN{n}"), system.get(f"E_MAX{n}")) for n in range(1, count + 1)]
    labels = [f"{low:g}-{high:g}" if isinstance(low, float) and isinstance(high, float) else "" for low, high in edges]
    chosen = next((n for n, label in enumerate(labels) if str(band) in (str(n), label)), None)
    if chosen is None:
        choices = ", ".join(f"{n}{f' ({label} keV)' * bool(label)}" for n, label in enumerate(labels))
        raise InputError(
            f"The column {flux!r} holds {counted(count, 'band')} in each row. Choose one with {keyword('band')}: "
            f"{choices}."
        )
    return _Table(hdu, chosen), f"band {chosen}" + f" ({labels[chosen]} keV)" * bool(labels[chosen])


def _fractional_exposure(table: _Table, layout: Layout, width: Array) -> tuple[Array, str | None]:
    """Return the fractional exposure of each bin, and the quoted name of the column that gave it (or None)."""
    if (name := find(names_of(table.hdu), layout.exposure)) is None:
        return np.ones(width.size), None
    values = table.numbers(name)
    if columns.key(name) == "fracexp":
        return values, repr(name)
    share, unit = values / np.where(width > 0, width, np.nan), unit_from(table.hdu.columns[name].unit)
    if unit is not None and unit.is_equivalent(u.s):
        return share * unit.to(u.s), repr(name)
    # The column may be an effective area times seconds, in which case only its relative changes matter.
    most = np.nanmax(share, initial=0.0)
    return share / (most if most > 1.001 else 1.0), repr(name)


def _good_time_fraction(gti: Array, times: Array, width: Array) -> Array:
    return (overlap(gti, times - width / 2, times + width / 2) / width).astype(float)


def _gtis_cut_the_counts(counts: Array, share: Array, kept: Kept) -> bool:
    """Return whether bins that lie partly outside the good time intervals hold fewer counts.

    They do unless the intervals were added after the binning.
    """
    counts, share = counts[kept.rows], share[kept.rows]
    if np.ptp(share) < 1e-3:
        return bool(0 < share.max() < 0.999)
    return bool(np.polyfit(share / share.mean(), counts / counts.mean(), 1)[0] > _LEAST_COUNTS_EXPOSURE_SLOPE)


def _usable_errors(errors: Array | None, exposed: Array, kept: Kept, path: Path) -> Array | None:
    """Return the errors of the rates, and remove from `kept` the bins that are barely exposed or lack a usable error.

    If too many errors are zero, warn and return None.
    """
    kept.only(exposed & (True if errors is None else np.isfinite(errors)), "barely exposed or without an error")
    if errors is None or not kept.rows.any():
        return errors
    if np.mean(errors[kept.rows] <= 0) > _MOST_WITHOUT_ERRORS:
        warn(f"Some errors in {path.name} are zero, so all were set aside: the noise will come from the scatter.")
        return None
    kept.only(errors > 0, "with an error of zero or less")
    return errors


def _bins(hdu: BinTableHDU, system: TimeSystem, time: str | None) -> tuple[Array, Array]:
    """Return the middle and the width of each bin, in seconds."""
    names = names_of(hdu)
    own = columns.usual(names, ["timedel"])
    width = np.full(len(hdu.data), system.step) if own is None else column(hdu, own) * float(system.scale_of(hdu, own))
    if time is None:  # OGIP allows evenly spaced bins to have no time column.
        if not system.step:
            raise InputError(f"There is neither a TIME column nor a TIMEDEL. The columns are {columns.listed(names)}.")
        times = float(system.zero) + np.arange(len(hdu.data)) * np.longdouble(system.step)
    else:
        times = system.seconds(hdu, time)
    if not width.any() and times.size > 1:
        width = np.full(times.size, float(np.nanmedian(np.abs(np.diff(times)))))
    return times + system.to_centre * width, width.astype(float)
