"""The false-alarm probability of a peak, against the stated noise and against the noise left by its subtraction."""

from collections.abc import Sequence
from dataclasses import replace
from functools import partial

import numpy as np

from .._base import Array
from ..candidates.refine import Peak
from ..candidates.signals import Significance
from ..engine.plan import Plan
from ..engine.power import Engine
from ..engine.statistic import Statistic
from ..noise.leakage import Leakage
from ..noise.measure import detrended_powers, levels_at
from ..noise.models import AtHarmonics, harmonics_of
from ..noise.periodogram import Mask
from ..noise.repetition import repeats
from ..noise.spectrum import HarmonicLevels
from ..series.trial import Trial, harmonics_below
from ..stats.distributions import h_logsf, log_expected, logp_with_trials
from ..stats.score import Powers
from ..stats.thresholds import ALIAS_CORRELATION, FEWEST_CYCLES, LEFT_BY_A_FIT, MARGIN, SPECIAL_TEST
from .remainder import Remainder


def _logp(data: Remainder, engine: Engine, peak: Peak) -> float:
    return float(data.logp(engine, [peak.scored], engine.at([peak.scored])[0])[0])


def _limited(engine: Engine, nharm: int) -> Engine:
    """Return the engine with H limited to this many harmonics. Any other statistic is unchanged."""
    return replace(engine, statistic=Statistic("h", nharm)) if engine.statistic.name == "h" else engine


def significance(data: Remainder, peak: Peak, rest: Remainder, fitted: int | None = None) -> Significance:
    """Return the significance of a peak under the noise model of the search.

    `rest` is the data with the peak's signal subtracted. If that signal was fitted with `fitted` harmonics, the H-test
    uses no more than those, or than the peak's own if it has more.
    """
    engine, nharm = data.engine_at(peak.trial), min(max(peak.nharm, fitted or 0), data.plan.nharm)
    engine = _limited(engine, nharm) if fitted else engine
    peak = replace(peak, nharm=nharm)
    stated = _logp(data, engine, peak)
    white = stated if engine.noise.is_white else _logp(data, replace(engine, noise=engine.noise.white), peak)
    if not data.is_judged_by_measurement:
        return Significance(stated, white)
    logp = measured_logp(data, peak, rest, engine)
    return Significance(logp if data.trusts_measurement else max(logp, stated), white)


def lesser_significances(data: Remainder, peaks: Sequence[Peak], rest: Remainder) -> list[Significance]:
    """Return the significance of peaks that a signal causes, from their power against the noise of its residuals.

    Such a peak is no discovery, so it is spared the tests of whether it repeats or comes from a trend.
    """
    trials, engine = [peak.scored for peak in peaks], data.engine
    stated = data.logp(engine, trials, engine.at(trials)[0])
    white = replace(engine, noise=engine.noise.white)
    in_white = stated if engine.noise.is_white else data.logp(white, trials, white.at(trials)[0])
    if data.is_judged_by_measurement:
        engines = (_with_noise_of(rest, _limited(engine, peak.nharm), peak, 1.0, data) for peak in peaks)
        measured = list(map(partial(_logp, data), engines, peaks))
        stated = np.array(measured) if data.trusts_measurement else np.maximum(measured, stated)
    return list(map(Significance, stated.tolist(), in_white.tolist()))


def line_logp(data: Remainder, peak: Peak, rest: Remainder) -> float:
    """Return the log false-alarm probability of a peak's first harmonic, in a search for single lines."""
    plan = data.plan.of_lines
    return measured_logp(data, peak, rest, replace(data.engine_at(peak.trial), statistic=plan.engine.statistic), plan)


def slow_line_logp(data: Remainder, peak: Peak, logp: float) -> float:
    """Return a line's log p when the false alarms are shared out as 1/n² over the number of cycles n in the data.

    `logp` is the result of `line_logp`. Red noise is known poorly at the lowest frequencies, where a spotted star has
    its line. But those frequencies are few, and should not bear the trials factor of all the others (a weighted
    Bonferroni test: Genovese, Roeder & Wasserman 2006, Biometrika 93, 509).
    """
    duration = data.plan.sampling.duration
    cycles, bins = peak.frequency * duration, max(float(np.ptp(data.plan.grid.frequency.ends)) * duration, 1.0)
    return min(float(log_expected(logp) + np.log(max(cycles, FEWEST_CYCLES) ** 2 / (2 * bins * SPECIAL_TEST))), 0.0)


def measured_logp(
    data: Remainder, peak: Peak, rest: Remainder, stated: Engine | None = None, plan: Plan | None = None
) -> float:
    """Return the log false-alarm probability of a peak, against the noise that is measured in the data."""
    stated, trial = stated or data.engine, peak.scored
    engine = detrended = _with_noise_of(rest, stated, peak, 1.0, data)
    statistic, leakage = stated.statistic, None
    if not engine.noise.is_white:
        detrended = _with_noise_of(rest, stated, peak, LEFT_BY_A_FIT, data)
        leakage = (data if _may_be_leakage(data, peak, rest) else rest).spectrum.powers.leakage
    if statistic.plugin is None:
        power = _detrended_power(detrended, trial, leakage) - _shot_noise_power(detrended, peak)
        logp = float(data.logp(engine, [trial], power, plan)[0])
    else:
        logp = _logp(data, engine, peak)
    # A binned statistic also includes the noise of harmonics too high to be corrected, so the H-test must be
    # significant too.
    if leakage is not None and not statistic.is_harmonic:
        nharm = harmonics_below(engine.segments[0].highest_resolved, trial.frequency, statistic.nharm)
        h = _detrended_power(replace(detrended, statistic=Statistic("h", nharm)), peak.trial, leakage)
        logp = max(logp, float(logp_with_trials(h_logsf(h[0], nharm), data.plan.grid.size)))
    added = engine.added(peak.trial, peak.nharm)
    # Leakage cannot be measured in sparse data, but the spectral window shows where it would be.
    if not data.has_spectrum and data.plan.sampling.may_alias_a_trend(added, peak.frequency, ALIAS_CORRELATION):
        return 0.0
    return logp if _repeats(engine, peak, added.sum()) else 0.0


def judged_engine(rest: Remainder, engine: Engine, peak: Peak) -> Engine:
    """Return an engine of one signal in `rest`, with the noise that errors are computed from."""
    stated = replace(engine, noise=rest.stated)
    if not rest.trusts_measurement:
        return stated
    return _with_noise_of(rest, stated, peak, 1.0, None)


def _with_noise_of(rest: Remainder, engine: Engine, peak: Peak, leaking: float, data: Remainder | None) -> Engine:
    """Return the engine with the noise of `rest` at a peak's harmonics, including the share `leaking` of its leakage.

    If the peak is being tested as a new signal in `data`, the mask of those data applies.
    """
    trial, nharm, nyquist = peak.trial, engine.statistic.nharm, engine.segments[0].nyquist
    before, after, dof = engine.segments[0], rest.engine.segments[0], rest.dof if rest.is_rescaled else np.inf
    level, independent, departs = levels_at(rest.spectrum, before, after, trial.frequency, nharm, leaking)
    mask, errors_hold = data.mask if data else Mask(nyquist), not data or data.is_rescaled or not rest.is_rescaled
    is_stated = np.isinf(independent).all() and rest.spectrum.is_stated_at(
        harmonics_of(trial.row[0], nharm)[:, 0], leaking
    )
    if is_stated and errors_hold and not mask.covers(trial.row[0], nharm).any():
        return engine
    independent = np.minimum(independent, max(dof, 1) / 2)
    if (count := len(engine.segments)) > 1:
        # All the segments share the error of a level, so it does not average out as their own noise does.
        total = np.maximum(engine.added(trial, level.size) / (2 * level), count)
        level = level * total / (count + (total - count) / np.sqrt(1 + total / independent))
        independent = np.full(level.size, np.inf)
    found = HarmonicLevels(level, independent, departs)
    return replace(engine, noise=AtHarmonics(base=engine.noise, found=found, mask=mask))


def _may_be_leakage(data: Remainder, peak: Peak, rest: Remainder) -> bool:
    """Return whether a peak may be the alias of a trend, much of which subtracting the alias would have removed."""
    own = data.engine.added(peak.trial.times(peak.harmonic), 1)[0] / 2
    noise = rest.spectrum.at(np.array([peak.line]), 0.0).level[0] * rest.scale / data.scale
    return data.spectrum.powers.may_leak(peak.line, own, noise)


def _detrended_power(engine: Engine, trial: Trial, leakage: Leakage | None) -> Array:
    """Return the statistic without the leakage of the slow baseline, and without noise shared between harmonics."""
    power = engine.at([trial])[0]
    if leakage is None or len(engine.segments) > 1 or not engine.segments[0].solve:
        return power
    versions = detrended_powers(engine.segments[0], trial, engine.statistic.nharm, leakage)
    added = engine.noise.whiten(0, versions.added, trial.row[0].repeat(3))
    values = Powers(added, versions.rank).best()[0] if engine.statistic.name == "h" else added.sum(axis=0)
    return np.maximum(power - values[0] + values[1:].min(), 0.0)


def _shot_noise_power(engine: Engine, peak: Peak) -> float:
    """Return the power that a peak owes to the shot noise that an earlier, bright pulse left when it was subtracted."""
    shot_noise = 0.0
    for number, series in enumerate(engine.segments):
        if series.added_noise > (MARGIN - 1) * series.norm:
            row, levels = peak.trial.row, engine.noise.levels(number, peak.trial.row[0], peak.nharm)[:, 0]
            sums = series.sums(*row, peak.nharm) - series.total * series.window_sums(*row, peak.nharm)
            shot_noise += np.sum(
                (series.powers(*row, peak.nharm).added[:, 0] - series.robust_powers(sums, peak.trial)) / levels
            )
    return max(shot_noise, 0.0) / len(engine.segments)


def _repeats(engine: Engine, peak: Peak, power: float) -> bool:
    levels = [
        engine.noise.levels(number, peak.trial.row[0], peak.nharm)[:, 0] for number in range(len(engine.segments))
    ]
    return repeats(engine.segments, peak.trial, levels, power, engine.noise.is_white)
