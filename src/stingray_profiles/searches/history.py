"""The frequency of a source in each visit, where the phases of the visits cannot be connected."""

from __future__ import annotations

from dataclasses import replace
from itertools import pairwise
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np

from .._base import Array, InputError, collected_warnings, warn
from .._parameters import with_search_parameters
from .._spelling import counted
from .._types import Column, Data, Frequency, GoodTime, Groups, Times, Trials, Weights
from ..candidates.table import Row, with_formats
from ..engine.plan import Plan
from ..inputs import Dataset
from ..profiles.folding import Phased
from ..profiles.slices import Slices, edges_between_visits
from ..series.trial import Trial
from ..stats.distributions import sigma_of
from ..stats.thresholds import CLOSE_ODDS, FEWEST_DOF, NEARBY, SAME_LINE, SIGMAS, USUAL
from ..stats.wander import half_widths
from ..timing.orbit import OrbitLike
from ..timing.rows import text_of, with_ephemerides
from ..timing.templates import rotation_of_trial
from ..windows.space import FEWEST_POINTS
from .options import Options
from .planning import make_plan
from .search import peaks_only
from .window_sources import with_trials
from .windows import pulsed_fraction_in, rotation_of_row, window_options, window_search

if TYPE_CHECKING:
    from astropy.table import QTable

_GUIDED_SHARE = 0.5  # The search near the other visits' frequency gets this share of a visit's false alarms.
# A single visit is cut into parts in which the source has about this Z², and into at most this many.
_PART_POWER, _MOST_PARTS = 100.0, 32


class _Visit(NamedTuple):
    """One interval, and the source's peak in it, which may not be significant."""

    data: Dataset
    row: Row | None  # None if there are too few data to search
    error: float = np.nan  # of the frequency, allowing for its aliases

    @property
    def is_detected(self) -> bool:
        return self.row is not None and self.row.logp <= USUAL and self.row.harmonic_of < 0

    @property
    def is_sure(self) -> bool:
        return self.row is not None and self.is_detected and self.row.confidence > 1 - 1 / CLOSE_ODDS


@with_search_parameters
def frequency_history(
    data: Data,
    fmin: Frequency,
    fmax: Frequency,
    *,
    bins: int | Times | None = None,
    statistic: str = "h",
    nharm: int | None = None,
    fdot: Trials | None = None,
    orbit: OrbitLike | None = None,
    workers: int | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
) -> QTable:
    """Measure a source's frequency in each visit, where its phase cannot be followed from one to the next.

    Each visit is searched as `find_candidates` would search it. One with no sure detection is searched again, in the
    narrow range that the sure ones predict.

    Parameters
    ----------
    fmin, fmax : float or Quantity
        The ends of the range, as frequencies (Hz if bare) or as periods in either order.
    bins : int, array, Quantity or Time, optional
        The edges of the intervals, or their number. By default each visit is an interval, and a gap of six hours ends
        a visit. A single visit, or a light curve with a few points a night, is cut into parts that show the source.

    Returns
    -------
    QTable
        For each interval that has data, the ``time`` at which its ``frequency`` holds, the ``pulsed_fraction``, an
        ``_err`` for both, and ``sigma`` for the search of that interval. Without a detection at p = 0.01, the
        frequency and the fraction are NaN. A row with a detection works as an ephemeris.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> visits = [start + (rng.integers(1000, size=300) + rng.normal(0, 0.2, 300)) / frequency
    ...           for start, frequency in ((0, 1.21), (1e5, 1.22), (3e5, 1.24))]
    >>> gti = [[visit.min(), visit.max()] for visit in visits]
    >>> sp.frequency_history(np.concatenate(visits), 1.1, 1.3, gti=gti)["frequency"].round(2)
    <Quantity [1.21, 1.22, 1.24] Hz>
    """
    given = locals() | {"nbin": None, "executor": None, "progress": False}
    options = Options.of(given)
    dataset = options.prepared(data)
    plan = make_plan(dataset, replace(options, parameters={}, oversample=1.0))
    edges = _edges(dataset, plan, bins, window_options(given | {"nharm": 2, "fdot": None}))
    edges[[0, -1]] = np.where(np.abs(edges[[0, -1]] - dataset.time[[0, -1]]) < 1e-9, [-np.inf, np.inf], edges[[0, -1]])
    places = np.searchsorted(dataset.time, edges)
    parts = [
        dataset.window(start, np.nextafter(stop, -np.inf))
        for (start, stop), filled in zip(pairwise(edges), np.diff(places), strict=True)
        if filled
    ]
    if not parts:
        raise InputError("There are no data between the edges of bins=.")
    visits = [_searched(part, options, 1 - _GUIDED_SHARE) for part in parts]
    guides = [visit for visit in visits if visit.is_sure]
    visits = [visit if visit.is_sure else _guided(visit, guides, dataset, plan, options) for visit in visits]
    return _table(dataset, plan, visits)


def _edges(data: Dataset, plan: Plan, bins: int | Times | None, options: Options) -> Array:
    """Return the edges of the intervals, in seconds from the origin of the data."""
    points = np.histogram(data.time, edges := edges_between_visits(data))[0]
    if bins is None and points.size > 1 and np.median(points) >= FEWEST_POINTS:
        return edges
    if bins is None:
        with collected_warnings():  # The search of each part judges it again.
            sources = window_search(data, options, None, None).sources(USUAL)
        # A source that drifts stays coherent only for the length of its best window.
        lengths = [source.data.span * min(_PART_POWER / source.row.power, 1.0) for source in sources[:1]]
        bins = int(np.clip(data.span / min(lengths, default=data.span), 1, _MOST_PARTS))
    fastest = rotation_of_trial(Trial(float(plan.grid.frequency.ends[1])), data.origin, plan.units)
    return Slices.of(Phased.unchecked(data, fastest), bins).edges.copy()


def _searched(data: Dataset, options: Options, share: float) -> _Visit:
    """Return an interval with its strongest peak, from a search that has this share of the false alarms."""
    if data.time.size < FEWEST_DOF * 2 or not data.span:
        return _Visit(data, None)
    with collected_warnings():  # Those of the data were given for all of them, and the errors allow for aliases.
        try:
            search = peaks_only(data, options)[1]
        except InputError:  # The options have been checked, so the interval is too short for them.
            return _Visit(data, None)
        rows = search.find(USUAL).rows or search.best().rows
    # The error covers the aliases that may be the true peak. A harmonic is a matter of naming, and is left out.
    rivals = [rows[0], *(row for row in rows[1:] if row.harmonic_of == 0 and row.confidence)]
    rivals = [row for row in rivals if abs(row.trial.frequency / rows[0].trial.frequency - 1) < NEARBY]
    weight, offset = np.array(
        [(row.confidence + 1e-9, row.trial.frequency - rows[0].trial.frequency) for row in rivals]
    ).T
    variance = np.full((weight.size, 1), rows[0].errors[0] ** 2)
    row = replace(with_trials(rows[0], -np.log(share)), confidence=float(weight[0] / weight.sum()))
    return _Visit(data, row, float(half_widths(weight / weight.sum(), offset[:, None], variance)[0]))


def _guided(visit: _Visit, guides: list[_Visit], data: Dataset, plan: Plan, options: Options) -> _Visit:
    """Return the result of a visit's search near the frequency that the sure visits predict, if that is better."""
    if len(guides) < 2 or visit.row is None:
        return visit
    time = np.array([float(guide.data.origin.since(data.origin)) for guide in guides])
    frequency = np.array([guide.row.trial.frequency for guide in guides if guide.row])
    now = float(visit.data.origin.since(data.origin))
    expected, leverage = _predicted(time, frequency, now)
    # How well each sure visit is predicted by the others shows how far the frequency wanders between them.
    others = (
        _predicted(np.delete(time, n), np.delete(frequency, n), time[n]) for n in range(time.size * (time.size > 2))
    )
    misses = [(each - frequency[n]) / lever for n, (each, lever) in enumerate(others)]
    scatter = np.sqrt(np.mean(np.square(misses))) if misses else np.ptp(frequency) / np.sqrt(np.ptp(time))
    reach = SIGMAS * np.hypot(scatter * leverage, np.nanmax([0, *(guide.error for guide in guides)]))
    low, high = np.clip(expected + np.array([-1, 1]) * (reach + SAME_LINE / visit.data.span), *plan.grid.frequency.ends)
    if not low < high:
        return visit
    near = _searched(visit.data, replace(options, fmin=low * u.Hz, fmax=high * u.Hz), _GUIDED_SHARE)
    if near.row is None or not np.isfinite(near.error):
        return visit
    # A detection elsewhere stands, unless it is an alias of this one and so about as significant.
    is_outdone = visit.is_detected and (not near.is_detected or near.row.logp > visit.row.logp + np.log(CLOSE_ODDS))
    return visit if is_outdone or (not visit.is_detected and near.row.logp > visit.row.logp) else near


def _predicted(time: Array, frequency: Array, now: float) -> tuple[float, float]:
    """Return the frequency on the line through the two visits around a time, or else through the first and the last.

    The second result is the factor by which the error of that frequency grows, if the frequency is a random walk.
    """
    after = int(np.searchsorted(time, now))
    first, last = (after - 1, after) if 0 < after < time.size else (0, -1)
    share = (now - time[first]) / (time[last] - time[first])
    spread = abs(share * (1 - share)) * (time[last] - time[first])
    return float(frequency[first] + share * (frequency[last] - frequency[first])), float(np.sqrt(spread))


def _table(data: Dataset, plan: Plan, visits: list[_Visit]) -> QTable:
    from .._tables import Results

    rows, texts, at_edge = [], [], 0
    for visit in visits:
        time, logp = float(visit.data.origin.since(data.origin)), visit.row.logp if visit.row else 0.0
        values, text = [np.nan] * 4, ""
        if visit.row is not None and visit.is_detected:
            rotation = rotation_of_row(plan, visit.row, visit.data)
            values, text = (
                [visit.row.trial.frequency, visit.error, *pulsed_fraction_in(visit.data, rotation)],
                text_of(rotation),
            )
            at_edge += not np.isfinite(visit.error)
        rows.append([time, logp, *values])
        texts.append(text)
    if at_edge:
        warn(f"The peak lies at the edge of the range in {counted(at_edge, 'interval')}, and has no error. Widen it.")
    time, logp, frequency, error, fraction, fraction_err = np.array(rows).T
    table = Results({"time": data.dates(time), "frequency": plan.units.restore(frequency)})
    table["frequency_err"], table["sigma"] = plan.units.restore(error), sigma_of(logp)
    table["pulsed_fraction"], table["pulsed_fraction_err"] = fraction, fraction_err
    table["pulsed_fraction"].info.format = ".3g"
    return with_ephemerides(with_formats(table), texts)
