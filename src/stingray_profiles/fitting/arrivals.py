"""This module measures one time of arrival for each interval of the data in which the pulse can be timed."""

from __future__ import annotations

from copy import copy
from typing import TYPE_CHECKING

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError, warn
from .._blas import one_blas_thread
from .._parameters import with_shared_parameters
from .._spelling import counted
from .._types import Column, Data, GoodTime, Groups, Times, Weights
from ..candidates.table import format_for
from ..inputs import Dataset, prepare
from ..io import tim
from ..model.shape import Shape
from ..noise.random_walk import BETWEEN_NIGHTS
from ..profiles import Profile
from ..profiles.base import bins_of
from ..profiles.folding import Phased
from ..profiles.shifts import Shifts, template_of
from ..profiles.slices import Slices, edges_between_visits
from ..stats.distributions import sigma_of
from ..stats.thresholds import CLEAR_POWER, DECISIVE_ODDS, SIGMAS
from ..timing.ephemeris import EphemerisLike, rotation_of
from .model import Fit, shape_of
from .stacks import rows_between
from .timers import Timer

if TYPE_CHECKING:
    from astropy.table import QTable

# An automatic interval is long enough to expect this Z², so that few fall short by chance.
_POWER_PER_INTERVAL = 50.0
# An automatic interval also holds at least this many points.
_FEWEST_POINTS = 12
# The data are cut into single cycles only if, on average, this many cycles or fewer reach `_POWER_PER_INTERVAL`.
_MOST_JOINED_CYCLES = 4
# At most this many cycles are timed one by one, and one visit is cut into at most this many parts.
_MOST_CYCLES, _MOST_PARTS = 10_000, 100
_COHERENT_SHARE = 0.7  # the share of the intervals' power that one fold of them all must keep, for gaps to be bridged
_NOISE_POWER = 6.0  # about the power that noise gives an interval at its best shift
# The shifts and the template are fitted alternately for this many rounds.
_ROUNDS = 3
_NO_PULSE = (
    "No pulse can be timed in these data at a period of {period:.9g}. The ephemeris may be of other data, or may not "
    "hold within an interval. If the pulse has two equal peaks or minima, time it at half the period."
)


@with_shared_parameters
def arrival_times(
    data: Data,
    ephemeris: EphemerisLike,
    *,
    template: Profile | Fit | None = None,
    bins: int | Times | None = None,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
) -> QTable:
    """Measure when the pulse, or the minimum, arrives in each interval of some data.

    Photons are fitted by maximum likelihood and light curves by least squares, using the noise measured in the data. An
    interval with too little signal, or with an ambiguous phase shift, is joined to its neighbour. If that would span a
    gap across which the ephemeris loses phase, an interval that cannot be timed is left out with a warning.

    Parameters
    ----------
    ephemeris : Ephemeris, row, float or Quantity
        The ephemeris at which the data are folded. It has to keep phase only within each interval, so one that was
        found by searching a single visit can be used for all the visits.
    template : Profile or Fit, optional
        The times are those of its phase zero. By default it is built from the aligned intervals, and the times are
        those of its peak or, for an eclipsing star, of its minimum. Give one to compare the times of different calls.
    bins : int, array, Quantity or Time, optional
        The edges of the intervals, or their number. By default each cycle is an interval if it can be
        timed, and otherwise each visit; a gap of six hours ends a visit. A single visit is cut into parts.
    noise : str, optional
        By default the noise is measured. A white model, such as "poisson" or "stated", is taken as it is.

    Returns
    -------
    QTable
        ``time`` and ``time_err``; ``residual``, the observed less the predicted time; ``cycle``, counted from the
        ephemeris's epoch; and ``sigma``, the significance of the pulse. It is written for PINT and tempo2 with
        ``format="tempo2"``. The errors leave out that of the template's own peak, which moves all times alike.

    References
    ----------
    Ray et al. 2011, ApJS 194, 17. Taylor 1992, Phil. Trans. R. Soc. A 341, 117.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> cycles = rng.integers(1000, size=3000) + rng.choice([0, 100_000, 300_000], 3000)
    >>> events = 2.0 * (cycles + 0.25 + rng.normal(0, 0.1, 3000))
    >>> gti = [[0, 2000], [200_000, 202_000], [600_000, 602_000]]
    >>> times = sp.arrival_times(events, sp.Ephemeris(0.5, epoch=0.0), gti=gti)
    >>> times["residual"].round(1)
    <Quantity [0.5, 0.5, 0.5] s>
    """
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise)
    return times_of(dataset, ephemeris, template, bins, exposure)


@one_blas_thread()
def times_of(
    data: Dataset, ephemeris: EphemerisLike, template: Profile | Fit | None, bins: int | Times | None, exposure: bool
) -> QTable:
    """Return the table of `arrival_times`."""
    rotation, shape = rotation_of(ephemeris).checked_against(data), None if template is None else _shape(template)
    if data.is_shifted(frequency := rotation.frequency_at(data.origin)):
        data.require_barycentred("Barycentre them first.")
    data.advise(frequency, frequency)
    phased = Phased.unchecked(data, rotation)
    edges = (
        edges_between_visits(data) if bins is None else _without_empty_intervals(data, Slices.of(phased, bins).edges)
    )
    timer, found = _first_template(Timer.of(phased, edges, exposure), shape)
    # The ephemeris keeps phase across gaps if one fold of all the data retains most of the summed power of the
    # intervals. The power that noise adds to each interval at its best shift is subtracted first.
    is_coherent = timer.measure(np.zeros(1, int)).power[0] >= _COHERENT_SHARE * np.sum(found.power - _NOISE_POWER)
    if (finer := _finer_edges(timer, found) if bins is None else None) is not None:
        timer, known = Timer.of(phased, finer, exposure), timer.shape
        timer.adopt(known)
    is_bridged = is_coherent | (np.diff(data.time[timer.rows[1:-1, None] + [-1, 0]])[:, 0] < BETWEEN_NIGHTS)
    finest = np.arange(timer.size) if bins is not None else _expected_to_suffice(timer, is_bridged)
    # If the data were cut automatically into cycles or parts, the odds required of each shift are multiplied by the
    # number of intervals. This trials correction keeps a long table from including a wrong time by chance.
    odds = DECISIVE_ODDS * (1 if finer is None else finest.size)
    for _ in range(_ROUNDS):
        starts, found = _join_weak_intervals(timer, finest, is_bridged, odds)
        if not (used := found.is_timed).any():
            break
        timed = np.flatnonzero(used)  # The other intervals take the shift of the next of these.
        nearest = np.searchsorted(timed, np.arange(used.size)).clip(max=timed.size - 1)
        timer.measure_noise(starts, found.shift[timed][nearest])
        if shape is None:
            timer.build(starts, _shrink_shifts(found.shift[timed], found.error[timed])[nearest], used)
    starts, found = _join_weak_intervals(timer, finest, is_bridged, odds)
    return _table(timer, starts, found, 0.0 if shape is not None else timer.zero(), shape is None)


def _circular_mean_and_offsets(shift: Array) -> tuple[float, Array]:
    """Return the circular mean of some shifts, and how far each is from it."""
    mean = float(np.angle(np.mean(np.exp(2j * np.pi * shift)))) / (2 * np.pi)
    return mean, (shift - mean + 0.5) % 1 - 0.5


def _shrink_shifts(shift: Array, error: Array) -> Array:
    """Return the shifts without the part of their scatter that their errors explain.

    Aligning intervals by that part would line up their noise, and the template would take it for fine structure.
    """
    mean, away = _circular_mean_and_offsets(shift)
    real = max(float(np.mean(away**2 - error**2)), 0.0)
    return mean + away * real / (real + error**2)


def _shape(template: Profile | Fit) -> Shape:
    if isinstance(template, Fit):
        return shape_of(template)
    if not isinstance(template, Profile):
        raise InputError(f"The template must be a Profile or a Fit, not a {type(template).__name__}.")
    return Shape.of(template_of(bins_of(template)))


def _without_empty_intervals(data: Dataset, edges: Array) -> Array:
    """Return the edges without those that would leave an interval empty."""
    is_filled = np.diff(rows_between(data.time, edges)) > 0
    if not is_filled.any():
        raise InputError("There are no data between the edges of bins=.")
    return np.append(edges[:-1][is_filled], edges[1:][is_filled][-1])


def _first_template(timer: Timer, shape: Shape | None) -> tuple[Timer, Shifts]:
    """Give the timer the user's template, or else the better of the folds of all the data and of the best unit."""
    each = np.arange(timer.size)
    if shape is not None:
        timer.adopt(shape)
        return timer, timer.measure(each)
    whole, strongest = np.zeros(1, int), timer.strongest() if timer.size > 1 else None
    seeds = [(whole, np.ones(1, bool))] + ([] if strongest is None else [(each, each == strongest)])
    return max((_seed_template(copy(timer), *seed) for seed in seeds), key=lambda tried: tried[0])[1:]


def _seed_template(timer: Timer, starts: Array, used: Array) -> tuple[float, Timer, Shifts]:
    """Give the timer the template of some intervals, and return the power that it finds, the timer and the shifts."""
    each = np.arange(timer.size)
    timer.build(starts, np.zeros(starts.size), used)
    found = timer.measure(each)
    if (is_seen := found.logp < -np.log(DECISIVE_ODDS)).sum() > used.sum() and starts.size > 1:
        # A template from a single unit is noisy, which puts false maxima in the likelihood. It is used only to align
        # the units in which the pulse is detected, and the template is then rebuilt from those.
        timer.build(each, found.shift * is_seen, is_seen)
        found = timer.measure(each)
    power = max(np.sum(found.power - _NOISE_POWER), timer.measure(np.zeros(1, int)).power[0])
    return power - CLEAR_POWER / 2 * timer.shape.parameters, timer, found


def _finer_edges(timer: Timer, found: Shifts) -> Array | None:
    """Return the edges of single cycles if those can be timed, or of the parts of a single visit; else None."""
    phased, power = timer.phased, found.power.sum()
    data, zero = phased.data, timer.zero()
    if (
        data.time.size < _MOST_CYCLES * _FEWEST_POINTS
        or power > _POWER_PER_INTERVAL * np.ptp(data.gti) * phased.frequency / 1e3
    ):
        # Cycles are cut opposite to the pulse, wherever that is in each visit.
        shift = np.repeat(found.shift * found.is_timed, np.diff(timer.rows))
        cycle = phased.cycles[0] + np.rint(phased.phase - zero - shift)
        firsts = np.flatnonzero(np.diff(cycle, prepend=np.nan) != 0)
        if (
            1
            < firsts.size
            <= min(_MOST_CYCLES, _MOST_JOINED_CYCLES * power / _POWER_PER_INTERVAL, data.time.size / _FEWEST_POINTS)
        ):
            return np.append(data.time[firsts], data.time[-1])
    parts = int(
        min(
            power / (2 * _POWER_PER_INTERVAL),
            _MOST_PARTS,
            data.span * phased.frequency,
            data.time.size / _FEWEST_POINTS,
        )
    )
    if timer.size > 1 or parts < 2:
        return None
    return _without_empty_intervals(
        data, np.append(np.unique(data.time[np.arange(parts) * data.time.size // parts]), data.time[-1])
    )


def _expected_to_suffice(timer: Timer, is_bridged: Array) -> Array:
    """Return the index of the first unit (shortest piece of the data) of each interval.

    If the median unit has too little expected Z² or too few points, units are grouped by their expected Z², without
    regard to their measured power. Otherwise each unit is its own interval.
    """
    expected, points = timer.expected(), np.diff(timer.rows)
    if np.median(expected) > _POWER_PER_INTERVAL / 3 and np.median(points) >= _FEWEST_POINTS:
        return np.arange(timer.size)
    starts, power, count = [0], 0.0, 0
    for unit in range(timer.size - 1):
        power, count = power + expected[unit], count + points[unit]
        if (power >= _POWER_PER_INTERVAL and count >= _FEWEST_POINTS) or not is_bridged[unit]:
            starts, power, count = [*starts, unit + 1], 0.0, 0
    return np.array(starts)


def _join_weak_intervals(timer: Timer, starts: Array, is_bridged: Array, odds: float) -> tuple[Array, Shifts]:
    """Merge weak intervals with their neighbours, and return the first unit and the shift of each resulting interval.

    An interval is weak if it cannot be timed, or if its shift has a probability of at least 1/`odds` of being wrong. It
    joins the next interval or, failing that, the previous one, but only across a boundary where `is_bridged` is True.
    """
    while True:
        found, is_kept = timer.measure(starts), np.ones(starts.size, bool)
        is_open = np.r_[False, is_bridged[starts[1:] - 1], False]  # the start of each interval, and the end of the last
        for number in np.flatnonzero(~found.is_timed | (odds * found.doubt >= 1)).tolist():
            cut = number + 1 if is_open[number + 1] else number
            if is_kept[number] and is_open[cut]:
                is_kept[cut] = False
        if is_kept.all():
            return starts, found
        starts = starts[is_kept]


def _table(timer: Timer, starts: Array, found: Shifts, zero: float, is_own_template: bool) -> QTable:
    from astropy.table import QTable

    phased, data, rotation = timer.phased, timer.phased.data, timer.phased.rotation
    is_kept = found.is_timed
    if not is_kept.any():
        raise InputError(_NO_PULSE.format(period=phased.ephemeris.period))
    middle, found = timer.middles(starts, found.shift), Shifts(*(each[is_kept] for each in found))
    # Residuals lie within half a cycle of their mean, so that none jumps by a cycle where that is near a half.
    late = np.add(*_circular_mean_and_offsets(found.shift + zero))
    time, cycle = rotation.seconds_at(data.origin, middle[is_kept], late)
    error, unit = found.error / phased.frequency, rotation.units.clock
    if data.observer_delay > SIGMAS * np.median(error):
        data.require_barycentred("Here that exceeds the errors, so barycentre them first.")
    _warn(data, middle[~is_kept], found, is_own_template)
    table = QTable({"time": data.dates(time), "time_err": (error * u.s).to(unit)})
    table["residual"] = (late / phased.frequency * u.s).to(unit)
    table["cycle"], table["sigma"] = cycle.astype(np.int64) + rotation.cycles_before(data.origin), sigma_of(found.logp)
    digits = format_for(np.abs(table["residual"].value), table["time_err"].value)
    for name, form in (("time_err", ".2g"), ("residual", digits), ("sigma", ".1f")):
        table[name].info.format = form
    facts = {"timeref": data.frame, "object": data.name, "target": data.position, "frequency": phased.frequency}
    table.meta |= {name: value for name, value in facts.items() if value is not None} | {"dates": data.day_count}
    if isinstance(table["time"], Time) and not data.origin.dated:  # An epoch in seconds is on this clock.
        table.meta["clock"] = [str(data.origin.mjdref), data.origin.scale]
    tim.register()
    return table


def _warn(data: Dataset, dropped: Array, found: Shifts, is_own_template: bool) -> None:
    if dropped.size:
        warn(
            f"Left out {counted(dropped.size, 'interval')} with too little signal to be timed, since the ephemeris "
            f"does not bridge the gaps to other data. The first is at {data.dates(dropped[0])}."
        )
    if is_own_template and found.shift.size == 1:
        warn(
            "There is only one time, and its error leaves out the uncertainty of the pulse's shape. Give a template, "
            "or use fit."
        )
