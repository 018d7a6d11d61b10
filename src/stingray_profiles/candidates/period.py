"""Which of a peak's multiples and fractions is the true frequency.

A longer period is right if the harmonics that it adds, between those of the shorter one, hold significant power.
"""

from dataclasses import replace

import numpy as np

from .._base import MAX_HARMONICS, Array
from ..engine.plan import Plan
from ..engine.power import Engine
from ..series.base import Pulse, Series
from ..series.harmonic import direct_powers, tile_powers
from ..series.trial import STEADY, Tile
from ..stats.distributions import chi2_logsf
from .refine import Peak
from .subtract import fit_pulses
from .tolerances import TOLERANCES

_BESIDE = np.append(np.arange(-9, -1), np.arange(2, 10))  # bins from a line, past its main lobe
_LAGS, _LAG = 10_000, 0.25  # how far aliases are looked for, in steps of this many bins


def choose_period(plan: Plan, engine: Engine, peak: Peak) -> tuple[float, float]:
    """The factors from the peak to the true frequency: the best within the range, and the best anywhere."""
    low, high = plan.grid.frequency.ends
    factor = float(_multiple(plan, engine, peak))
    peak = replace(peak.times(factor), nharm=peak.nharm // int(factor))
    within = factor if peak.frequency <= high else 1.0
    while peak.frequency >= low and (fraction := _fraction(plan, engine, peak)):
        peak, factor = replace(peak.times(1 / fraction), nharm=peak.nharm * fraction), factor / fraction
        within = factor if low <= peak.frequency <= high else within
    return within, factor


def _multiple(plan: Plan, engine: Engine, peak: Peak) -> int:
    """The highest one that holds most of the power, and leaves nothing significant in between."""
    excess = engine.near(peak.trial).added(peak.trial, peak.nharm) - 2 * len(engine.segments)
    for multiple in range(peak.nharm, 1, -1):
        if excess[multiple - 1 :: multiple].sum() > max(excess.sum() / 2, 0):
            pulses = fit_pulses(plan, engine, replace(peak.times(multiple), nharm=peak.nharm // multiple))
            if _evidence(plan, engine, pulses, multiple) > np.log(TOLERANCES.to_stay):
                return multiple
    return 1


def _fraction(plan: Plan, engine: Engine, peak: Peak) -> int | None:
    """The one that adds most, if any adds enough; one in the searched range comes first."""
    low, pulses = plan.grid.frequency.ends[0], fit_pulses(plan, engine, peak)
    lowest = min(low, TOLERANCES.fewest_fraction_cycles / plan.sampling.duration)
    tried = [q for q in TOLERANCES.fractions if peak.frequency / q >= (low if q > 3 else lowest)]
    evidence = {q: _evidence(plan, engine, pulses, q) for q in tried if q * peak.nharm <= MAX_HARMONICS}
    significant = [q for q, logp in evidence.items() if logp < np.log(TOLERANCES.to_descend)]
    return min(significant, key=lambda q: (peak.frequency / q < low, evidence[q]), default=None)


def _evidence(plan: Plan, engine: Engine, pulses: list[Pulse], fraction: int) -> float:
    """Log p, in one trial, of the harmonics of frequency/`fraction` that are not the pulse's own."""
    most = max(fraction * (pulse.nharm + 1) for pulse in pulses)
    nharm = min(most, TOLERANCES.most_fraction_harmonics, *(series.affordable_harmonics for series in engine.segments))
    k, count, pairs = np.arange(1, nharm + 1), len(pulses), list(zip(engine.segments, pulses, strict=True))
    new = k % fraction > 0
    added = sum((series.powers_beside(pulse, fraction, nharm) for series, pulse in pairs), np.zeros(nharm))[new]

    def logp(power: Array) -> float:
        if fraction > 2 and power.argmax() > 0:  # one line alone is more likely another source
            power = np.where(power < power.max(), power, 2.0 * count)
        # The best of the nested sums, which are worth about three independent trials.
        return float(chi2_logsf(np.cumsum(power), 2 * count * np.arange(1, power.size + 1)).min() + np.log(3))

    if logp(added) > np.log(TOLERANCES.to_stay):
        return logp(added)
    lines = k[new] * pulses[0].trial.frequency / fraction
    suspects = (added > TOLERANCES.possible_leak) & (count == 1)
    level = np.mean([_noise_between(plan, series.without(pulse), lines, suspects) for series, pulse in pairs], axis=0)
    return logp(added / np.maximum(level, 1.0))


def _noise_between(plan: Plan, rest: Series, lines: Array, suspects: Array) -> Array:
    """Red noise and other sources' aliases also put power between the harmonics. This is how much."""
    rest = replace(rest, norm=float(np.sum(rest.score**2)) or rest.norm)
    beside = np.abs(lines[:, None] + _BESIDE / plan.sampling.duration)
    power = direct_powers(rest, beside.ravel(), STEADY, 1).added.reshape(beside.shape)
    level, step = np.median(power, axis=1) / (2 * np.log(2)), _LAG / plan.sampling.duration
    window = plan.sampling.window_power(step, _LAGS + 1) if suspects.any() else np.empty(0)
    for place in np.flatnonzero(suspects):
        lags = np.arange(-min(int(lines[place] / step) - 1, _LAGS), _LAGS + 1)
        power, bins = next(tile_powers(rest, Tile(lines[place] + step * lags, step), 1)).added[0], np.abs(lags) * _LAG
        own = power[bins <= TOLERANCES.same_peak].max(initial=0.0)
        stronger = (bins > TOLERANCES.same_line) & (power > TOLERANCES.self_masking * own)
        level[place] += np.max(power * window[np.abs(lags)], where=stronger, initial=0.0) / 2
    return level
