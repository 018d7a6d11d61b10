"""The conversion of signals to rows of candidates, with their errors, confidence, warnings and related peaks."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np
from scipy import special

from .._base import Array
from ..engine.plan import Plan
from ..inputs.dataset import not_barycentred
from ..stats.shapes import SECOND_SIGNAL
from ..stats.thresholds import CLOSE_ODDS, NEGLIGIBLE, ROUNDING, TREND_ALIAS, USUAL
from .artefacts import INSTRUMENT, instrumental_cause
from .errors import standard_errors
from .messages import Messages
from .refine import is_same
from .relations import HARMONIC, Lines, is_left_over, leaders, relation
from .signals import Rival, Signal, Significance, is_searched, log_odds_of, lowest_plausible
from .table import Candidates, Row

# A later signal may be an earlier one's alias or subharmonic only if it has less than this share of its variance.
_FAINT_VARIANCE_SHARE = 0.1


def owners(plan: Plan, signals: Sequence[Signal]) -> list[int]:
    """Return, for each signal, the index of the discovery that it is a residual of, or else its own index."""
    found: list[int] = []
    lines, variances = [signal.model.lines for signal in signals], [signal.model.variance for signal in signals]
    for number, signal in enumerate(signals):
        found.append(number)
        for place in range(number):
            is_faint = found[place] == place and variances[number] < _FAINT_VARIANCE_SHARE * variances[place]
            if is_left_over(lines[number], signal.model.powers, lines[place], is_faint, plan.sampling):
                found[number] = found[place]
                break
    return found


def families(plan: Plan, signals: Sequence[Signal]) -> list[tuple[list[Signal], list[Signal]]]:
    """Return two lists for each discovery: the signal followed by its resolved sidebands, and their residual peaks."""
    owner = owners(plan, signals)
    new = sorted(set(owner))
    joined = leaders([signals[each].model.lines for each in new], plan.sampling.duration)
    leader = {number: new[place] for number, place in zip(new, joined, strict=True)}
    return [
        (
            [signals[each] for each in new if leader[each] == first],
            [signal for each, signal in enumerate(signals) if each != owner[each] and leader[owner[each]] == first],
        )
        for first in sorted(set(leader.values()))
    ]


def tabulate(plan: Plan, signals: Sequence[Signal], only_first: bool = False) -> Candidates:
    """Return the rows of the discoveries, then those of instrumental or spurious signals, and then related peaks.

    The signals must have been through `Residuals.measure`.
    """
    rows, marked, warnings, stronger = list[Row](), list[Row](), list[str](), list[Signal]()
    found: list[tuple[list[Signal], list[Signal], str | None, str]] = []
    for family, leftovers in families(plan, signals):
        cause = _instrumental_cause(plan, family)
        # The strongest signal is a discovery even at a multiple of its period, since a warning then names the true one.
        is_spurious = bool(found) and _is_only_a_subharmonic(plan, family[0])
        found.append((family, leftovers, cause, INSTRUMENT if cause else HARMONIC if is_spurious else ""))
    found.sort(key=lambda each: bool(each[-1]))
    for number, (family, leftovers, cause, mark) in enumerate(found[: 1 if only_first else None]):
        signal = family[0]
        shares = confidences(signal, is_first=not number)
        row = replace(_row(plan, signal.rivals[0], signal.significance, shares[0]), errors=_errors(family))
        rows.append(replace(row, harmonic_of=number, relation=mark) if mark else row)
        own = signal.model.lines
        lines = replace(own, half_width=max(own.half_width, float(np.abs(_offsets(family)).max())))
        others = [(rival, rival.significance, share) for rival, share in zip(signal.rivals, shares, strict=True)][1:]
        for each in family[1:] + leftovers:
            others += [(each.rivals[0], each.significance, 0.0)]
            others += [(rival, rival.significance, 0.0) for rival in each.rivals[1:] if np.isinf(rival.log_odds)]
        for rival, significance, share in others:
            if significance is not None and is_searched(plan, rival.peak.frequency):
                # A rival that may be the true period gets the signal's significance. No other peak may be more
                # significant than the signal.
                logp = signal.logp if share * CLOSE_ODDS > shares[0] else max(significance.logp, signal.logp)
                row = _row(plan, rival, significance._replace(logp=logp), share)
                is_subtracted = any(rival is each.rivals[0] for each in leftovers)
                kind = relation(rival.peak, lines, plan.sampling, is_subtracted)
                marked.append(replace(row, harmonic_of=number, relation=kind))
        if signal.logp < USUAL:
            say = Messages(plan).instrumental
            warnings += [say(signal.peak.frequency, cause)] if cause else _warnings(plan, family, stronger)
        stronger.append(signal)
    return Candidates(rows + sorted(marked, key=lambda row: (-round(row.confidence, 3), -row.power)), warnings)


def _errors(family: list[Signal]) -> Array:
    errors = standard_errors(family[0].rivals[0])
    errors[0] = np.maximum(errors[0], _drift_error(family))
    return errors


def _instrumental_cause(plan: Plan, family: list[Signal]) -> str | None:
    peak = family[0].peak
    return instrumental_cause(plan, peak.trial, _errors(family)[0], peak.harmonic)


def _is_only_a_subharmonic(plan: Plan, signal: Signal) -> bool:
    """Return whether a signal surely lies above the searched frequencies, so that its row has no line of its own."""
    likeliest = max(signal.rivals, key=lambda rival: rival.log_odds)
    is_ruled_out = signal.rivals[0].log_odds <= lowest_plausible(signal.rivals) + ROUNDING
    return is_ruled_out and likeliest.peak.frequency > plan.grid.frequency.ends[1]


def confidences(signal: Signal, is_first: bool = True) -> Array:
    """Return the probability that each rival is the true period: its share of the evidence, if there is a signal."""
    return special.softmax(log_odds_of(signal.rivals)) * chance_of_a_signal(signal.logp, is_first)


def chance_of_a_signal(logp: float, is_first: bool = True) -> float:
    """Return the probability that a peak with this log p is not noise.

    A p-value multiplies the odds of noise by at least −e p ln p (Sellke, Bayarri & Berger 2001, Am. Stat. 55, 62).
    Those odds start even for the first signal, and higher for the others.
    """
    least = min(logp, -1.0)
    return float(min(1 / (1 - least * np.exp(1 + least) / (1 if is_first else SECOND_SIGNAL)), -np.expm1(logp)))


def rms_of(plan: Plan, excess: float) -> float:
    """Return the fractional rms of variations that add `excess` to Z², or NaN if the data have no known mean."""
    return float(np.sqrt(max(excess, 0.0) / plan.effective_counts))


def rms_at(plan: Plan, power: float, nharm: float) -> float:
    """Return the fractional rms that a power stands for. H needs `nharm`, the number of harmonics that it chose."""
    statistic, segments = plan.engine.statistic, len(plan.engine.segments)
    if statistic.plugin or not plan.engine.noise.is_white:
        return np.nan
    if statistic.name == "h":
        return rms_of(plan, power + 4 * (nharm - 1) - 2 * nharm * segments)
    return rms_of(plan, power - segments * (statistic.nbin - 1 if statistic.nbin else 2 * statistic.nharm))


def _row(plan: Plan, rival: Rival, significance: Significance, confidence: float) -> Row:
    peak = rival.peak
    powers, harmonics = (plan.as_given or plan.engine).at([peak.scored])
    power, rms = float(powers[0]), rms_at(plan, float(powers[0]), 0 if harmonics is None else harmonics[0])
    nharm = plan.nharm if plan.engine.statistic.name == "z2n" else min(peak.nharm, plan.nharm)
    return Row(peak.trial, standard_errors(rival), power, nharm, *significance, float(confidence), rms=rms)


def _offsets(family: list[Signal]) -> Array:
    """Return the offset in Hz of each member's fundamental from that of the family's first signal."""
    first = family[0].model.lines
    frequencies = [each.model.lines.frequency for each in family]
    return np.array([each / first.miss(each)[0] - first.frequency for each in frequencies])


def _drift_error(family: list[Signal]) -> float:
    """Return the frequency error from sidebands and drift, for a phase that moves too fast to be followed.

    A peak leaves the mean frequency only when much of its power has gone to sidebands, however quickly the phase
    jitters. So the rms offset of the resolved sidebands is multiplied by their share of the power, and that of the
    drift by the square of its share. The two are added in quadrature.
    """
    weights = [max(each.model.variance, 1e-300) for each in family]
    sidebands, drift = np.sqrt(np.average(_offsets(family) ** 2, weights=weights)), family[0].model.drift
    return float(
        np.hypot(sidebands * (1 - weights[0] / sum(weights)), drift.rms_offset * drift.share**2 if drift else 0.0)
    )


def _warnings(plan: Plan, family: list[Signal], stronger: list[Signal]) -> list[str]:
    signal, say, warnings = family[0], Messages(plan), []
    own, peak, drift = signal.rivals[0], signal.peak, signal.model.drift
    rival = max(signal.rivals[1:], key=lambda each: each.log_odds, default=Rival(peak, -np.inf))
    if rival.log_odds > own.log_odds and not is_searched(plan, rival.peak.frequency):
        warnings.append(say.outside(peak.frequency, rival.peak.frequency))
    elif rival.log_odds > own.log_odds - np.log(CLOSE_ODDS):
        is_harmonic = relation(rival.peak, Lines(peak.frequency, peak.nharm), plan.sampling) == HARMONIC
        warnings.append(say.close_rival(peak.frequency, rival.peak.frequency, is_harmonic))
    if not peak.is_maximum and plan.grid.size > 1:
        warnings.append(say.at_the_edge(peak.frequency))
    elif len(family) > 1 or (drift and drift.share > NEGLIGIBLE):
        offsets = np.append(_offsets(family) if len(family) > 1 else [], drift.offsets if drift else [])
        low, high = peak.frequency + offsets.min(), peak.frequency + offsets.max()
        warnings.append(say.drifts(peak.frequency, low, high, drift.lasts if drift else np.inf))
    for earlier in stronger:
        multiple = peak.times(max(round(earlier.peak.frequency / peak.frequency), 1)).fundamental
        if is_same(plan, multiple, earlier.peak.fundamental):
            warnings.append(say.one_source(earlier.peak.frequency, peak.frequency))
    if peak.frequency > plan.shifted_above[0]:
        warnings.append(not_barycentred(plan.shifted_above[1]))
    if np.isinf(plan.engine.segments[0].nyquist) and plan.sampling.may_alias_a_trend(
        signal.model.powers, signal.model.lines.frequency, TREND_ALIAS
    ):
        warnings.append(say.follows_the_window(peak.frequency))
    return warnings
