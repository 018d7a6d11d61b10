"""The sources that prewhitening found, as rows: each with its errors, its warnings and the peaks that it causes."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._base import Array
from ..noise.scatter import excess_scatter, small_errors_message
from .messages import PLUGIN, Messages
from .nominate import Nominee, Pool, is_mirrored
from .refine import distance, errors
from .relations import ALIAS, Lines, leaders, relation
from .residuals import Residuals
from .significance import Significance, follows_the_window, measured, significance
from .subtract import Fit
from .table import Candidates, Row
from .tolerances import TOLERANCES


@dataclass(frozen=True)
class Source:
    """A peak of some residuals, fitted and judged."""

    residuals: Residuals
    nominee: Nominee
    fit: Fit
    significance: Significance
    better: float | None = None  # its true frequency, if that is outside the range
    placed_by: "Source | None" = None  # the multiple whose peak gives its errors, if it has none of its own

    @property
    def frequency(self) -> float:
        return self.nominee.peak.frequency

    @cached_property
    def power(self) -> float:
        """Against the white noise of the data."""
        return float(self.residuals.engine.at([self.nominee.scored])[0][0]) * self.residuals.scale

    @property
    def lines(self) -> Lines:
        modulation = self.fit.modulation
        return Lines(
            self.frequency, max(pulse.nharm for pulse in self.fit.pulses), modulation.half_width if modulation else 0.0
        )

    @cached_property
    def errors(self) -> Array:
        if self.placed_by is not None:
            return self.placed_by.errors * self.frequency / self.placed_by.frequency
        found = errors(self.residuals.plan, self.significance.engine, self.nominee.peak)
        if self.fit.modulation is not None:  # the peak's own error would not cover where the frequency goes
            found[0] = np.hypot(found[0], self.fit.modulation.rms_offset)
        return found

    @property
    def is_in_a_feature(self) -> bool:
        """Whether it is mostly its fundamental, where the noise proved higher than the screen had it."""
        peak, screen = self.nominee.peak, self.residuals.screen
        added = screen.added(peak.trial, peak.nharm)
        before, after = (
            each.noise.levels(0, peak.trial.row[0], 1)[0, 0] for each in (screen, self.significance.engine)
        )
        return bool(added[0] > added.sum() / 2 and after > TOLERANCES.self_masking * before)

    def causes_alias(self, other: Nominee) -> bool:
        """Whether another peak, off this one's own lines, falls when this one is taken out."""
        if self.lines.miss(other.line)[1] * self.residuals.plan.sampling.duration < TOLERANCES.same_peak:
            return False
        line = other.peak.trial.times(other.harmonic)
        before, after = (each.engine.added(line, 1)[0] * each.scale for each in (self.residuals, self.fit.rest))
        return bool(after < TOLERANCES.leftover * before)

    @property
    def is_notable(self) -> bool:
        return self.significance.logp < np.log(TOLERANCES.worth_a_warning)


@dataclass(frozen=True)
class Step:
    """One subtraction."""

    pool: Pool  # that the peak came from
    source: Source
    owner: int | None  # the step of the source that left it; None if it is new


def tabulate(steps: list[Step], threshold: float | None) -> Candidates:
    """The new sources and, given a threshold, the peaks of the data that they explain."""
    if not steps:
        return Candidates([], [])
    pool = steps[0].pool
    start, plan = pool.residuals, pool.residuals.plan
    new = [number for number, step in enumerate(steps) if step.owner is None]
    leader = dict(
        zip(
            new,
            (new[each] for each in leaders([steps[n].source.lines for n in new], plan.sampling.duration)),
            strict=True,
        )
    )
    row_of = {number: row for row, number in enumerate(sorted(set(leader.values())))}
    owner = [row_of[leader[number if step.owner is None else step.owner]] for number, step in enumerate(steps)]
    sources = [steps[number].source for number in row_of]
    families = [[steps[n].source for n in new if owner[n] == row] for row in range(len(sources))]
    lines = [_lines_of(family) for family in families]

    rows = [
        _row(start, source.nominee, source.significance, _family_errors(family))
        for source, family in zip(sources, families, strict=True)
    ]
    lesser = [(each.nominee, each.significance, row) for row, family in enumerate(families) for each in family[1:]]
    if threshold is not None:
        known = [each.nominee for family in families for each in family]
        for nominee, row in _explained(pool, steps, owner, known, threshold):
            lesser.append((nominee, significance(start, nominee, sources[row].fit.rest), row))
    marked = []
    for nominee, judged, row in lesser:
        plain = _row(start, nominee, judged, errors(plan, judged.engine, nominee.peak))
        marked.append((nominee, replace(plain, harmonic_of=row, relation=relation(nominee, lines[row], plan.sampling))))
    marked.sort(key=lambda each: -each[1].power)

    warnings = []
    for row, (source, *_) in enumerate(families):
        own = [place for place, (_, other) in enumerate(marked) if other.harmonic_of == row]
        odds = np.array([_log_odds(source, rows[row], *marked[place]) for place in own])
        # Where the period is outside the range, this row's is not the true one.
        shares = special.softmax(np.append(0.0, odds)) * -np.expm1(rows[row].logp) * (source.better is None)
        rows[row] = replace(rows[row], confidence=shares[0])
        for place, share in zip(own, shares[1:], strict=True):
            marked[place] = marked[place][0], replace(marked[place][1], confidence=share)
        if source.is_notable:
            warnings += _of_source(families[row], sources[:row])
            if odds.max(initial=-np.inf) > -np.log(TOLERANCES.close_odds):
                rival = marked[own[odds.argmax()]][1].trial.frequency
                warnings.append(Messages(plan).close_rival(source.frequency, rival))
    if threshold is not None:
        warnings += _of_noise(steps[0].source, steps[-1].source.fit.rest, threshold)
    return Candidates(rows + [row for _, row in marked], warnings)


def _row(start: Residuals, nominee: Nominee, judged: Significance, found_errors: Array) -> Row:
    power = float(start.engine.at([nominee.scored])[0][0])
    return Row(nominee.peak.trial, found_errors, power, nominee.peak.nharm, judged.logp, judged.logp_white, 0.0)


def _lines_of(family: list[Source]) -> Lines:
    first = family[0].lines
    return replace(first, half_width=max(first.half_width, float(np.abs(_offsets(family)).max())))


def _offsets(family: list[Source]) -> Array:
    """Of its members' fundamentals from the first one's."""
    first = family[0].lines
    return np.array([each.frequency / first.miss(each.frequency)[0] - first.frequency for each in family])


def _family_errors(family: list[Source]) -> Array:
    found = family[0].errors.copy()
    spread = np.average(_offsets(family) ** 2, weights=[max(each.power, 1e-30) for each in family])
    found[0] = np.hypot(found[0], np.sqrt(spread))
    return found


def _explained(
    pool: Pool, steps: list[Step], owner: list[int], known: list[Nominee], threshold: float
) -> list[tuple[Nominee, int]]:
    """The highest peaks of the data that fell when a source was taken out, each with that source's row."""
    plan, listed, found = pool.residuals.plan, pool.promising(threshold)[: TOLERANCES.most_marked], list(known)
    stages, trials = [pool.residuals, *(step.source.fit.rest for step in steps)], plan.grid.trials(listed.index)
    # All against the first noise, so that only the subtractions change them.
    heights = np.array(
        [replace(each.engine, noise=pool.residuals.screen.noise).at(trials)[0] * each.scale for each in stages]
    )
    explained = []
    for place in np.flatnonzero(heights[-1] < TOLERANCES.explained * heights[0]).tolist():
        nominee = pool.refined(int(listed.index[place]))
        if nominee.peak.is_maximum and all(distance(plan, nominee.peak, other.peak) > 1 for other in found):
            found.append(nominee)
            explained.append((nominee, owner[np.diff(heights[:, place]).argmin()]))
    return explained


def _of_source(family: list[Source], stronger: list[Source]) -> list[str]:
    source, warnings = family[0], []
    plan, peak, modulation = source.residuals.plan, source.nominee.peak, source.fit.modulation
    say = Messages(plan)
    if source.better is not None:
        warnings.append(say.outside(source.frequency, source.better))
    if not peak.is_maximum and plan.grid.size > 1:
        warnings.append(say.at_the_edge(source.frequency))
    elif len(family) > 1 or (modulation and modulation.share > TOLERANCES.notable_modulation):
        offsets = np.append(_offsets(family) if len(family) > 1 else [], modulation.offsets if modulation else [])
        warnings.append(
            say.drifts(source.frequency, source.frequency + offsets.min(), source.frequency + offsets.max())
        )
    for earlier in stronger:
        multiple = replace(peak.times(max(round(earlier.frequency / source.frequency), 1)), nharm=1)
        if distance(plan, multiple, replace(earlier.nominee.peak, nharm=1)) < 1:
            warnings.append(say.one_source(earlier.frequency, source.frequency))
    return warnings


def _log_odds(source: Source, row: Row, nominee: Nominee, other: Row) -> float:
    """That an alias is the true period. A fraction of an alias is no rival, and harmonics have been tested."""
    engine, trial = source.significance.engine, source.nominee.peak.trial
    apart = abs(other.trial.frequency - source.frequency) * source.residuals.plan.sampling.duration
    is_rival = other.relation == ALIAS and nominee.harmonic == source.nominee.harmonic and apart > TOLERANCES.same_peak
    if not is_rival or is_mirrored(engine, other.trial):
        return -np.inf
    noise = max(float(engine.noise.levels(0, trial.row[0], source.nominee.harmonic)[-1, 0]), 1.0)
    return -abs(row.logp_white - other.logp_white) / noise


def _of_noise(first: Source, rest: Residuals, threshold: float) -> list[str]:
    """Where the first source was judged by a noise that the data do not bear out."""
    start, warnings = first.residuals, []
    plan, noise = start.plan, start.engine.noise
    if start.trusts_measurement:
        return [PLUGIN] if start.engine.statistic.plugin and not rest.is_white else []
    if noise.trusts_errors and excess_scatter(rest.chi2, rest.dof):
        warnings.append(small_errors_message(rest.chi2, rest.dof))
    clear = first.significance.logp < threshold - np.log(TOLERANCES.close_odds)
    if noise.is_white and clear and measured(start, (first.placed_by or first).nominee, first.fit.rest)[0] > threshold:
        warnings.append(Messages(plan).does_not_stand_out(first.frequency))
    if first.is_notable and follows_the_window(start, first.nominee.peak, TOLERANCES.trend_alias):
        warnings.append(Messages(plan).follows_the_window(first.frequency))
    return warnings
