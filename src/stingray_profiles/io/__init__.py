"""The file readers: one module for each format, each with `identify` and `read`. Start with `read`, below."""

import inspect
import os
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from types import ModuleType
from typing import Any

import astropy.units as u
import numpy as np
from astropy import log

from .._base import InputError, NoEvents, warn
from .._spelling import as_given, keyword
from .._types import FilePath
from ..inputs.adapters import notes_of
from ..inputs.tables.stamps import TimeUnitUnknown
from ..inputs.units import DisplayUnits
from . import plugins, tim
from .notes import set_notes
from .radio import bestprof, pfd, presto_dat, psrfits, sigproc, unsupported
from .saved import files as saved
from .tables import formats as tables
from .xray import events, hendrics, lightcurve
from .xray.combine import combine

# The formats are tried in this order. Plugins are tried before the last one, "table", which accepts any file.
_BUILT_IN: dict[str, ModuleType] = {
    "bestprof": bestprof,
    "psrfits": psrfits,
    "pfd": pfd,
    "sigproc": sigproc,
    "presto": presto_dat,
    "saved": saved,
    "ogip-lightcurve": lightcurve,
    "ogip-events": events,
    "hendrics": hendrics,
    "tempo2": tim,
    "table": tables,
}
# These are the names of all the options that the built-in readers take.
READING = (
    "time",
    "flux",
    "error",
    "weights",
    "groups",
    "time_unit",
    "flux_unit",
    "band",
    "star",
    "quality",
    "energy",
    "channels",
)


def read(
    path: FilePath | Sequence[FilePath],
    format: str | None = None,
    *,
    quiet: bool = False,
    **options: object,
) -> Any:
    """Open a file as it comes from the archive, and log one line on what was taken from it.

    Parameters
    ----------
    path : path-like or list of them
        Several event files of one source are combined: each detector has its own good time and rate, and a photon
        that several files hold counts once.
    format : str, optional
        "ogip-events", "ogip-lightcurve", "hendrics", "table", "bestprof", "pfd", "psrfits", "presto", "sigproc",
        "saved" or a plugin's name. By default it is found from the file.
    quiet : bool
        Do not log the line. It is also kept in ``.notes`` of Stingray objects and ``.meta["notes"]`` of others.
    **options
        For events: ``time`` and ``weights`` (columns), ``energy=(low, high)`` (keV if bare) and
        ``channels=(first, last)``. For OGIP light curves: ``time``, ``flux``, ``error``, ``band`` and
        ``quality``. For tables:
        ``time``, ``flux``, ``error`` and ``weights`` (names, or positions from 0), ``time_unit`` (a unit, "mjd" or
        "jd"), ``flux_unit``, ``band``, ``star``, ``error=False`` to leave the errors out,
        and ``quality=False`` to keep flagged rows. ``band="all"`` takes every band, each as a group with its own
        mean; ``groups`` names another column of such labels, or is "file" for a list of event files.
        An option that the format lacks is an error.

    Returns
    -------
    EventList, Lightcurve, TimeSeries, Profile or Periodogram
        The contents of the file. A file of barycentric arrival times gives instead the table that `fit_timing` takes.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> with open("star.csv", "w") as file:
    ...     _ = file.write("HJD,mag,magerr\\n2458000.5,14.1,0.01\\n2458001.5,>16.5,99.99\\n2458002.5,14.3,0.01\\n")
    >>> print(sp.read("star.csv", quiet=True).meta["notes"])
    star.csv: 2 of 3 rows; time 'HJD' (d, JD, UTC); flux 'mag' (mag); error 'magerr'; left out 1 limits
    """
    if isinstance(path, str | os.PathLike):
        found = _read_one(Path(path), format, options)
    else:
        found = _read_several([Path(each) for each in path], format, options)
    if not quiet and (notes := notes_of(found)):
        log.info(notes)
    return found


def read_for(asked: DisplayUnits, path: FilePath | Sequence[FilePath], **options: Any) -> Any:
    """Read a file without logging, for a search whose range or period was given in the units `asked`.

    If a table does not state its time unit and the search was given in days, its times are taken to be days.
    """
    try:
        return read(path, quiet=True, **options)
    except TimeUnitUnknown:
        if asked.period != u.day:
            raise
    found = read(path, quiet=True, time_unit="d", **options)
    remark = "; the file states no time unit, so days were taken from the range or period given"
    set_notes(found, (notes_of(found) or "").replace(" as given", "") + remark)
    return found


def _read_several(paths: list[Path], format: str | None, options: dict[str, object]) -> Any:
    if not paths:
        raise InputError("There are no data: the list of files is empty.")
    by_file, lists, empty = options.get("groups") == "file" and options.pop("groups"), {}, []
    for number, path in enumerate(paths):
        try:
            lists[number] = _read_one(path, format, options)
        except NoEvents as error:
            empty.append(error)
    if not lists:
        raise empty[0]
    for skipped in empty:
        warn(f"{skipped} It was skipped.")
    return lists[0] if len(paths) == 1 else combine(lists, bool(by_file))


def _read_one(path: Path, format: str | None, options: dict[str, object]) -> Any:
    path = path.expanduser()
    if not path.is_file():
        raise (
            IsADirectoryError(f"{path} is a folder.") if path.is_dir() else FileNotFoundError(f"{path}: no such file.")
        )
    try:
        reader = _reader(path, format)
        if reader in _BUILT_IN.values() and options:
            known = list(inspect.signature(reader.read).parameters)[1:]
            if unknown := [name for name in options if name not in known]:
                raise InputError(
                    f"This format has no option {keyword(unknown[0])}. It takes: {', '.join(known) or 'none'}."
                )
        with np.errstate(invalid="ignore"):  # Some programs write signalling NaNs, which numpy warns of at a cast.
            return reader.read(path, **options)
    except InputError as error:
        raise type(error)(f"{path}: {error}") from None


def _reader(path: Path, format: str | None) -> Any:
    if format is not None:
        if (reader := _BUILT_IN.get(format) or plugins.readers().get(format)) is None:
            raise InputError(
                f"Unknown format {as_given(format)}. The choices are {', '.join([*_BUILT_IN, *plugins.readers()])}."
            )
        return reader
    if not path.stat().st_size:
        raise InputError("There are no data: the file is empty.")
    special = (reader for reader in _BUILT_IN.values() if reader is not tables and reader.identify(path))
    found = next(special, None) or plugins.reader_of(path)
    return unsupported if found in (None, pfd) and unsupported.identify(path) else found or tables


def is_candidate(path: Path) -> bool:
    """Return whether a file holds a folded radio candidate, by its content or by a suffix that only those have."""
    if path.suffix.lower() in (".bestprof", ".pfd", ".ar", ".ar2"):
        return True
    with suppress(InputError, OSError):
        return bestprof.identify(path) or pfd.identify(path) or psrfits.is_folded(path) or unsupported.identify(path)
    return False
