"""Writers that copy an OGIP file with barycentred times or with pulse phases, and leave the rest unchanged."""

from __future__ import annotations

import re
from fractions import Fraction
from pathlib import Path
from types import SimpleNamespace
from typing import TYPE_CHECKING

import numpy as np

from ..._atomic import atomic
from ..._base import InputError
from ..._types import Column, FilePath
from ...inputs import columns
from ...inputs.clock import DAY, Instant
from ...inputs.layouts.record import find
from ...inputs.units import seconds_in
from ...timing.correction import Correction
from ...timing.ephemeris import Ephemeris
from ..fits_file import TimeSystem, names_of, open_fits, tables_of
from .events import events_table
from .lightcurve import rate_table

if TYPE_CHECKING:
    from astropy.io.fits import HDUList, Header

_TIMES = ("TIME", "START", "STOP", "TIME_MIN", "TIME_MAX", "TSTART", "TSTOP", "ENDTIME")


def write_barycentred(source: Path, target: FilePath, correction: Correction, overwrite: bool) -> None:
    """Write a copy of a file with every time column and time keyword barycentred, in every extension."""
    with open_fits(source) as hdus:
        main = events_table(hdus) or rate_table(hdus)
        if main is None or (time := find(names_of(main), "TIME")) is None:
            raise InputError(f"{source} has no column TIME to correct.")
        data = TimeSystem((main.header.copy(), hdus[0].header.copy()))
        middle, position = float(np.nanmedian(data.seconds(main, time))), correction.observer.source
        position = position if data.sky_frame is None else position.transform_to(data.sky_frame)
        for hdu in hdus:
            own = TimeSystem((hdu.header.copy(), *(data.headers if data.tjd is None else ())))
            zero = Instant(Fraction(0), own.mjdref or data.mjdref, data.scale)
            for name in names_of(hdu) if hdu in tables_of(hdus) else ():
                if name.upper() in _TIMES and len(hdu.data):
                    if hdu.data[name].dtype.kind != "f" or hdu.data[name].dtype.itemsize < 8:
                        raise InputError(f"The column {name} of {hdu.name} has too few digits for barycentred times.")
                    hdu.data[name] += correction(zero, own.seconds(hdu, name)) / float(own.scale_of(hdu, name))
            _move_keywords(hdu.header, own, zero, correction, middle)
            hdu.header.update(TIMEREF="SOLARSYSTEM", TREFPOS="BARYCENTER", TIMESYS="TDB", PLEPHEM=correction.planets)
            hdu.header.update(RA_OBJ=float(position.ra.deg), DEC_OBJ=float(position.dec.deg))
            hdu.header["BARYERR"] = correction.time_error, "[s] left by barycentring from the geocentre"
            if correction.clock_applied:
                hdu.header["CLOCKAPP"] = True
            hdu.header.add_history(correction.description.replace("µ", "u").encode("ascii", "replace").decode())
        _write(hdus, target, overwrite)


def _move_keywords(header: Header, own: TimeSystem, zero: Instant, correction: Correction, middle: float) -> None:
    """Correct the keywords that say when the data start and stop. `middle` is the data's median time in seconds."""
    unit, stated = float(seconds_in(own.unit)), TimeSystem((header,))
    ends = {key: stated.exact(key, f"{key}I", f"{key}F") for key in ("TSTART", "TSTOP")}
    seconds = {key: float(value) * unit for key, value in ends.items() if value is not None}
    # Some missions count TSTART and TSTOP from TIMEZERO, like the time column, and others have already added it.
    centre = float(np.mean(list(seconds.values()) or [middle]))
    added = min(float(own.zero), 0.0, key=lambda each: abs(centre + each - middle)) if seconds else 0.0
    for key, dates in (("TSTART", ("OBS", "BEG")), ("TSTOP", ("END",))):
        late = float(correction(zero, np.array(seconds[key] + added if key in seconds else middle)))
        if isinstance(header.get(key), int | float):
            header[key] += late / unit
        if isinstance(header.get(f"{key}I"), int | float):
            days, header[f"{key}F"] = divmod(header.get(f"{key}F", 0.0) + late / unit, 1)
            header[f"{key}I"] += int(days)
        for end in dates:
            if isinstance(header.get(f"MJD-{end}"), float):
                header[f"MJD-{end}"] += late / DAY
            if re.fullmatch(r"\d{4}-\d\d-\d\dT\d\d:\d\d:[0-5]\d(\.\d+)?", date := str(header.get(f"DATE-{end}"))):
                header[f"DATE-{end}"] = str(np.datetime64(date, "ms") + np.timedelta64(round(1000 * late), "ms"))


def write_tagged(source: Path, target: FilePath, time: Column, ephemeris: Ephemeris, overwrite: bool) -> None:
    """Write a copy of an event file with each event's phase in the column PULSE_PHASE, replacing any such column."""
    from astropy.io import fits
    from astropy.table import Table

    with open_fits(source) as hdus:
        hdu = events_table(hdus)
        assert hdu is not None
        system, name = TimeSystem((hdu.header, hdus[0].header)), columns.named(names_of(hdu), time, "time")
        system.label(labels := SimpleNamespace(), name)
        times = Table({"time": system.seconds(hdu, name) + system.to_centre * system.step}, meta=vars(labels))
        kept = [each for each in hdu.columns if each.name.upper() != "PULSE_PHASE"]
        new = fits.Column("PULSE_PHASE", "D", array=ephemeris.phase(times))
        # A replaced column keeps its position, since other keywords may refer to the columns by their numbers.
        kept.insert(next((n for n, each in enumerate(hdu.columns) if each not in kept), len(kept)), new)
        tagged = fits.BinTableHDU.from_columns(kept, hdu.header)
        tagged.header.add_history(f"PULSE_PHASE, in cycles: {ephemeris!r}".encode("ascii", "replace").decode())
        hdus[hdus.index(hdu)] = tagged
        _write(hdus, target, overwrite)


def _write(hdus: HDUList, target: FilePath, overwrite: bool) -> None:
    with atomic(target, overwrite) as draft:
        hdus.writeto(draft, output_verify="ignore", checksum=any("CHECKSUM" in hdu.header for hdu in hdus))
