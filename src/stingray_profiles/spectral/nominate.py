"""The choice of which peaks to test, in order: single lines, then combs of harmonics, then narrow dips.

H is the right test for one faint pulse. Beside a bright or a second signal it is a poor guide, because the harmonics of
some trial always collect unrelated lines. H therefore nominates only signals that no single line reveals.
"""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import chain, compress, islice
from typing import Protocol

import numpy as np

from .._base import Array
from ..candidates.dips import MOST_DIPS, shared_phases
from ..candidates.refine import Peak, harmonics_at, is_same, refine, with_strongest
from ..candidates.signals import Scan
from ..engine.peaks import KEPT, Peaks
from ..engine.plan import Plan
from ..engine.power import Engine
from ..stats.thresholds import ALIAS_CORRELATION, MARGIN, MOST_TRIES, NEARBY, SAME_LINE
from .fit import Model
from .remainder import Remainder

_FEWEST_PHASES = 32  # A trial at which even sampling shows fewer phases than this gathers any outliers.


class Nominator(Protocol):
    """The interface of an object that finds the peaks of a search, on a grid or over orbits."""

    def nominees(self, data: Remainder, known: list[Model], threshold: float) -> Iterator[Peak]:
        """Yield refined peaks that may be significant, in data from which the `known` signals are subtracted."""

    def highest(self, data: Remainder) -> Peak:
        """Return the peak that stands highest above the noise."""

    def promising(self, threshold: float) -> "Pool | None":
        """Return the peaks of the original data that may be significant, or None if such peaks are not listed."""


@dataclass(frozen=True)
class Pool:
    """The highest peaks of one pass over a grid."""

    data: Remainder
    plan: Plan
    engine: Engine
    peaks: Peaks

    def _may_reach(self, peaks: Peaks, threshold: float) -> Array:
        trials = self.plan.grid.trials(peaks.index)
        return self.data.logp(self.engine, trials, peaks.power * MARGIN, self.plan) <= threshold

    def promising(self, threshold: float) -> "Pool":
        """Return the pool of those peaks that may prove significant."""
        return replace(self, peaks=self.peaks[self._may_reach(self.peaks, threshold)])

    def may_overflow(self, threshold: float) -> bool:
        """Return whether the list of highest peaks may have overflowed and dropped a peak that could be significant."""
        if self.peaks.index.size == KEPT and self._may_reach(self.peaks[-1:], threshold)[0]:
            return True
        dropped = Peaks(np.array([self.peaks.dropped]), self.peaks.index[:1])
        return bool(self.peaks.dropped and self._may_reach(dropped, threshold).any())

    def refined(self, place: int) -> Peak:
        """Return the peak at this index, refined between the points of the grid."""
        screen = replace(self.data.screen, statistic=self.engine.statistic)
        return refine(self.plan, screen, self.plan.grid.trials(self.peaks.index[[place]])[0])

    def nominees(self, rejected: list[Peak]) -> Iterator[Peak]:
        """Yield refined peaks from the highest down, skipping the lines of `rejected`, which the caller may extend."""
        trials, screen = self.plan.grid.trials(self.peaks.index), self.data.screen
        width, nharm = SAME_LINE / self.plan.sampling.duration, self.engine.statistic.nharm
        # The medians of noise="local" rise around a bright signal and all its aliases, so they cannot choose among
        # those peaks.
        left, by_medians = list(range(len(trials))), not self.data.stated.is_white

        def is_open(place: int) -> bool:
            if nharm == 1 and self.data.fitted and self.data.mask.covers(trials[place].row[0], 1).any():
                return False
            peak = with_strongest(self.engine, Peak(trials[place], nharm)) if rejected else None
            # A line that was rejected by itself may still be one harmonic of a comb, but it gets only one such try.
            return not peak or not any(
                abs(peak.frequency - other.frequency) < width / other.nharm
                or (abs(peak.line - other.line) < width and (other.harmonic > 1 or nharm == 1))
                for other in rejected
                if other.nharm > 1 or nharm == 1 or harmonics_at(self.plan, self.engine, trials[place]) == 1
            )

        def competes(place: int, first: int) -> bool:
            """Return whether a peak may be the true one where a higher one is only its side lobe or its alias."""
            own, other = trials[place].frequency, trials[first].frequency
            if self.peaks.power[place] * MARGIN >= self.peaks.power[first]:
                return by_medians or abs(own / other - 1) < NEARBY
            return by_medians and self.plan.sampling.has_alias(np.array([own - other, own + other]), ALIAS_CORRELATION)

        while (first := next(filter(is_open, left), None)) is not None:
            left = left[left.index(first) :]
            close = (place for place in left if competes(place, first))
            compared = list(islice(filter(is_open, close), MOST_TRIES if screen.statistic.is_harmonic else 1))
            peaks = [self.refined(place) for place in compared]
            common = replace(screen, noise=screen.noise.white) if by_medians else screen.near(trials[first])
            best = int(common.at([peak.scored for peak in peaks])[0].argmax()) if peaks[1:] else 0
            left.remove(compared[best])
            yield peaks[best]


@dataclass(frozen=True)
class GridNominator:
    """The nominator that finds peaks on the grid of a search."""

    whole: Remainder
    scan: Scan
    _pools: dict[str, Pool] = field(default_factory=dict)
    _rejected: dict[tuple[str, float], list[tuple[Peak, float]]] = field(default_factory=dict)

    def _scanned(self, data: Remainder, plan: Plan, engine: Engine, name: str) -> Pool:
        name = data.name + name + " / measured noise" * (engine.noise is not data.stated)
        if name not in self._pools:
            self._pools[name] = Pool(data, plan, engine, self.scan(engine, name, plan.screen, plan.grid))
        return self._pools[name]

    @cached_property
    def _first(self) -> Pool:
        return self._scanned(self.whole, self.whole.plan, self.whole.screen, "")

    def _rescored_first_pass(self, data: Remainder, threshold: float) -> Pool | None:
        """Return the first pass's peaks at their new heights, or None if other peaks may now be significant."""
        first, grid = self._first, data.plan.grid
        if data is self.whole:
            return first
        frequency = np.geomspace(grid.frequency.ends[0], grid.frequency.ends[1], 200)
        before, after = (
            each.scale * each.screen.noise.levels(0, frequency, data.plan.nharm) for each in (self.whole, data)
        )
        if first.may_overflow(threshold) or np.any(MARGIN * after < before):
            return None
        index = first.promising(threshold).peaks.index
        return Pool(data, data.plan, data.screen, Peaks.highest(data.screen.at(grid.trials(index))[0], index))

    def _single_line_peaks(
        self, data: Remainder, engine: Engine, threshold: float, rejected: list[Peak]
    ) -> Iterator[Peak]:
        plan = data.plan.of_lines
        pool = self._scanned(data, plan, replace(engine, statistic=plan.engine.statistic), " / lines")
        yield from islice(pool.promising(threshold).nominees(rejected), MOST_TRIES)

    def _highest_unwhitened_line(self, data: Remainder, threshold: float, rejected: list[Peak]) -> Iterator[Peak]:
        for peak in islice(self._single_line_peaks(data, data.engine, threshold, []), 1):
            # A first signal is tried however low it stands, so that it can be named if it is rejected.
            height = data.screen.at([peak.scored])[0] * MARGIN
            has_a_chance = not data.fitted or data.logp(data.screen, [peak.scored], height)[0] < np.log(0.5)
            if has_a_chance and not any(is_same(data.plan, peak, other) for other in rejected):
                yield peak

    def _harmonic_peaks(
        self, data: Remainder, pool: Pool | None, threshold: float, rejected: list[Peak]
    ) -> Iterator[Peak]:
        pool = pool or self._scanned(data, data.plan, data.screen, "")
        yield from islice(pool.promising(threshold).nominees(rejected), MOST_TRIES)

    def _eclipse_peaks(self, data: Remainder, threshold: float) -> Iterator[Peak]:
        """Yield the peak at which the clipped points share a phase, if restoring them may make it significant."""
        if len(data.outliers) != 1 or not data.engine.statistic.is_harmonic:
            return
        (outliers,), plan = data.outliers, data.plan
        trials = shared_phases(plan, outliers.series.time[outliers.places[:MOST_DIPS]])
        # Where a few cycles last a whole number of samples, all the points share a few phases.
        cycles = np.arange(1, _FEWEST_PHASES) / (2 * outliers.series.nyquist)
        drift = np.abs((np.outer([trial.frequency for trial in trials], cycles) + 0.5) % 1 - 0.5).min(axis=1)
        for trial in islice(compress(trials, drift * outliers.series.time.size > 1), 1):
            engine = replace(data.engine_at(trial), noise=data.screen.noise)
            if data.logp(engine, [trial], engine.at([trial])[0] * MARGIN)[0] <= threshold:
                yield refine(plan, engine, trial)

    def nominees(self, data: Remainder, known: list[Model], threshold: float) -> Iterator[Peak]:
        def height(peak: Peak) -> float:
            return float(data.screen.at([peak.scored])[0][0])

        # A peak rejected before the last subtraction stays rejected, unless the noise around it has since fallen.
        earlier = self._rejected.get((data.parent, threshold), [])
        record = self._rejected[data.name, threshold] = [each for each in earlier if height(each[0]) < MARGIN * each[1]]
        pool, rejected = self._rescored_first_pass(data, threshold), [peak for peak, _ in record]
        # A bright source with few cycles looks like red noise until it is subtracted, so a scan against the measured
        # noise would miss it. The highest line against the stated noise is therefore tried too.
        is_red = data.is_judged_by_measurement and not data.is_white
        loudest = self._highest_unwhitened_line(data, threshold, rejected) if is_red else iter(())
        # H is at least as high as its first harmonic, so there are no lines where there are no combs.
        has_lines = data.plan.nharm > 1 and (pool is None or pool.promising(threshold).peaks.index.size > 0)
        lines = self._single_line_peaks(data, data.fitting, threshold, rejected) if has_lines else iter(())
        combs, dips = self._harmonic_peaks(data, pool, threshold, rejected), self._eclipse_peaks(data, threshold)
        # The steady lines of a drifting source are only its sidebands, so a search over drifts starts with combs.
        for peak in chain(loudest, lines, combs, dips) if data.plan.grid.bank.size == 1 else chain(combs, loudest):
            yield peak
            rejected.append(peak)
            record.append((peak, height(peak)))

    def highest(self, data: Remainder) -> Peak:
        return next(self._first.nominees([]))

    def promising(self, threshold: float) -> Pool:
        return self._first.promising(threshold)
