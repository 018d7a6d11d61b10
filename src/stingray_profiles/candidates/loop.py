"""The prewhitening loop: nominate a peak, choose its period, test it, refit and subtract it, and search again."""

import time
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from .._blas import one_blas_thread
from .._progress import LONG, say
from .._spelling import counted
from ..engine.plan import Plan
from ..stats.thresholds import MOST_PEAKS, MOST_SIGNALS, USUAL
from .broad import with_broad_peaks
from .messages import Messages, cut_short, varies_without_a_period
from .rows import families, owners, tabulate
from .signals import BroadPeak, Residuals, Signal
from .table import Candidates


class Prewhitened(NamedTuple):
    """The outcome of prewhitening: the signals, the residuals that they leave, and the rejected peaks."""

    signals: list[Signal]  # in the order in which they were found
    rest: Residuals
    rejected: list[Signal]  # the peaks of `rest` that proved not to be significant


@one_blas_thread()
def prewhiten(start: Prewhitened, threshold: float) -> Prewhitened:
    """Continue to find and subtract signals from `start`, for as long as their log p is at most `threshold`."""
    signals, residuals, known = start.signals, start.rest, {each.nominee: each for each in start.rejected}
    last_word = time.monotonic()
    while _may_go_on(residuals.plan, signals):
        # The number of signals is not known in advance, so progress is reported without an estimate of the time.
        if time.monotonic() - last_word > LONG:
            say(f"Found {counted(len(signals), 'signal')} so far. The search goes on, up to {MOST_SIGNALS}.")
            last_word = time.monotonic()
        rejected = []
        for nominee in residuals.nominees(threshold):
            signal = known.get(nominee[0]) or _with_significance(residuals, residuals.choose_period(nominee))
            if signal.logp <= threshold:
                (signals, residuals), known = residuals.subtract([*signals, signal]), {}
                break
            rejected.append(signal)
        else:
            return Prewhitened(signals, residuals, rejected)
    return Prewhitened(signals, residuals, [])


def _may_go_on(plan: Plan, signals: list[Signal]) -> bool:
    """Return whether to look for another signal. After each `MOST_PEAKS`, most of them must be separate discoveries.

    A source that is not steady leaves one peak after another, and nothing is gained by subtracting them all.
    """
    if not signals or len(signals) % MOST_PEAKS:
        return True
    return len(signals) < min(2 * len(families(plan, signals)), MOST_SIGNALS)


def _with_significance(residuals: Residuals, signal: Signal) -> Signal:
    return replace(signal, significance=residuals.judge(signal))


@dataclass(frozen=True)
class SignalSearch:
    """The signals that cause the peaks of one search. Prewhitening runs when they are first asked for."""

    data: Residuals
    _outcomes: dict[float, Prewhitened] = field(default_factory=dict)
    _broad: dict[float, list[BroadPeak]] = field(default_factory=dict)
    _found: dict[float, Candidates] = field(default_factory=dict)

    def prewhitened(self, threshold: float = USUAL) -> Prewhitened:
        """Return the outcome of prewhitening at the usual threshold, continued to `threshold` if that is more lenient.

        Starting from the usual threshold keeps a signal's row the same whichever threshold it is listed at.
        """
        if (threshold := max(threshold, USUAL)) not in self._outcomes:
            start = self.prewhitened() if threshold > USUAL else Prewhitened([], self.data, [])
            self._outcomes[threshold] = prewhiten(start, threshold)
        return self._outcomes[threshold]

    def find(self, threshold: float) -> Candidates:
        """Return the signals whose log p is at most `threshold`, and after them their rivals and other peaks."""
        if threshold not in self._found:
            self._found[threshold] = self._candidates(threshold)
        return self._found[threshold]

    def broad_peaks(self, threshold: float = USUAL) -> list[BroadPeak]:
        """Return the broad peaks whose log p is at most `threshold`, or at most the usual one."""
        if (threshold := max(threshold, USUAL)) not in self._broad:
            signals, rest, _ = self.prewhitened()
            # A line that lies between the trials of a coarse grid is still in the data, and would pass for a peak.
            axis, duration = self.data.plan.grid.frequency, self.data.plan.sampling.duration
            is_coarse = np.ptp(axis.ends) * duration > axis.size
            self._broad[threshold] = [] if is_coarse else rest.broad_peaks(signals, threshold)
        return self._broad[threshold]

    def _coherent(self, signals: list[Signal], measured: list[Signal]) -> list[Signal]:
        """Return the `measured` signals, without those that are parts of a broad peak or residuals of such parts."""
        parts = {part for peak in self.broad_peaks() for part in peak.parts}
        if not parts:
            return measured
        owner = owners(self.data.plan, signals)
        is_part = [signal.peak.frequency in parts for signal in signals]
        return [signal for number, signal in enumerate(measured) if not (is_part[number] or is_part[owner[number]])]

    @one_blas_thread()
    def _candidates(self, threshold: float) -> Candidates:
        (usual, rest, rejected), every = self.prewhitened(), self.prewhitened(threshold)
        signals = rest.measure(usual, threshold) if usual else []
        if len(every.signals) > len(usual):
            signals += every.rest.measure(every.signals, threshold)[len(usual) :]
        coherent, broad = self._coherent(usual + every.signals[len(usual) :], signals), self.broad_peaks()
        found = with_broad_peaks(self.data.plan, tabulate(self.data.plan, coherent), self.broad_peaks(threshold))
        others = [each for each in rejected if not any(peak.covers(each.peak.frequency) for peak in broad)]
        if usual:
            warnings = rest.doubts(signals[0]) + self._rejected_peak_warning(usual, others)
        else:
            warnings = [] if broad else self._no_period_warning(rejected)
        if not _may_go_on(self.data.plan, every.signals) and signals[-1].logp < USUAL:
            warnings.append(cut_short(len(signals)))
        judged = [each.significance for each in signals + rejected + every.rejected]
        judged += [rival.significance for each in signals for rival in each.rivals if rival.significance]
        noise = every.rest.noise_name(not broad and all(each.logp == each.logp_white for each in judged))
        return Candidates(found.rows, found.warnings + warnings, noise).above(threshold)

    def _no_period_warning(self, rejected: list[Signal]) -> list[str]:
        """Return a warning for a source that varies but has no significant period. It names any that is a suspect."""
        if not self.data.varies:
            return []
        suspects = [signal for signal in rejected if signal.significance.logp_white <= USUAL]
        if not suspects:
            return [varies_without_a_period()]
        strongest = min(suspects, key=lambda signal: signal.significance.logp_white)
        return [Messages(self.data.plan).not_significant(strongest.peak.frequency, strongest.logp)]

    def _rejected_peak_warning(self, signals: list[Signal], rejected: list[Signal]) -> list[str]:
        """Return a warning if a rejected peak has p < 0.5 and, in white noise, is more significant than any signal."""
        highest = min(each.significance.logp_white for each in signals)
        doubtful = [each for each in rejected if each.significance.logp_white < highest and np.exp(each.logp) < 0.5]
        return [Messages(self.data.plan).passed_over(each.peak.frequency, each.logp) for each in doubtful[:1]]

    @cached_property
    def highest(self) -> Signal:
        """The peak that stands highest above the noise, as a signal."""
        return _with_significance(self.data, self.data.choose_period(self.data.highest()))

    @one_blas_thread()
    def best(self) -> Candidates:
        """Return the first source alone or, if there is none, the peak that stands highest above the noise."""
        signals, rest, _ = self.prewhitened()
        if self.broad_peaks():
            return replace(found := self.find(USUAL), rows=found.rows[:1])
        if not signals:
            signals, rest = self.data.subtract([self.highest])
        found = tabulate(self.data.plan, rest.measure(signals, None), only_first=True)
        return Candidates(found.rows[:1], found.warnings)
