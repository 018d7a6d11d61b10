"""The sources of a search over windows: those of the whole observation, and those that only a window shows.

The whole observation is searched first, and its signals are subtracted. Each is then scanned alone for a better window,
and what is left is scanned for others. A window is judged by the search that `find_candidates` would make of its data,
whose false alarms are multiplied by the number of windows.
"""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property, partial
from typing import NamedTuple

import astropy.units as u
import numpy as np

from .._base import collected_warnings
from ..candidates.loop import SignalSearch
from ..candidates.relations import DOPPLER, Lines
from ..candidates.rows import chance_of_a_signal, families
from ..candidates.signals import Scan
from ..candidates.table import Candidates, Row
from ..engine.checkpoint import Checkpoint
from ..engine.peaks import KEPT
from ..engine.plan import Plan
from ..engine.power import Engine
from ..engine.runner import Runner
from ..engine.scan import scan_peaks
from ..inputs import Dataset
from ..stats.distributions import chi2_logsf, log_expected, logp_of_any
from ..stats.thresholds import CLOSE_ODDS, DECISIVE_ODDS, MOST_PEAKS, SAME_LINE, SAME_PEAK, USUAL
from ..windows.refine import errors_for_any_ends, refined
from ..windows.scan import Octave
from ..windows.space import STEADY_SHARE, Window, WindowCount, WindowSpace
from .options import Options
from .outcome import as_judged, signal_search
from .planning import make_plan

_BESIDE = 30  # The fitted noise may be raised for this many Fourier bins on each side of a signal.
_COMPARED = 10  # This many peaks of a scan are refined and compared at a time.
_HIGHEST_HARMONIC = 8  # A line at up to this multiple of a source's frequency is taken for its harmonic.


class Source(NamedTuple):
    """One row of the table, with the data of its window and the warnings of their search."""

    row: Row
    data: Dataset
    warnings: list[str]
    noise: str


def options_for(options: Options, space: WindowSpace, length: float) -> Options:
    """Return the options for the search of one window, with the drifts that its length allows."""
    if not options.parameters:
        return options
    low, high = space.drifts(length) * u.Hz / u.s
    return replace(options, parameters={"fdot": (low, high) if low < high else low})


def scan_of(runner: Runner, record: Checkpoint | None = None) -> Scan:
    """Return the scan of a search that keeps only its peaks, and records its passes."""
    return partial(scan_peaks, runner=runner, checkpoint=record or Checkpoint())


def _is_one_source(first: float, second: float, length: float) -> bool:
    """Return whether two frequencies, or one and a harmonic of the other, lie within an orbit's Doppler shifts."""
    low, high = sorted((first, second))
    harmonic, miss = Lines(low, 1).miss(high)
    return harmonic <= _HIGHEST_HARMONIC and miss < DOPPLER * high + SAME_LINE / length


@dataclass(frozen=True)
class WindowSearch:
    """A search over windows, which runs when its sources are asked for."""

    data: Dataset
    options: Options
    space: WindowSpace
    plan: Plan  # that of the whole observation
    record: Checkpoint
    _judged: list[tuple[Window, Candidates]] = field(default_factory=list)

    def _search_of(self, plan: Plan, record: Checkpoint) -> SignalSearch:
        runner = self.options.runner
        judged = as_judged(plan.with_noise_measured(runner))
        return signal_search(judged, runner, scan_of(runner, record))

    @cached_property
    def _steady(self) -> SignalSearch:
        return self._search_of(self.plan, self.record)

    @cached_property
    def _count(self) -> WindowCount:
        return WindowCount(self.space, self.plan.engine.segments[0])

    @property
    def noise(self) -> str:
        """The name of the noise model that judged the whole observation."""
        return self._steady.find(USUAL).noise

    def sources(self, threshold: float) -> list[Source]:
        """Return the sources whose log p for the whole search is at most `threshold`, discoveries first."""
        whole, (signals, residuals, _) = self._steady.find(USUAL), self._steady.prewhitened()
        members = [family + leftovers for family, leftovers in families(residuals.plan, signals)]
        sources = []
        for row in whole.sources:
            steady = Source(with_trials(row, -np.log(STEADY_SHARE)), self.data, whole.warnings, whole.noise)
            if np.isfinite(row.quality):  # A broad peak may be a short train of coherent pulses.
                parts = {part for peak in self._steady.broad_peaks() for part in peak.parts}
                restored = [each for family in members if family[0].peak.frequency in parts for each in family]
                alone = self._in_its_best_window(residuals.screen_with(restored), row)
                sources.append(alone if alone and alone.row.logp < steady.row.logp else steady)
                continue
            family = min(members, key=lambda family: abs(family[0].peak.frequency / row.trial.frequency - 1))
            alone = self._in_its_best_window(residuals.screen_with(family), row) if row.harmonic_of < 0 else None
            if alone and alone.row.logp > steady.row.logp:  # The window describes it, although it pays for more trials.
                alone = alone._replace(row=replace(alone.row, logp=steady.row.logp, logp_white=steady.row.logp_white))
            sources.append(alone or steady)
        engine, misses = residuals.screen_with([]), 0
        for window in self._refined_peaks(engine, self.space, "residuals", sources):
            count = len(sources)
            if self._is_worth_judging(engine, window, threshold) and (source := self._source_in(engine, window)):
                is_new = not self._is_known(source.row.trial.frequency, window.length, sources)
                sources += [source] * (is_new and source.row.logp <= max(threshold, USUAL))
            if (misses := misses + (len(sources) == count)) == MOST_PEAKS:
                break
        sources.sort(key=lambda source: (source.row.harmonic_of >= 0, source.row.logp))
        return [source for source in sources if source.row.logp <= threshold]

    def _is_known(self, frequency: float, length: float, sources: list[Source]) -> bool:
        """Return whether a frequency belongs to one of the sources, or lies within a broad peak."""
        return any(
            _is_one_source(frequency, row.trial.frequency, min(length, data.span))
            or abs(frequency / row.trial.frequency - 1) * row.quality < SAME_LINE
            for row, data, *_ in sources
        )

    def _refined_peaks(self, engine: Engine, space: WindowSpace, name: str, known: list[Source]) -> Iterator[Window]:
        """Yield the refined peaks of a scan, the highest first, except those of the `known` sources, which may grow."""
        heights = []
        for number, length in enumerate(space.lengths.tolist()):
            octave = Octave(engine, space, length)
            found = octave.windows(f"windows {number} of {name}", self.options.runner, self.record)
            heights += [(window.power - octave.level, window) for window in found]
        peaks = [peak for _, peak in sorted(heights, reverse=True)[:KEPT]]
        windows, done = list[Window](), 0
        for number, peak in enumerate(peaks, 1):
            is_tried = any(
                peak.overlap(other) > 1 / 3 and abs(peak.frequency - other.frequency) * peak.length < 2 * SAME_PEAK
                for other in windows
            )
            if not is_tried and not self._is_known(peak.frequency, peak.length, known):
                windows.append(refined(engine, space, peak))
            if len(windows) - done == _COMPARED or number == len(peaks):
                for window in sorted(set(windows[done:]), key=lambda window: (-space.merit(window), window)):
                    if window.power and not self._is_known(window.frequency, window.length, known):
                        yield window
                done = len(windows)

    def _excess_of_noise(self, engine: Engine, window: Window) -> float:
        """Return how far the noise at a window's frequency is above that on both sides, as its signal may make it."""
        reach = min(max(2 * SAME_LINE / window.length, _BESIDE / self.space.span), window.frequency / 2)
        below, own, above = engine.noise.levels(0, window.frequency + reach * np.arange(-1, 2), 1)[0]
        return max(float(own / max(below, above)), 1.0)

    def _rough_logp(self, engine: Engine, window: Window) -> float:
        """Return the log of a window's false alarms against the noise of all the data, for one window's trials."""
        (low, high), nharm = self.space.drifts(window.length), engine.statistic.nharm
        series = engine.segments[0].during(window.start, window.stop, window.middle)
        widths = replace(self.plan.sampling, segments=(series,), fixed=()).widths
        power = window.power * self._excess_of_noise(engine, window)
        crossings = np.array([np.ptp(self.space.band), high - low]) * widths * np.sqrt(power / (2 * np.pi))
        return float(chi2_logsf(power, 2 * nharm) + np.log1p(crossings).sum())

    def _is_worth_judging(self, engine: Engine, window: Window, threshold: float) -> bool:
        """Return whether a window may be significant, and was not passed over by the search of a similar window."""
        if (logp := self._rough_logp(engine, window) - np.log(CLOSE_ODDS)) > threshold:
            return False
        similar = [found for other, found in self._judged if window.overlap(other) > 0.5]
        if similar and not any(self._row_of(window, found) for found in similar):
            return False
        return logp + self._count.log_trials(window) <= threshold

    def _in_its_best_window(self, engine: Engine, row: Row) -> Source | None:
        """Return a source of the whole observation in its best window, if that is surely a shorter one."""
        frequency, whole = row.trial.frequency, float(engine.at([row.trial])[0][0])
        reach = DOPPLER * frequency + SAME_LINE / self.space.span
        low, high = np.clip([frequency - reach, frequency + reach], *self.space.band).tolist()
        window = next(self._refined_peaks(engine, replace(self.space, band=(low, high)), f"{frequency:.12g}", []), None)
        if window is None or self.space.merit(window) < whole + 2 * np.log(DECISIVE_ODDS):
            return None
        return self._source_in(engine, window)

    @staticmethod
    def _row_of(window: Window, found: Candidates) -> Row | None:
        """Return the source in a window's own search that causes the window's peak, if there is one."""
        rows = [row for row in found.sources if _is_one_source(row.trial.frequency, window.frequency, window.length)]
        return min(rows, key=lambda row: abs(row.trial.frequency - window.frequency), default=None)

    def _source_in(self, engine: Engine, window: Window) -> Source | None:
        """Return the source that the search of a window finds at its peak, or None if that search rejects it."""
        data = self.data.window(window.start, window.stop)
        with collected_warnings():  # The search of the whole observation has given them.
            plan = make_plan(data, options_for(self.options, self.space, window.length))
        found = self._search_of(plan, Checkpoint()).find(USUAL)
        self._judged.append((window, found))
        if (row := self._row_of(window, found)) is None:
            return None
        row = replace(row, errors=errors_for_any_ends(engine, self.space, window, row.errors))
        log_trials = self._count.log_trials(window)
        if not engine.noise.is_white:  # A short window cannot show all the noise that the whole observation does.
            row = replace(row, logp=max(row.logp, float(logp_of_any(self._rough_logp(engine, window)))))
        return Source(with_trials(row, log_trials), data, found.warnings, found.noise)


def with_trials(row: Row, log_trials: float) -> Row:
    """Return the row with its false alarms multiplied by a number of trials."""
    logp, logp_white = logp_of_any(log_expected([row.logp, row.logp_white]) + log_trials).tolist()
    confidence = row.confidence * chance_of_a_signal(logp) / max(chance_of_a_signal(row.logp), 1e-300)
    return replace(row, logp=logp, logp_white=logp_white, confidence=confidence)
