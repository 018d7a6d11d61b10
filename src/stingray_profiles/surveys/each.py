"""The best candidate of each of many sources."""

from __future__ import annotations

import os
import warnings
from collections.abc import Iterable, Iterator, Mapping, Sized
from contextlib import ExitStack, suppress
from dataclasses import astuple, dataclass, field, replace
from itertools import count
from typing import TYPE_CHECKING, Any

import numpy as np

from .._base import InputError, collected_warnings, warn
from .._parameters import with_search_parameters
from .._progress import progress_bar
from .._spelling import IN_COMMAND, keyword, spelled_for_the_command
from .._types import Column, Data, Epoch, FilePath, Frequency, Groups, Scalar, Trials, Values, Weights
from ..candidates.table import Candidates, Row
from ..engine.runner import Executor, Runner
from ..inputs.units import DisplayUnits, hertz
from ..io import READING, read_for
from ..searches.options import Options
from ..searches.search import peaks_only
from ..series.trial import Trial
from ..timing.orbit import OrbitLike
from ..timing.rows import text_of, with_ephemerides
from ..timing.templates import parameters_of, rotation_of_trial, template_of
from .journal import Entry, digest_of, open_journal, stamp_of

if TYPE_CHECKING:
    from astropy.table import QTable

Source = Data | FilePath
_COLUMNS = ("weights", "flux", "error", "groups")  # of a file these are chosen when it is read
_RECORDED_ELEMENTS = 8  # the first fields of an orbit, which are part of the checkpoint's format
_NOT_OF_THE_SEARCH = ("sources", "checkpoint", "workers", "executor", "progress", "reading")


@with_search_parameters
def search_each(
    sources: Iterable[Source] | Mapping[Any, Source],
    fmin: Frequency | None = None,
    fmax: Frequency | None = None,
    *,
    checkpoint: FilePath | None = None,
    statistic: str = "h",
    nharm: int | None = None,
    frequencies: Values | None = None,
    fdot: Trials | None = None,
    fddot: Trials | None = None,
    orbit: OrbitLike | None = None,
    oversample: float | None = None,
    nbin: int | None = None,
    epoch: Epoch | None = None,
    segment_size: Scalar | None = None,
    workers: int | None = None,
    executor: Executor | None = None,
    progress: bool | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
    **reading: object,
) -> QTable:
    """Search many stars or files, and return one row for each.

    Parameters
    ----------
    sources : iterable, mapping or grouped table
        Data or paths; a mapping of names to them; or a table grouped by star, as from ``table.group_by("id")``.
        They are taken a few at a time, so a generator of any length will do.
    checkpoint : path-like, optional
        A file that records each source when it is done. The same call then searches only the others, and any that
        have changed or failed.
    executor : concurrent.futures.Executor or dask.distributed.Client, optional
        A pool of processes or a cluster that shares out whole sources. For short light curves it beats our threads.
    **reading
        Options of `read` for the paths, such as ``band="all"``.

    Returns
    -------
    QTable
        In the order given: ``name``; the columns of `Periodogram.candidates` for the source's best peak, significant
        or not; its ``warning``, if any; and ``problem``, which says why a row has no numbers. Each ``logp`` is for
        one source: of a million constant stars, ten thousand reach p = 0.01.

    Examples
    --------
    >>> import astropy.units as u
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> days = rng.uniform(0, 300, 60)
    >>> stars = {
    ...     name: (days * u.day, np.sin(2 * np.pi * days / period) + rng.normal(0, 0.2, 60), 0.2)
    ...     for name, period in (("short", 1.7), ("long", 6.3))
    ... }
    >>> table = sp.search_each(stars, 1 * u.day, 10 * u.day)
    >>> table["name"].tolist(), table["period"].round(1)
    (['short', 'long'], <Quantity [1.7, 6.3] d>)
    """
    given = dict(locals())
    if unknown := sorted(reading.keys() - {"format", *READING}):
        raise InputError(f"search_each has no option {keyword(unknown[0])}.")
    options, (named, total) = Options.of(given), _named(sources)
    job = _Job(replace(options, runner=Runner(1, None, False)), reading, _units(options))
    names, entries = list[str](), dict[int, Entry]()
    with ExitStack() as stack:
        stack.enter_context(warnings.catch_warnings())  # other libraries' filters can outlive their calls in threads
        # A par file may change under its name, so its elements are recorded.
        given["orbit"] = options.orbit and repr(astuple(options.orbit)[:_RECORDED_ELEMENTS])
        search = digest_of({name: given[name] for name in given if name not in _NOT_OF_THE_SEARCH} | reading)
        has_orbit = options.orbit is not None
        journal = None if checkpoint is None else stack.enter_context(open_journal(checkpoint, search, has_orbit))
        tick = stack.enter_context(progress_bar(progress, total, "source"))

        def waiting() -> Iterator[tuple[tuple[int, str], Source]]:
            for number, (name, source) in enumerate(named):
                names.append(name)
                stamp = ""
                with suppress(Exception):  # a source that cannot be looked at gets its reason from the search
                    stamp = stamp_of(name, source) if journal else ""
                if journal and stamp in journal.done:
                    entries[number] = journal.done[stamp]
                    tick()
                else:
                    yield (number, stamp), source

        for (number, stamp), entry in options.runner.each(job, waiting(), stack):
            entries[number] = entry
            if journal and stamp:
                journal.add(stamp, entry)
            tick()
    if not names:
        raise InputError("There are no sources to search.")
    return _table(names, [entries[number] for number in range(len(names))], job)


def _named(sources: Any) -> tuple[Iterable[tuple[str, Source]], int | None]:
    """Return the sources with their names, and their number if that is known."""
    if hasattr(sources, "colnames"):
        if sources.groups.keys is None:
            raise InputError('Say which column tells the sources apart, as in table.group_by("id").')
        keys = (" ".join(map(str, key)) for key in sources.groups.keys)
        return zip(keys, sources.groups, strict=True), len(sources.groups)
    if isinstance(sources, str | os.PathLike) or not isinstance(sources, Iterable):
        raise InputError("sources must be a list of data or of paths, or a mapping. For one source, use search.")
    total = len(sources) if isinstance(sources, Sized) else None
    if isinstance(sources, Mapping):
        return ((str(name), source) for name, source in sources.items()), total
    pairs = zip(count(), sources)
    return ((str(source if isinstance(source, str | os.PathLike) else n), source) for n, source in pairs), total


def _units(options: Options) -> DisplayUnits:
    """Return the units of the table. This also refuses a bad range at once, and not once for each source."""
    limits = [each for each in (options.frequencies, options.fmin, options.fmax) if each is not None]
    found = [hertz(limit, "frequency or period")[1] for limit in limits]
    return found[0] if found else DisplayUnits()


@dataclass(frozen=True)
class _Job:
    options: Options
    reading: Mapping[str, object]
    units: DisplayUnits
    in_command: bool = field(default_factory=IN_COMMAND.get)  # so that workers in other processes name flags too

    def __call__(self, source: Source) -> Entry:
        try:
            with collected_warnings() as said, spelled_for_the_command(self.in_command):
                data, options = self._opened(source)
                plan, sources, _ = peaks_only(options.prepared(data), options)
                best = sources.best()
        except Exception as error:  # whatever is wrong with one source, the others go on
            kind = "" if isinstance(error, InputError | OSError) else f"{type(error).__name__}: "
            return Entry(problem=f"{kind}{error}")
        row = best.rows[0]
        return Entry(
            tuple(row.trial.vector.tolist()),
            tuple(row.errors.tolist()),
            row.power,
            int(row.nharm),
            row.logp,
            row.logp_white,
            row.confidence,
            plan.epoch.describe(plan.units.clock) if options.parameters else "",
            " ".join(dict.fromkeys([*said, *best.warnings])),
            text_of(rotation_of_trial(row.trial, plan.epoch, plan.units, plan.orbit, int(row.nharm))),
            row.relation,
            row.rms,
            row.quality,
        )

    def _opened(self, source: Source) -> tuple[Data, Options]:
        if not isinstance(source, str | os.PathLike):
            return source, self.options
        columns = {name: value for name in _COLUMNS if (value := getattr(self.options, name)) is not None}
        data = read_for(self.units, source, **self.reading, **columns)
        return data, replace(self.options, weights=None, flux=None, error=None, groups=None)


def _table(names: list[str], entries: list[Entry], job: _Job) -> QTable:
    parameters = parameters_of(job.options.parameters)
    origin, missing = Trial(1.0, template_of(parameters)), (np.nan,) * (1 + len(parameters))
    rows = [
        Row(origin.at(np.array(each.values or missing)), np.array(each.errors or missing), *each[2:7])
        for each in entries
    ]
    rows = [
        replace(
            row, harmonic_of=number if each.relation else -1, relation=each.relation, quality=each.quality, rms=each.rms
        )
        for number, (row, each) in enumerate(zip(rows, entries, strict=True))
    ]
    table = Candidates(rows, []).table(parameters, job.units)
    table.meta = {"statistic": job.options.statistic.name}
    with_ephemerides(table, [each.ephemeris for each in entries]).add_column(names, 0, "name")
    for name in ("epoch",) * bool(job.options.parameters) + ("warning", "problem"):
        table[name] = [getattr(each, name) for each in entries]
    if failed := [number for number, each in enumerate(entries) if each.problem]:
        warn(
            f"{len(failed)} of {len(entries)} sources could not be searched; the column 'problem' says why. "
            f"The first is {names[failed[0]]}: {entries[failed[0]].problem}"
        )
    return table
