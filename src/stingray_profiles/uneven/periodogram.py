"""The periodogram of an unevenly sampled light curve, scaled for a plot so that its peaks show their significance.

The robust test that judges a peak is too slow to run at every trial. So the plot shows the powers of the curve's
`scores`, and each range of frequencies is rescaled to give its highest peak the p-value of that test.
"""

from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np

from .._base import Array
from ..candidates.signals import BroadPeak
from ..engine.checkpoint import Scan
from ..engine.outline import pixel_starts
from ..engine.peaks import Peaks
from ..engine.plan import Plan
from ..engine.power import Engine
from ..noise.curve import Curve
from ..noise.detection import RobustTest
from ..stats.false_alarms import FalseAlarmModel
from .significance import search_logp

# The periodogram is cut into this many ranges evenly in frequency, and also into as many evenly in log frequency.
_RANGES = 80


def _factors(plan: Plan, curve: Curve, starts: Array, drawn: Array, peaks: Peaks) -> Array:
    """Return the factor by which each drawn power is rescaled.

    `drawn[i]` is the highest power from the grid's column `starts[i]` up to `starts[i + 1]`. A range that holds none of
    the `peaks` is capped at the lowest rescaled peak.
    """
    (low, high), shares, order = plan.grid.frequency.ends, np.arange(1, _RANGES) / _RANGES, np.argsort(-peaks.power)
    cuts = np.sort(np.append(low + (high - low) * shares, low * (high / low) ** shares))
    range_of = np.searchsorted(cuts, plan.grid.frequency[starts], "right")
    places = np.searchsorted(starts, peaks.index[order] % plan.grid.shape[1], "right") - 1
    ranges, first = np.unique(range_of[places], return_index=True)
    index, height = peaks.index[order[first]], peaks.power[order[first]]
    model, test = plan.false_alarms().of_known_noise, RobustTest(curve, plan.sampling)
    is_high = height > model.level(0.5)
    logp = np.array([search_logp(plan, test, trial) for trial in plan.grid.trials(index[is_high])])
    height[is_high] = model.power_for(np.minimum(logp, np.log(0.9)))
    np.maximum.at(tops := np.zeros(2 * _RANGES), range_of, drawn)
    wanted = np.minimum(tops, height.min(initial=np.inf))
    wanted[ranges] = height
    return np.divide(wanted, tops, out=np.ones(tops.size), where=tops > 0)[range_of]


def judged_powers(
    plan: Plan, curve: Curve, powers: Callable[[Engine], Array], shown: Sequence[BroadPeak]
) -> tuple[Array, FalseAlarmModel]:
    """Return the power at every trial, rescaled except within the broad peaks, and its false-alarm model."""
    power = powers(replace(plan.engine, segments=(curve.series(curve.scores),)))
    columns, highest = np.arange(power.shape[1]), power.max(axis=0)
    peaks = Peaks(highest, power.argmax(axis=0) * columns.size + columns)
    factors = _factors(plan, curve, columns, highest, peaks)
    for peak in shown:
        factors[np.abs(plan.grid.frequency[:] - peak.frequency) < peak.width] = 1.0
    return power * factors, plan.false_alarms().of_known_noise


def judged_outline(plan: Plan, first: Scan) -> tuple[Array, FalseAlarmModel]:
    """Return the rescaled outline of a search's first pass, which is of the `scores`, and its model."""
    curve, starts = Curve.of(plan.engine.segments[0]), pixel_starts(plan.grid.frequency)
    return first.outline * _factors(plan, curve, starts, first.outline, first.peaks), plan.false_alarms().of_known_noise
