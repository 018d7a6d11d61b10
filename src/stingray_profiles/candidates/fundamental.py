"""Which of a peak's multiples and fractions is the true frequency."""

from dataclasses import replace

import numpy as np

from .._base import Array
from ..engine.plan import Plan
from ..engine.power import Engine
from ..series.base import Pulse, Series
from ..series.harmonic import direct_powers, tile_powers
from ..series.trial import STEADY, Tile
from ..stats.distributions import chi2_logsf
from .refine import Peak, maximize

# Leaving the highest peak for a lower frequency takes more evidence than staying with it.
_TO_STAY, _TO_DESCEND = np.log(1e-3), np.log(1e-4)
_NEIGHBOURS = np.append(np.arange(-9, -1), np.arange(2, 10))


def pulses(plan: Plan, engine: Engine, peak: Peak) -> list[Pulse]:
    """The fullest model of the signal that each segment supports."""

    def fit(at: Peak) -> list[Pulse]:
        return [s.fit(at.trial, s.affordable_harmonics, choose=True) for s in engine.segments]

    found = fit(peak)
    nharm = max(pulse.nharm for pulse in found)
    return fit(maximize(plan, engine, replace(peak, nharm=nharm), bounded=False)) if nharm > peak.nharm else found


def _evidence(plan: Plan, engine: Engine, model: list[Pulse], fraction: int) -> float:
    """Log p of what frequency/`fraction` adds to the model: the harmonics that are not the model's own."""
    most = max(fraction * (pulse.nharm + 1) for pulse in model)
    nharm = min(most, 40, *(series.affordable_harmonics for series in engine.segments))
    k = np.arange(1, nharm + 1)
    new, count, pairs = k % fraction > 0, len(model), list(zip(engine.segments, model, strict=True))
    added = sum((series.powers_beside(pulse, fraction, nharm) for series, pulse in pairs), np.zeros(nharm))[new]

    def logp(power: Array) -> float:
        if fraction > 2 and power.argmax() > 0:  # one line alone is more likely another source
            power = np.where(power < power.max(), power, 2.0 * count)
        return float(chi2_logsf(np.cumsum(power), 2 * count * np.arange(1, power.size + 1)).min() + np.log(3))

    if logp(added) > _TO_STAY:
        return logp(added)
    # Red noise also has power between the harmonics, but then so have the frequencies beside them.
    level = np.zeros(added.size)
    for series, pulse in pairs:
        rest = series.without(pulse)
        rest = replace(rest, norm=float(np.sum(rest.score**2)) or rest.norm)
        beside = np.abs(k[new, None] * pulse.trial.frequency / fraction + _NEIGHBOURS / plan.sampling.duration)
        power = direct_powers(rest, beside.ravel(), STEADY, 1).added.reshape(beside.shape)
        level += np.median(power, axis=1) / (2 * np.log(2) * count)
        for line in np.flatnonzero(added > 8) if count == 1 else ():
            level[line] += _leak(plan, rest, k[new][line] * pulse.trial.frequency / fraction) / 2
    return logp(added / np.maximum(level, 1.0))


def _leak(plan: Plan, series: Series, line: float) -> float:
    """The power that a stronger line nearby, another source's, sends to this one through the gaps."""
    step = 0.25 / plan.sampling.duration
    lags = np.arange(-min(int(0.9 * line / step), 10_000), 10_001)
    power = next(tile_powers(series, Tile(line + step * lags, step), 1)).added[0]
    others = (np.abs(lags) > 6) & (power > 1.2 * power[np.abs(lags) <= 2].max())
    return float(np.max(power * plan.sampling.window_power(step, 10_001)[np.abs(lags)], where=others, initial=0.0))


def fundamental(plan: Plan, engine: Engine, peak: Peak) -> tuple[float, float]:
    """The factors from the peak to the true frequency: the best within the range, and the best anywhere."""
    (low, high), factor = plan.grid.frequency.ends, 1.0
    excess = engine.added(peak.trial, peak.nharm) - 2 * len(engine.segments)
    for multiple in range(peak.nharm, 1, -1):
        if excess[multiple - 1 :: multiple].sum() > max(excess.sum() / 2, 0):
            higher = replace(peak.times(multiple), nharm=peak.nharm // multiple)
            if _evidence(plan, engine, pulses(plan, engine, higher), multiple) > _TO_STAY:
                peak, factor = higher, float(multiple)
                break
    within = factor if peak.frequency <= high else 1.0
    for _ in range(4):
        model = pulses(plan, engine, peak)
        # A fraction of less than a few cycles is only a trend.
        fractions = [
            q for q in (2, 3, 5, 7) if peak.frequency / q >= (low if q > 3 else min(low, 4 / plan.sampling.duration))
        ]
        evidence = {q: _evidence(plan, engine, model, q) for q in fractions}
        significant = [q for q in fractions if evidence[q] < _TO_DESCEND]
        if not significant:
            break
        q = min(significant, key=lambda q: (peak.frequency / q < low, evidence[q]))
        peak, factor = replace(peak.times(1 / q), nharm=peak.nharm * q), factor / q
        if peak.frequency < low:
            break
        within = factor if peak.frequency <= high else within
    return within, factor
