"""From peaks to signals: take the strongest, find its fundamental, subtract it, and look again."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from fractions import Fraction
from functools import cached_property

import numpy as np

from .._base import Array
from ..engine.peaks import KEPT, Peaks
from ..engine.plan import Plan
from ..engine.power import Engine
from ..noise.scatter import excess_scatter
from .fundamental import fundamental
from .refine import Peak, distance, refine
from .residuals import Residuals
from .table import Candidates, Row

MOST_SIGNALS = 20
_MOST_MARKED = 20
_WORTH_A_WARNING = np.log(0.01)  # lesser peaks are mostly noise, and need no explaining


@dataclass
class _Signal:
    peak: Peak
    row: Row
    warnings: list[str]
    lines: list[float] = field(default_factory=list)  # frequencies of leftovers that were traced to it
    rest: Residuals | None = None  # the data without it and the signals before it


class Prewhitening:
    """The signals behind the peaks of one search. `scan` searches the same grid in other data."""

    def __init__(self, plan: Plan, peaks: Peaks, scan: Callable[[Engine, str], Peaks]) -> None:
        self.plan, self.peaks, self.scan = plan, peaks, scan
        self.start = Residuals(plan, plan.engine, plan.noise_dof)

    @cached_property
    def _first(self) -> _Signal:
        return self._identify(self.start, *self.start.highest(self.peaks))

    @cached_property
    def _after_first(self) -> Residuals:
        return self.start.without(self._first.peak)

    def best(self) -> Candidates:
        """The strongest signal alone, significant or not."""
        return Candidates([self._first.row], self._first.warnings)

    def noise_warnings(self) -> list[str]:
        """Whether the data scatter more than their errors allow, even without the strongest signal."""
        segments = self.plan.engine.segments
        chi2, dof = sum(s.chi2 for s in segments), self.plan.dof
        return self._after_first.noise_warnings() if excess_scatter(chi2, dof) else []

    def _identify(self, residuals: Residuals, peak: Peak, power: float) -> _Signal:
        """The signal that makes this peak."""
        row, warnings = residuals.row(peak, power), list[str]()
        if row.logp > np.log(0.5):
            return _Signal(peak, row, warnings)
        within, anywhere = fundamental(self.plan, residuals.engine, peak)
        if anywhere != within and row.logp < _WORTH_A_WARNING:
            warnings.append(
                f"The signal at {self._shown(peak.frequency * within)} fits better at "
                f"{self._shown(peak.frequency * anywhere)}, outside the searched range. Search there too."
            )
        if within != 1:
            moved = peak.times(within)
            if within < 1 and residuals.engine.statistic.name == "z2n":
                # Few harmonics may miss the signal at its own frequency; the peak that found it places it.
                own = residuals.row(moved, residuals.power(moved))
                own = replace(own, errors=row.errors * within)
                peak, row = moved, replace(own, logp=min(own.logp, row.logp))
            else:
                peak = refine(self.plan, residuals.engine, moved.trial)
                own = residuals.row(peak, residuals.power(peak))
                row = replace(own, logp=min(own.logp, row.logp)) if within < 1 else own
        if not peak.is_maximum and row.logp < _WORTH_A_WARNING and self.plan.grid.size > 1:
            warnings.append(
                f"The peak at {self._shown(peak.frequency)} still rises at the edge of what was searched, so "
                "its top and its errors are not known. Widen the range or use a finer grid."
            )
        return _Signal(peak, row, warnings)

    def _shown(self, frequency: float) -> str:
        units = self.plan.units
        return (
            f"{1 / frequency / units.seconds * units.period if units.asked_as_period else units.restore(frequency):.7g}"
        )

    def _line(self, residuals: Residuals, peak: Peak) -> float:
        """The frequency of a peak's strongest harmonic."""
        return peak.frequency * (1 + int(residuals.engine.added(peak.trial, peak.nharm).argmax()))

    def _owner(self, peak: Peak, line: float, power: float, signals: list[_Signal]) -> int | None:
        """The signal that a line is left over from, since no real source repeats exactly."""
        sampling = self.plan.sampling
        width = 2 / sampling.duration
        for number, signal in enumerate(signals):
            own = signal.peak.frequency
            misses = [abs(each - max(round(each / own), 1) * own) for each in (line, peak.frequency)]
            near = min(misses + [abs(line - known) for known in signal.lines])
            lags = np.subtract.outer([line, peak.frequency], own * np.array([-3, -2, -1, 1, 2, 3])).ravel()
            # Noise that comes in pulses favours simple fractions of their frequency.
            fraction = Fraction(peak.frequency / own).limit_denominator(min(2 * peak.nharm, 10))
            commensurate = abs(peak.frequency - fraction * own) * peak.nharm < width
            if near < width or (power < 0.1 * signal.row.power and (commensurate or sampling.has_alias(lags, 0.1))):
                signal.lines.append(line)
                return number
        return None

    def _is_trend(self, line: float, strength: float) -> bool:
        """Whether the sampling turns a slow change into a line here, as nightly observing does at 1/day."""
        sampling = self.plan.sampling
        measured = self.plan.dof > 0
        return measured and line * sampling.duration > 10 and sampling.has_alias(np.array([line]), strength)

    def _again(self, residuals: Residuals, pool: Peaks, stale: bool, threshold: float) -> tuple[Peaks, bool]:
        """The peaks that remain at a residuals, and whether they are too many to keep (`stale`: they were before)."""
        opening, each, single = residuals.engine.costs()
        if stale or opening + each * self.plan.grid.size < max(3e8, single * pool.index.size):
            pool = residuals.promising(self.scan(residuals.engine, residuals.name), threshold)
            return pool, pool.index.size == KEPT
        power = residuals.engine.at(self.plan.grid.trials(pool.index))[0]
        return residuals.promising(Peaks.highest(power, pool.index), threshold), False

    def find(self, threshold: float) -> Candidates:
        """Every signal whose log p is at most `threshold`, then the lesser peaks that they explain."""
        pool = self.start.promising(self.peaks, threshold)
        if not pool.index.size or self._first.row.logp > threshold:
            return Candidates([], [])
        listed, stale, warnings = pool[:_MOST_MARKED], pool.index.size == KEPT, self._warnings_of_first(threshold)
        signals, before, residuals = [replace(self._first, lines=[])], self.start, self._after_first
        heights, owners = [listed.power], [0]
        for _ in range(MOST_SIGNALS):
            heights.append(residuals.engine.at(self.plan.grid.trials(listed.index))[0] * residuals.scale)
            pool, stale = self._again(residuals, pool, stale or residuals.scale < 0.9 * before.scale, threshold)
            if not pool.index.size:
                break
            peak, power = residuals.highest(pool)
            if (logp := residuals.logp([peak.trial], np.array([power]))[0]) > threshold:
                break
            noted = warnings if logp < _WORTH_A_WARNING else []
            owner, after = self._explain(residuals, peak, power, signals, threshold, noted)
            before, residuals = residuals, after
            owners.append(owner)
        else:
            noted.append(
                f"Peaks remain after {MOST_SIGNALS} were taken out, so the list may be cut short. If the noise "
                'is not white, use noise="local".'
            )
        rows = [signal.row for signal in signals] + self._marked(listed, np.array(heights), owners, signals)
        warnings += residuals.noise_warnings() + self._ambiguities(rows)
        return Candidates(rows, [message for signal in signals for message in signal.warnings] + warnings).above(
            threshold
        )

    def _ambiguities(self, rows: list[Row]) -> list[str]:
        """Signals with a side lobe so nearly as high that noise could have swapped the two."""
        warnings = {}
        for row in rows[::-1]:
            signal = rows[row.harmonic_of]
            low, high = sorted((row.trial.frequency, signal.trial.frequency))
            unrelated = high < 1.5 * low or abs(high - round(high / low) * low) > 1 / self.plan.sampling.duration
            # In log likelihood, 3 is odds of 20 to 1.
            close = row.harmonic_of >= 0 and abs(row.logp - signal.logp) < 3 and signal.logp < _WORTH_A_WARNING
            if close and unrelated and not self.start.is_mirrored(row.trial):
                warnings[row.harmonic_of] = (
                    f"The signal at {self._shown(signal.trial.frequency)} has an alias at "
                    f"{self._shown(row.trial.frequency)} that fits nearly as well. Either may be the true one, and "
                    "the quoted errors do not cover that."
                )
        return list(warnings.values())

    def _warnings_of_first(self, threshold: float) -> list[str]:
        peak, row, warnings = self._first.peak, self._first.row, []
        own = float(self.start.logp([peak.trial], np.array([row.power]))[0])
        if own < threshold - 3 and self.start.logp_in_place(peak, row.power, self._after_first) > threshold + 1:
            warnings.append(
                f"The peak at {self._shown(peak.frequency)} does not stand out from the noise around it, which is "
                'higher than was assumed. Its significance is overstated; use noise="local".'
            )
        if own < _WORTH_A_WARNING and self._is_trend(self._line(self.start, peak), 0.3):
            warnings.append(f"The peak at {self._shown(peak.frequency)} follows the sampling, and may be a slow trend.")
        return warnings

    def _explain(
        self,
        residuals: Residuals,
        peak: Peak,
        power: float,
        signals: list[_Signal],
        threshold: float,
        warnings: list[str],
    ) -> tuple[int, Residuals]:
        """Take a peak out, adding it to `signals` if it is new. Gives its signal (−1: none) and the next residuals."""
        line = self._line(residuals, peak)
        if (owner := self._owner(peak, line, power * residuals.scale, signals)) is not None:
            return owner, residuals.without(peak)
        if self._is_trend(line, 0.1):
            warnings.append(f"A lesser peak at {self._shown(line)} follows the sampling, and was left out as a trend.")
            return -1, residuals.without(peak)
        signal = self._identify(residuals, peak, power)
        after = residuals.without(signal.peak)
        # What a first signal leaves is seldom white, so a further one must stand out where it is. That is
        # judged with only signals taken out, since taking out the peaks of the noise would lower it.
        clean = signals[-1].rest or self._after_first
        signal.rest = after if residuals is clean else clean.without(signal.peak)
        logp = (
            signal.row.logp
            + residuals.logp_in_place(peak, power, signal.rest)
            - residuals.logp([peak.trial], np.array([power]))[0]
        )
        if logp > threshold:
            return -1, after
        for earlier in signals:
            multiple = max(round(earlier.peak.frequency / signal.peak.frequency), 1)
            if distance(self.plan, replace(signal.peak.times(multiple), nharm=1), replace(earlier.peak, nharm=1)) < 1:
                warnings.append(
                    f"The signal at {self._shown(earlier.peak.frequency)} is a multiple of the one at "
                    f"{self._shown(signal.peak.frequency)}: they are probably one source, at the longer period."
                )
        signal.row = replace(signal.row, power=self.start.power(signal.peak), logp=float(logp))
        signals.append(signal)
        return len(signals) - 1, after

    def _marked(self, listed: Peaks, heights: Array, owners: list[int], signals: list[_Signal]) -> list[Row]:
        """The original peaks that fell when a signal was taken out, each marked with that signal."""
        known_peaks, rows = [signal.peak for signal in signals], []
        for which in np.flatnonzero(heights[-1] < heights[0] / 2).tolist():
            peak, power = self.start.refined(listed, which)
            owner = owners[np.diff(heights[:, which]).argmin()]
            if owner >= 0 and peak.is_maximum and all(distance(self.plan, peak, other) > 1 for other in known_peaks):
                known_peaks.append(peak)
                rows.append(replace(self.start.row(peak, power), harmonic_of=owner))
        return sorted(rows, key=lambda row: -row.power)
