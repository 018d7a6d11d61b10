"""This module provides `rank`, which tests many folded candidates and lists them in one table."""

from __future__ import annotations

import os
from collections.abc import Callable, Iterable, Iterator
from itertools import islice
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from .._base import InputError, warn
from .._progress import progress_bar
from .._types import FilePath
from ..io import is_candidate, read
from ..profiles import Profile
from ..profiles.base import bins_of, with_bins
from ..stats.distributions import sigma_of
from .candidate import Candidate, harmonics_of
from .reasons import reasons_of
from .relatives import harmonic_of

if TYPE_CHECKING:
    from astropy.table import QTable

Rankable = Profile | FilePath
_BATCH = 256  # profiles that are held and tested together


def rank(
    paths_or_profiles: Rankable | Iterable[Rankable],
    *,
    nmax: int | None = None,
    n: int = 2,
    progress: bool | None = None,
) -> QTable:
    """Test folded candidates and return them in order of the significance of H, with interference flagged.

    Parameters
    ----------
    paths_or_profiles
        Profiles, files, or folders to look through for ``.bestprof``, ``.pfd`` and folded PSRFITS files. A
        ``.pfd`` and the ``.bestprof`` beside it are one candidate.
    nmax : int, optional
        The most harmonics for H: by default 20, or as many as each profile holds.
    n : int
        The harmonics of the ``z2n`` column, or as many as each profile holds.
    progress : bool, optional
        By default, long work shows a bar in terminals and notebooks.

    Returns
    -------
    QTable
        ``name``, ``period``, ``dm``, ``h``, ``nharm``, ``z2n``, ``ef``, ``snr``; ``sigma`` and ``ef_sigma`` for one
        trial; ``rfi``, which is set for interference; ``harmonic_of``, the row of a stronger candidate of the same
        source, or −1; and ``file``. Where the file has sub-bands and sub-integrations, ``zero_dm`` is H without
        dedispersion over H with it, and ``in_band`` and ``in_time`` are the shares of those that hold the pulse; else
        they are NaN. ``reason`` says in words why ``rfi`` is set. A file that cannot be read gives a warning, and its
        reason is in ``meta["failures"]``.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> faint = sp.GaussianProfile([1.0, 0, 0, 0, 0, 0], 1.0, meta={"name": "faint"})
    >>> bright = sp.GaussianProfile([9.0, 0, 0, 0, 0, 0], 1.0, meta={"name": "bright"})
    >>> sp.rank([faint, bright])["name"].tolist()
    ['bright', 'faint']
    """
    items, failures = list(_expand(paths_or_profiles)), dict[str, str]()
    if not items:
        raise InputError("There are no data to rank: no profiles, and no .bestprof, .pfd or folded PSRFITS files.")
    labels, parts = list[tuple[int, str, str]](), [Candidate.of([])]
    with progress_bar(progress, len(items), "profile") as tick:
        opened = _opened(items, nmax, n, failures, tick)
        while batch := list(islice(opened, _BATCH)):
            labels += [label for label, _ in batch]
            parts.append(Candidate.of([profile for _, profile in batch], nmax, n))
    found = Candidate(*map(np.concatenate, zip(*parts, strict=True)))
    order = np.lexsort((np.array([label[0] for label in labels]), found.logp))
    names, files = ([labels[row][place] for row in order] for place in (1, 2))
    table = _table(names, files, Candidate(*(column[order] for column in found)))
    table.meta["failures"] = failures
    return table


def _opened(
    items: list[Profile | Path], nmax: int | None, n: int, failures: dict[str, str], tick: Callable[[], object]
) -> Iterator[tuple[tuple[int, str, str], Profile]]:
    """Yield the place, name and file of each candidate with its profile, and add the files that fail to `failures`."""
    done = set()
    # A .bestprof is read only if the .pfd that it was made from was not, since that holds more.
    for number, item in sorted(enumerate(items), key=lambda each: getattr(each[1], "suffix", "") == ".bestprof"):
        tick()
        if isinstance(item, Profile):
            yield (number, item.meta.get("name") or f"profile {number}", ""), item
        elif (path := os.path.abspath(item)) not in done:
            try:
                harmonics_of(bins_of(profile := _profile_in(item)), nmax, n)
            except (InputError, OSError) as error:
                failures[str(item)] = str(error).removeprefix(f"{item}: ")
                warn(f"Not ranked: {item}: {failures[str(item)]}")
            else:
                done.add(f"{path}.bestprof")
                yield (number, profile.meta.get("name") or item.name, str(item)), profile


def _table(names: list[str], files: list[str], found: Candidate) -> QTable:
    from .._tables import Results

    reasons = np.array(reasons_of(found), str)
    table = Results({"name": np.array(names, str), "period": found.period * u.s, "dm": found.dm * (u.pc / u.cm**3)})
    for name in ("h", "nharm", "z2n", "ef", "snr"):
        table[name] = getattr(found, name)
    table["sigma"], table["ef_sigma"], table["rfi"] = sigma_of(found.logp), sigma_of(found.ef_logp), reasons != ""
    table["harmonic_of"], table["file"] = harmonic_of(found, reasons != ""), np.array(files, str)
    table["zero_dm"], table["in_band"] = found.zero_dm_h / np.maximum(found.h, 1e-300), found.in_band
    table["in_time"], table["reason"] = found.in_time, reasons
    for name in ("dm", "h", "z2n", "ef", "snr", "sigma", "ef_sigma", "zero_dm", "in_band", "in_time"):
        table[name].info.format = ".2f"
    table["period"].info.format = ".9g"
    return table


def _expand(given: Rankable | Iterable[Rankable]) -> Iterator[Profile | Path]:
    """Yield each profile, with stacks taken apart, and each file, with folders looked through."""
    for item in [given] if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable) else given:
        if isinstance(item, Profile) and bins_of(item).stack:
            arrays = (part.reshape(-1, item.nbin) for part in bins_of(item).arrays)
            yield from (with_bins(item, bins_of(item).with_sums(*row)) for row in zip(*arrays, strict=True))
        elif isinstance(item, Profile):
            yield item
        elif not isinstance(item, str | os.PathLike):
            raise InputError(f"rank takes profiles, files and folders, not {type(item).__name__}.")
        elif Path(item).is_dir():
            yield from sorted(
                (path for path in Path(item).rglob("*") if path.is_file() and is_candidate(path)), key=str
            )
        else:
            yield Path(item)


def _profile_in(path: Path) -> Profile:
    found = read(path, quiet=True)
    if not isinstance(found, Profile) or bins_of(found).stack:
        raise InputError("It does not hold one folded profile.")
    return found
