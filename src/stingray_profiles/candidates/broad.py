"""Broad peaks of the spectrum, which are not coherent pulsations, and their rows among the candidates."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from ..engine.plan import Plan
from ..series.trial import Trial
from ..stats.distributions import logp_of_any
from ..stats.thresholds import BROADEST, NARROWEST, SAME_PEAK, SPECIAL_TEST, USUAL
from .artefacts import INSTRUMENT
from .messages import Messages
from .relations import HARMONIC, Lines
from .rows import chance_of_a_signal, rms_of
from .signals import BroadPeak
from .table import Candidates, Row

QUASI_PERIODIC = "quasi-periodic"


def broad_logp(plan: Plan, ratio: float, quality: float) -> float:
    """Return log p, for the whole search, of a peak that raises twice the log likelihood by `ratio`.

    The ratio is not χ², since noise has no centroid and no width (Protassov et al. 2002, ApJ 571, 545). So each full
    width in the range counts as √ratio trials (Gross & Vitells 2010, EPJC 70, 525), in each octave of Q.
    """
    root, (low, high) = np.sqrt(max(ratio, 0.0)), plan.grid.frequency.ends
    trials = (1 + root * quality * np.log(high / low)) * np.log2(NARROWEST / BROADEST)
    return float(logp_of_any(special.log_ndtr(-root) + np.log(trials / SPECIAL_TEST)))


def _row(plan: Plan, peak: BroadPeak) -> Row:
    middle = plan.grid.ends.mean(axis=0)
    trial = Trial(peak.frequency, plan.sampling.template).at(np.append(peak.frequency, middle[1:]))
    errors = np.append(peak.error, np.where(plan.is_refined[1:], np.nan, 0.0))
    power = float((plan.as_given or plan.engine).at([trial])[0][0])
    row = Row(trial, errors, power, 1, peak.logp, peak.logp, chance_of_a_signal(peak.logp))
    return replace(row, quality=peak.quality, rms=rms_of(plan, peak.power))


def with_broad_peaks(plan: Plan, found: Candidates, peaks: Sequence[BroadPeak]) -> Candidates:
    """Return the candidates with a row for each broad peak, after the other sources and before their related peaks."""
    rows, warnings, say = list(enumerate(found.sources)), [], Messages(plan)
    related = found.rows[len(rows) :]
    # A peak may be a harmonic of a stronger one, or of an instrument's period, which is a peak with no width.
    fundamentals = [(n, BroadPeak(row.trial.frequency, 0, 0, 0, 0)) for n, row in rows if row.relation == INSTRUMENT]
    for number, peak in enumerate(sorted(peaks, key=lambda peak: peak.logp), len(rows)):
        row = _row(plan, peak)
        if (cause := next((place for place, other in fundamentals if _is_harmonic(peak, other)), None)) is not None:
            related.append(replace(row, harmonic_of=cause, relation=HARMONIC))
            continue
        fundamentals.append((number, peak))
        rows.append((number, row if peak.is_pulsar else replace(row, harmonic_of=number, relation=QUASI_PERIODIC)))
        if peak.logp <= USUAL:
            warnings.append((say.in_an_orbit if peak.is_pulsar else say.quasi_periodic)(peak))
    # The discoveries come first, with a pulsar's broad peak at their head if it is the most significant of them.
    lowest = min((row.logp for _, row in rows if row.harmonic_of < 0), default=0.0)

    def order(row: Row) -> tuple[bool, bool]:
        is_marked = row.harmonic_of >= 0
        return is_marked, not (np.isfinite(row.quality) and (is_marked or row.logp == lowest))

    rows.sort(key=lambda each: order(each[1]))
    new = {old: place for place, (old, _) in enumerate(rows)} | {-1: -1}
    ordered = [replace(row, harmonic_of=new[row.harmonic_of]) for row in [row for _, row in rows] + related]
    return replace(found, rows=ordered, warnings=found.warnings + warnings)


def _is_harmonic(peak: BroadPeak, other: BroadPeak) -> bool:
    """Return whether the frequency of one peak is twice or three times that of the other."""
    low, high = sorted((peak, other))
    harmonic, miss = Lines(low.frequency, 1).miss(high.frequency)
    return harmonic in (2, 3) and miss < SAME_PEAK * np.hypot(harmonic * low.width, high.width)
