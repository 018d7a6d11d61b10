"""One table for many folded candidates."""

from __future__ import annotations

import os
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np

from ._base import Array, InputError, warn
from ._progress import progress_bar
from ._types import FilePath
from .io import read
from .profiles import Profile
from .profiles.base import bins_of, with_bins
from .stats.distributions import sigma_of
from .stats.interference import looks_like_interference
from .timing.ephemeris import rotation_of

if TYPE_CHECKING:
    from astropy.table import QTable

Rankable = Profile | FilePath

_COLUMNS = {
    "name": str, "period": float, "dm": float, "h": float, "nharm": int, "z2n": float, "ef": float, "snr": float,
    "sigma": float, "ef_sigma": float, "rfi": bool, "file": str, "duration": float,
}  # fmt: skip
# Ratios of periods at which one source is found again.
_RATIOS = np.log(sorted({p / q for p in range(1, 17) for q in range(1, 17) if min(p, q) == 1 or max(p, q) <= 5}))


def rank(
    paths_or_profiles: Rankable | Iterable[Rankable],
    *,
    nmax: int | None = None,
    n: int = 2,
    progress: bool | None = None,
) -> QTable:
    """Test folded candidates and sort them by the significance of H.

    Parameters
    ----------
    paths_or_profiles
        Profiles, files, or folders to look through for ``.bestprof`` and ``.pfd`` files.
    nmax : int, optional
        The most harmonics for H: by default 20, or as many as each profile holds.
    n : int
        The harmonics of the ``z2n`` column, or as many as each profile holds.
    progress : bool, optional
        By default, long work shows a bar in terminals and notebooks.

    Returns
    -------
    QTable
        ``name``, ``period``, ``dm``, ``h``, ``nharm``, ``z2n``, ``ef``, ``snr``; ``sigma`` and
        ``ef_sigma`` for one trial; ``rfi`` where fast power is spread round the cycle; ``harmonic_of``,
        the row of a stronger candidate at the same DM and a related period, or −1; and ``file``.
        A file that cannot be read gives a warning, and its reason is in ``meta["failures"]``.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> faint = sp.GaussianProfile([1.0, 0, 0, 0, 0, 0], 1.0, meta={"name": "faint"})
    >>> bright = sp.GaussianProfile([9.0, 0, 0, 0, 0, 0], 1.0, meta={"name": "bright"})
    >>> sp.rank([faint, bright])["name"].tolist()
    ['bright', 'faint']
    """
    from astropy.table import QTable

    items, rows, failures = list(_expand(paths_or_profiles)), [], {}
    if not items:
        raise InputError("There are no data to rank: no profiles, and no .bestprof or .pfd files.")
    with progress_bar(progress, len(items), "profile") as tick:
        for number, item in enumerate(items):
            if isinstance(item, Profile):
                rows.append(_row(item, f"profile {number}", "", nmax, n))
            else:
                try:
                    rows.append(_row(_profile_in(item), item.name, str(item), nmax, n))
                except (InputError, OSError) as error:
                    failures[str(item)] = str(error).removeprefix(f"{item}: ")
                    warn(f"Not ranked: {item}: {failures[str(item)]}")
            tick()
    table = QTable(
        {name: np.array([row[place] for row in rows], kind) for place, (name, kind) in enumerate(_COLUMNS.items())},
        meta={"failures": failures},
    )
    table = table[np.argsort(table["sigma"], kind="stable")]
    for name in ("sigma", "ef_sigma"):
        table[name] = sigma_of(table[name].data)
    groups = _groups(*(table[name].data for name in ("period", "dm", "duration", "rfi")))
    table.add_column(groups, table.colnames.index("file"), "harmonic_of")
    table.remove_column("duration")
    table["period"], table["dm"] = table["period"].data * u.s, table["dm"].data * (u.pc / u.cm**3)
    for name in ("dm", "h", "z2n", "ef", "snr", "sigma", "ef_sigma"):
        table[name].info.format = ".2f"
    return table


def _expand(given: Rankable | Iterable[Rankable]) -> Iterator[Profile | Path]:
    for item in [given] if isinstance(given, str | os.PathLike) or not isinstance(given, Iterable) else given:
        if isinstance(item, Profile):
            arrays = (part.reshape(-1, item.nbin) for part in bins_of(item).arrays)
            yield from (with_bins(item, bins_of(item).with_sums(*row)) for row in zip(*arrays, strict=True))
        elif not isinstance(item, str | os.PathLike):
            raise InputError(f"rank takes profiles, files and folders, not {type(item).__name__}.")
        elif Path(item).is_dir():
            yield from sorted(path for path in Path(item).rglob("*") if path.suffix.lower() in (".bestprof", ".pfd"))
        else:
            yield Path(item)


def _profile_in(path: Path) -> Profile:
    found = read(path, quiet=True)
    if not isinstance(found, Profile) or bins_of(found).stack:
        raise InputError("It does not hold one folded profile.")
    return found


def _row(profile: Profile, name: str, file: str, nmax: int | None, n: int) -> tuple[object, ...]:
    """The columns, with log p in place of each sigma."""
    h, ef, meta, bins = profile.htest(nmax), profile.ef(), profile.meta, bins_of(profile)
    z2n = bins.powers(bins.fitting(min(n, bins.most_harmonics), "n")).added.sum()
    noise = bins.harmonics_noise(profile.nbin // 2)
    rfi = looks_like_interference(bins.deviations(), np.ones(1) if noise is None else noise)
    period = np.nan if profile.ephemeris is None else float(1 / rotation_of(profile.ephemeris).terms[1])
    dm = getattr(meta.get("dm"), "value", meta.get("dm"))
    known = meta.get("name") or name, period, np.nan if dm is None else dm
    return (
        *known,
        h.value,
        h.nharm,
        z2n,
        ef.value,
        profile.snr(),
        h.logp,
        ef.logp,
        rfi,
        file,
        meta.get("duration", np.inf),
    )


def _groups(period: Array, dm: Array, duration: Array, rfi: Array) -> Array:
    """For each row, strongest first, the row of the candidate that it is a harmonic of."""
    leader, log = np.full(period.size, -1), np.log(period)
    order = np.argsort(log)
    sorted_log = log[order]
    for row in np.flatnonzero(np.isfinite(log)):
        if leader[row] >= 0:
            continue
        # One Fourier bin, and no less than the gap between topocentric and barycentric periods.
        slack = float(np.clip(period[row] / duration[row], 2e-4, 1e-2))
        first, last = np.searchsorted(sorted_log, log[row] + _RATIOS + [[-slack], [slack]])
        near = np.concatenate([order[a:b] for a, b in zip(first[last > first], last[last > first], strict=True)])
        same_dm = (np.abs(dm[near] - dm[row]) <= max(1.0, 0.02 * dm[row])) | (np.isnan(dm[near]) & np.isnan(dm[row]))
        leader[near[same_dm & (near > row) & (leader[near] < 0) & (rfi[near] >= rfi[row])]] = row
    return leader
