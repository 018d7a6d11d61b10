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
from ..series.base import excess_scatter
from .fundamental import fundamental
from .refine import Top, distance, refine
from .residuals import Stage
from .table import Findings, Row

MOST_SIGNALS = 20
_MOST_MARKED = 20
_WORTH_A_WARNING = np.log(0.01)  # lesser peaks are mostly noise, and need no explaining


@dataclass
class _Signal:
    top: Top
    row: Row
    doubts: list[str]
    lines: list[float] = field(default_factory=list)  # frequencies of leftovers that were traced to it
    rest: Stage | None = None  # the data without it and the signals before it


class Hunt:
    """The signals behind the peaks of one search. `scan` searches the same grid in other data."""

    def __init__(self, plan: Plan, peaks: Peaks, scan: Callable[[Engine, str], Peaks]) -> None:
        self.plan, self.peaks, self.scan = plan, peaks, scan
        self.start = Stage(plan, plan.engine, plan.noise_dof)

    @cached_property
    def _first(self) -> _Signal:
        return self._identify(self.start, *self.start.highest(self.peaks))

    @cached_property
    def _after_first(self) -> Stage:
        return self.start.without(self._first.top)

    def best(self) -> Findings:
        """The strongest signal alone, significant or not."""
        return Findings([self._first.row], self._first.doubts)

    def noise_doubts(self) -> list[str]:
        """Whether the data scatter more than their errors allow, even without the strongest signal."""
        segments = self.plan.engine.segments
        chi2, dof = sum(s.chi2 for s in segments), sum(s.time.size - 1 for s in segments)
        return self._after_first.noise_doubts() if excess_scatter(chi2, dof) else []

    def _identify(self, stage: Stage, top: Top, power: float) -> _Signal:
        """The signal that makes this peak."""
        row, doubts = stage.row(top, power), list[str]()
        if row.logp > np.log(0.5):
            return _Signal(top, row, doubts)
        within, anywhere = fundamental(self.plan, stage.engine, top)
        if anywhere != within and row.logp < _WORTH_A_WARNING:
            doubts.append(
                f"The signal at {self._shown(top.frequency * within)} fits better at "
                f"{self._shown(top.frequency * anywhere)}, outside the searched range. Search there too."
            )
        if within != 1:
            moved = top.times(within)
            if within < 1 and stage.engine.statistic == "z2n":
                # Few harmonics may miss the signal at its own frequency; the peak that found it places it.
                own = stage.row(moved, stage.power(moved))
                own = replace(own, frequency_err=row.frequency_err * within, fdot_err=row.fdot_err * within)
                top, row = moved, replace(own, logp=min(own.logp, row.logp))
            else:
                top = refine(self.plan, stage.engine, moved.frequency, moved.fdot)
                own = stage.row(top, stage.power(top))
                row = replace(own, logp=min(own.logp, row.logp)) if within < 1 else own
        if not top.summit and row.logp < _WORTH_A_WARNING and self.plan.grid.size > 1:
            doubts.append(
                f"The peak at {self._shown(top.frequency)} still rises at the edge of what was searched, so "
                "its top and its errors are not known. Widen the range or use a finer grid."
            )
        return _Signal(top, row, doubts)

    def _shown(self, frequency: float) -> str:
        units = self.plan.units
        return (
            f"{1 / frequency / units.seconds * units.period if units.asked_as_period else units.restore(frequency):.7g}"
        )

    def _line(self, stage: Stage, top: Top) -> float:
        """The frequency of a peak's strongest harmonic."""
        return top.frequency * (1 + int(stage.engine.added(top.frequency, top.fdot, top.nharm).argmax()))

    def _owner(self, top: Top, line: float, power: float, signals: list[_Signal]) -> int | None:
        """The signal that a line is left over from, since no real source repeats exactly."""
        sampling = self.plan.sampling
        width = 2 / sampling.duration
        for number, signal in enumerate(signals):
            own = signal.top.frequency
            misses = [abs(each - max(round(each / own), 1) * own) for each in (line, top.frequency)]
            near = min(misses + [abs(line - known) for known in signal.lines])
            lags = np.subtract.outer([line, top.frequency], own * np.array([-3, -2, -1, 1, 2, 3])).ravel()
            # Noise that comes in pulses favours simple fractions of their frequency.
            fraction = Fraction(top.frequency / own).limit_denominator(min(2 * top.nharm, 10))
            commensurate = abs(top.frequency - fraction * own) * top.nharm < width
            if near < width or (power < 0.1 * signal.row.power and (commensurate or sampling.echoes(lags, 0.1))):
                signal.lines.append(line)
                return number
        return None

    def _is_trend(self, line: float, strength: float) -> bool:
        """Whether the sampling turns a slow change into a line here, as nightly observing does at 1/day."""
        sampling = self.plan.sampling
        measured = sampling.segments[0].window is not None
        return measured and line * sampling.duration > 10 and sampling.echoes(np.array([line]), strength)

    def _again(self, stage: Stage, pool: Peaks, stale: bool, threshold: float) -> tuple[Peaks, bool]:
        """The peaks that remain at a stage, and whether they are too many to keep (`stale`: they were before)."""
        opening, each, single = stage.engine.costs()
        if stale or opening + each * self.plan.grid.size < max(3e8, single * pool.index.size):
            pool = stage.promising(self.scan(stage.engine, stage.name), threshold)
            return pool, pool.index.size == KEPT
        power = stage.engine.at(*self.plan.grid.trials(pool.index))[0]
        return stage.promising(Peaks.top(power, pool.index), threshold), False

    def find(self, threshold: float) -> Findings:
        """Every signal whose log p is at most `threshold`, then the lesser peaks that they explain."""
        pool = self.start.promising(self.peaks, threshold)
        if not pool.index.size or self._first.row.logp > threshold:
            return Findings([], [])
        listed, stale, doubts = pool[:_MOST_MARKED], pool.index.size == KEPT, self._doubts_of_first(threshold)
        signals, before, stage = [replace(self._first, lines=[])], self.start, self._after_first
        heights, owners = [listed.power], [0]
        for _ in range(MOST_SIGNALS):
            heights.append(stage.engine.at(*self.plan.grid.trials(listed.index))[0] * stage.scale)
            pool, stale = self._again(stage, pool, stale or stage.scale < 0.9 * before.scale, threshold)
            if not pool.index.size:
                break
            top, power = stage.highest(pool)
            if (logp := stage.logp(*top.trial, np.array([power]))[0]) > threshold:
                break
            noted = doubts if logp < _WORTH_A_WARNING else []
            owner, after = self._explain(stage, top, power, signals, threshold, noted)
            before, stage = stage, after
            owners.append(owner)
        else:
            noted.append(
                f"Peaks remain after {MOST_SIGNALS} were taken out, so the list may be cut short. If the noise "
                'is not white, use noise="local".'
            )
        rows = [signal.row for signal in signals] + self._marked(listed, np.array(heights), owners, signals)
        doubts += stage.noise_doubts() + self._ambiguities(rows)
        return Findings(rows, [doubt for signal in signals for doubt in signal.doubts] + doubts).above(threshold)

    def _ambiguities(self, rows: list[Row]) -> list[str]:
        """Signals with a side lobe so nearly as high that noise could have swapped the two."""
        doubts = {}
        for row in rows[::-1]:
            signal = rows[row.harmonic_of]
            low, high = sorted((row.frequency, signal.frequency))
            unrelated = high < 1.5 * low or abs(high - round(high / low) * low) > 1 / self.plan.sampling.duration
            # In log likelihood, 3 is odds of 20 to 1.
            close = row.harmonic_of >= 0 and abs(row.logp - signal.logp) < 3 and signal.logp < _WORTH_A_WARNING
            if close and unrelated and not self.start.is_mirrored(row.frequency, row.fdot):
                doubts[row.harmonic_of] = (
                    f"The signal at {self._shown(signal.frequency)} has an alias at {self._shown(row.frequency)} that "
                    "fits nearly as well. Either may be the true one, and the quoted errors do not cover that."
                )
        return list(doubts.values())

    def _doubts_of_first(self, threshold: float) -> list[str]:
        top, row, doubts = self._first.top, self._first.row, []
        own = float(self.start.logp(*top.trial, np.array([row.power]))[0])
        if own < threshold - 3 and self.start.logp_in_place(top, row.power, self._after_first) > threshold + 1:
            doubts.append(
                f"The peak at {self._shown(top.frequency)} does not stand out from the noise around it, which is "
                'higher than was assumed. Its significance is overstated; use noise="local".'
            )
        if own < _WORTH_A_WARNING and self._is_trend(self._line(self.start, top), 0.3):
            doubts.append(f"The peak at {self._shown(top.frequency)} follows the sampling, and may be a slow trend.")
        return doubts

    def _explain(
        self,
        stage: Stage,
        top: Top,
        power: float,
        signals: list[_Signal],
        threshold: float,
        doubts: list[str],
    ) -> tuple[int, Stage]:
        """Take a peak out, adding it to `signals` if it is new. Gives its signal (−1: none) and the next stage."""
        line = self._line(stage, top)
        if (owner := self._owner(top, line, power * stage.scale, signals)) is not None:
            return owner, stage.without(top)
        if self._is_trend(line, 0.1):
            doubts.append(f"A lesser peak at {self._shown(line)} follows the sampling, and was left out as a trend.")
            return -1, stage.without(top)
        signal = self._identify(stage, top, power)
        after = stage.without(signal.top)
        # What a first signal leaves is seldom white, so a further one must stand out where it is. That is
        # judged with only signals taken out, since taking out the peaks of the noise would lower it.
        clean = signals[-1].rest or self._after_first
        signal.rest = after if stage is clean else clean.without(signal.top)
        logp = (
            signal.row.logp
            + stage.logp_in_place(top, power, signal.rest)
            - stage.logp(*top.trial, np.array([power]))[0]
        )
        if logp > threshold:
            return -1, after
        for earlier in signals:
            multiple = max(round(earlier.top.frequency / signal.top.frequency), 1)
            if distance(self.plan, replace(signal.top.times(multiple), nharm=1), replace(earlier.top, nharm=1)) < 1:
                doubts.append(
                    f"The signal at {self._shown(earlier.top.frequency)} is a multiple of the one at "
                    f"{self._shown(signal.top.frequency)}: they are probably one source, at the longer period."
                )
        signal.row = replace(signal.row, power=self.start.power(signal.top), logp=float(logp))
        signals.append(signal)
        return len(signals) - 1, after

    def _marked(self, listed: Peaks, heights: Array, owners: list[int], signals: list[_Signal]) -> list[Row]:
        """The original peaks that fell when a signal was taken out, each marked with that signal."""
        tops, rows = [signal.top for signal in signals], []
        for which in np.flatnonzero(heights[-1] < heights[0] / 2).tolist():
            top, power = self.start.summit(listed, which)
            owner = owners[np.diff(heights[:, which]).argmin()]
            if owner >= 0 and top.summit and all(distance(self.plan, top, other) > 1 for other in tops):
                tops.append(top)
                rows.append(replace(self.start.row(top, power), harmonic_of=owner))
        return sorted(rows, key=lambda row: -row.power)
