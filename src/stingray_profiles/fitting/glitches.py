"""The search for the cycle counts and the glitches of some arrival times.

A large glitch loses the count of cycles, and a small one passes for timing noise. So there are two steps. First, trial
glitches are added wherever they let more of the times be connected. Then, with the cycles counted, each is kept only if
it beats timing noise, and is moved to its likeliest gap.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..stats.distributions import chi2_logsf
from ..stats.glitches import FEWEST_TIMES, log_odds_of_gaps
from ..stats.thresholds import CLOSE_ODDS, DECISIVE_ODDS, MOST_PEAKS, USUAL
from ..timing.glitch import Glitch
from ..timing.rotation import Rotation
from ..timing.rows import is_row
from .connect import Connection, PhaseModel, connect
from .phases import Fitted, Parameters, Times, fit_to_cycles, with_changes
from .priors import priors_of

# The gaps are first compared in this many runs of times, and then among as many single times around the best.
_MOST_RUNS = 128
# A glitch must beat a smooth spin-down with this many terms, whatever the number that is fitted, since a missing
# derivative would pass for one.
_SMOOTH_TERMS = 4
# A connection may absorb this many times after a glitch before it fails, and a rough epoch may be off by as many gaps.
_NEARBY_GAPS = 2
_MOST_GLITCHES = 10  # Each takes longer to find than the last. Any more can be named.
_ROUGH_EPOCH = 0.05  # the error of a rough epoch, as a share of the span of the times


class Solution(NamedTuple):
    """The fits at the cycle counts that have a chance, the likeliest first."""

    fits: list[Fitted]
    chances: Array
    log_odds: dict[int, float]  # for the index of each fitted glitch, its log Bayes factor against timing noise


class _Counted(NamedTuple):
    start: Rotation
    model: PhaseModel
    connection: Connection
    gaps: tuple[int, ...] = ()  # those of the trial glitches


@dataclass(frozen=True)
class Campaign:
    """Some arrival times, with the ephemeris that their fit starts from."""

    times: Times
    start: Rotation
    ephemeris: Any  # the start as the user gave it, whose errors are the priors
    parameters: Parameters
    rough_epochs: Sequence[float] | None  # those of the glitches that the user names, or None to find any

    def solve(self) -> Solution:
        """Return the solution, whose χ² is never above that with one derivative fewer."""
        solution, terms = self._solved(), self.parameters.spin_terms
        is_good = chi2_logsf(solution.fits[0].chi2, solution.fits[0].dof) > -np.log(DECISIVE_ODDS)
        if terms == 2 or is_good or solution.chances[0] > 1 - 1 / CLOSE_ODDS:
            return solution
        simpler = replace(self, parameters=self.parameters._replace(spin_terms=terms - 1)).solve()
        if simpler.fits[0].chi2 >= solution.fits[0].chi2:
            return solution
        return simpler._replace(fits=[self._fit(fit.rotation, fit.cycles) for fit in simpler.fits])

    def suspect(self, fit: Fitted) -> Fitted | None:
        """Return the fit with another glitch, if that clearly lowers χ² and timing noise explains it little better."""
        log_odds = self._log_odds(fit)
        if special.logsumexp(log_odds) < -np.log(CLOSE_ODDS) or not self._has_room(
            fit.rotation, int(log_odds.argmax())
        ):
            return None
        other = self._fit(self._with_glitch_in(fit.rotation, int(log_odds.argmax())), fit.cycles)
        return other if chi2_logsf(fit.chi2 - other.chi2, fit.dof - other.dof) < -np.log(DECISIVE_ODDS) else None

    def _solved(self) -> Solution:
        counted = self._counted(self.start)
        for epoch in self.rough_epochs or ():
            gap = int(np.searchsorted(self._emitted, epoch)) - 1
            counted = self._with_best_glitch(counted, range(gap - _NEARBY_GAPS, gap + _NEARBY_GAPS + 1)) or counted
        for _ in range(_MOST_GLITCHES if self.rough_epochs is None else 0):
            if (better := self._with_another_glitch(counted)) is None:
                break
            counted = self._without_needless_glitches(better)
        if counted.connection.connected.size < self._emitted.size:
            counted = self._counted(counted.start, bool(counted.gaps), may_stop=False)._replace(gaps=counted.gaps)
        if self.rough_epochs is None and counted.gaps and counted.connection.chances.sum() < 0.5:
            counted = self._counted(self.start, may_stop=False)  # Wrong counts of cycles would pass for glitches.
        chances = counted.connection.chances
        listed = max(int(np.sum(chances[:MOST_PEAKS] > chances[0] / DECISIVE_ODDS)), 1)
        best, *rivals = (self._fit_of(counted, number) for number in range(listed))
        best, log_odds = self._with_glitches_tested(best)
        rivals = [self._fit(replace(fit.rotation, glitches=best.rotation.glitches), fit.cycles) for fit in rivals]
        return Solution([best, *rivals], chances[:listed], log_odds)

    @property
    def _emitted(self) -> Array:
        """The sorted times without the orbit's delays. Gap n lies between times n and n + 1."""
        return np.sort(self.times.emitted(self.start))

    def _fit(self, rotation: Rotation, cycles: Array) -> Fitted:
        return fit_to_cycles(self.times, rotation, cycles, self.parameters, len(self.start.glitches))

    def _fit_of(self, counted: _Counted, number: int) -> Fitted:
        start, model, connection, _ = counted
        rotation = with_changes(self.times, start, model, connection.changes[number])
        return self._fit(rotation, self.times.pulses(start) + connection.counts[number])

    def _counted(self, start: Rotation, has_new_glitch: bool = False, may_stop: bool = True) -> _Counted:
        """Return the connection from the time nearest a candidate's epoch, or else from the two closest times."""
        model = self.times.model(start, self.parameters)
        order = np.argsort(model.time)
        first = np.abs(model.time).argmin() if is_row(self.ephemeris) else order[np.diff(model.time[order]).argmin()]
        model = replace(model, anchor=float((model.time - model.delay)[first]))
        priors = priors_of(model, self.ephemeris, has_new_glitch)
        return _Counted(start, model, connect(model, *priors, int(first), may_stop))

    def _with_glitch_in(self, rotation: Rotation, gap: int) -> Rotation:
        epoch = self.times.outline.origin + float(self._emitted[gap : gap + 2].mean())
        return replace(rotation, glitches=(*rotation.glitches, Glitch(epoch, (0.0,) * 3)))

    def _has_room(self, rotation: Rotation, gap: int) -> bool:
        """Return whether a glitch in a gap would have enough times between itself and the ends or other glitches."""
        epochs = [float(glitch.epoch.since(self.times.outline.origin)) for glitch in rotation.glitches]
        edges = np.append(np.searchsorted(self._emitted, epochs, "right"), [0, self._emitted.size])
        is_inside = 0 <= gap < self._emitted.size - 1 and self._emitted[gap] < self._emitted[gap + 1]
        size = self.times.model(rotation, self.parameters).size + FEWEST_TIMES
        return is_inside and np.abs(edges - gap - 1).min() >= FEWEST_TIMES and size <= self._emitted.size

    def _with_best_glitch(self, counted: _Counted, gaps: Sequence[int]) -> _Counted | None:
        """Return the best connection with another glitch in one of these gaps, or None if none has room for it."""
        changes = counted.connection.changes[0] * (np.arange(counted.model.size) >= counted.model.first_step)
        start = with_changes(self.times, counted.start, counted.model, changes)
        tried = [
            self._counted(self._with_glitch_in(start, gap), True)._replace(gaps=(*counted.gaps, gap))
            for gap in gaps
            if self._has_room(start, gap)
        ]
        return max(tried, key=lambda each: each.connection.evidence, default=None)

    def _without_needless_glitches(self, counted: _Counted) -> _Counted:
        """Return the connection without the earlier trial glitches that only made up for the lack of the latest."""
        for dropped in counted.gaps[:-1]:
            fewer = self._counted(self.start)
            for gap in (gap for gap in counted.gaps if gap != dropped):
                fewer = self._with_best_glitch(fewer, [gap]) or fewer
            counted = fewer if fewer.connection.evidence > counted.connection.evidence else counted
        return counted

    def _with_another_glitch(self, counted: _Counted) -> _Counted | None:
        """Return the connection with one more glitch if that is clearly better, and otherwise None."""
        start, model, connection, _ = counted
        order = np.argsort(model.time - model.delay)
        ranks = np.flatnonzero(np.isin(order, connection.connected))
        phase, slopes = (each[0] for each in model(connection.changes[:1], np.arange(order.size)))
        residuals = (phase - connection.counts[0]) / model.frequency
        log_odds = self._log_odds(Fitted(start, model, connection.counts[0], slopes[:, 1:], residuals, 0.0), ranks)
        is_shown, gaps = special.logsumexp(log_odds) > -USUAL, {int(log_odds.argmax())}
        if ranks.size == order.size:
            return self._with_best_glitch(counted, list(gaps)) if is_shown else None
        gaps = gaps if special.logsumexp(log_odds) > 0 else set()
        gaps |= set(range(ranks[0] - 1, ranks[0] + _NEARBY_GAPS) if ranks[0] else ())
        gaps |= set(range(ranks[-1] - _NEARBY_GAPS, ranks[-1] + 1) if ranks[-1] < order.size - 1 else ())
        best = self._with_best_glitch(counted, sorted(gaps))
        return best if best and best.connection.evidence > connection.evidence - USUAL + np.log(order.size) else None

    def _log_odds(self, fit: Fitted, ranks: Array | None = None) -> Array:
        """Return the log odds of another glitch in each gap, from all the sorted times or from those of some ranks."""
        order = np.argsort(fit.model.time - fit.model.delay)
        log_odds, ranks = np.full(order.size - 1, -np.inf), np.arange(order.size) if ranks is None else ranks
        time, phase, variance, levers = fit.in_runs(order[ranks], _MOST_RUNS)
        smooth = (time[:, None] / np.abs(time).max()) ** np.arange(fit.model.spin_terms, _SMOOTH_TERMS)
        levers = np.hstack([levers[:, np.abs(levers).max(axis=0) > 0], smooth])
        gaps = ranks[np.unique(np.arange(_MOST_RUNS) * ranks.size // _MOST_RUNS)[1:] - 1]
        log_odds[gaps] = log_odds_of_gaps(time, phase, variance, levers)
        if ranks.size > _MOST_RUNS and (total := special.logsumexp(log_odds)) > 0:
            nearest = ranks[np.sort(np.argsort(np.abs(ranks - log_odds.argmax()))[:_MOST_RUNS])]
            if np.isfinite((finer := self._log_odds(fit, nearest)).max()):
                return special.log_softmax(finer) + total
        return log_odds

    def _with_glitches_tested(self, fit: Fitted) -> tuple[Fitted, dict[int, float]]:
        """Return the fit without the trial glitches that timing noise explains, and with the others in their best gaps.

        The second result is `Solution.log_odds`.
        """
        stated, emitted, log_odds = len(self.start.glitches), self._emitted, dict[int, float]()
        kept = [number for number in self.times.glitches_of(fit.rotation) if number < stated and fit.model.glitches]
        # Each trial glitch in turn is taken from the front of their list, and is put back at its end if it stays.
        for number in [*kept, *[stated] * (len(fit.rotation.glitches) - stated)]:
            glitch, glitches = fit.rotation.glitches[number], fit.rotation.glitches
            others = replace(fit.rotation, glitches=glitches[:number] + glitches[number + 1 :])
            without = fit_to_cycles(self.times, others, fit.cycles, self.parameters, stated - (number < stated))
            away = (emitted[1:] + emitted[:-1]) / 2 - float(glitch.epoch.since(self.times.outline.origin))
            odds = self._log_odds(without) - (away / (_ROUGH_EPOCH * np.ptp(emitted) + np.diff(emitted))) ** 2 / 2
            total = float(special.logsumexp(odds))
            if number < stated:
                log_odds[number] = total
            elif total > -USUAL or self.rough_epochs:
                gap = int(odds.argmax()) if total > 0 and self._has_room(others, int(odds.argmax())) else None
                own = int(np.searchsorted(emitted, self.times.gap_of(fit.rotation, glitch)[0], "right")) - 1
                fit = self._fit(self._with_glitch_in(without.rotation, own if gap is None else gap), without.cycles)
                log_odds[stated + len(log_odds) - len(kept)] = total
            else:
                fit = without
        return fit, log_odds
