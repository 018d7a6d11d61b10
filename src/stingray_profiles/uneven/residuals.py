"""The steps of the prewhitening loop for unevenly sampled light curves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import chain, compress
from typing import Self

import numpy as np

from .._base import Array, chunks
from ..candidates import messages
from ..candidates.refine import Peak, distinct, harmonics_at, signal_at
from ..candidates.signals import Residuals, Rival, Scan, Signal, Significance, is_searched
from ..engine.plan import Plan
from ..engine.power import Engine
from ..engine.screen import Screen
from ..model.choice import fit_shapes
from ..model.measure import with_errors
from ..model.points import Points
from ..model.shape import Shape
from ..noise.curve import Curve, is_unevenly_sampled
from ..noise.models import MEASURED
from ..noise.pulse import likely_walks, log_levels
from ..noise.scatter import excess_scatter, small_errors_message
from ..series.trial import Trial, harmonic_columns
from ..stats.false_alarms import FalseAlarmModel
from ..stats.thresholds import (
    CLOSE_ODDS,
    DECISIVE_ODDS,
    EXPLAINED,
    FEWEST_DOF,
    MOST_PEAKS,
    MOST_TRIES,
    ROUNDING,
    SPECIAL_TEST,
)
from .detection import RobustTest
from .eclipses import Eclipses
from .evidence import Fit
from .period import Periods
from .periodogram import judged_powers


def is_uneven(plan: Plan) -> bool:
    """Return whether a search is of an unevenly sampled light curve for which the user has named no noise model."""
    (series, *others), is_harmonic = plan.engine.segments, plan.engine.statistic.is_harmonic
    return is_harmonic and not others and not plan.named_noise and is_unevenly_sampled(series)


@dataclass(frozen=True)
class UnevenResiduals(Residuals):
    """Measurements whose noise is described by Student's t, a damped random walk and nightly offsets."""

    plan: Plan
    scan: Scan
    whole: Curve
    curve: Curve  # the light curve less the signals found so far
    name: str = "light curve"  # the name of its passes over the grid, in a checkpoint
    fitted: int = 0  # the number of parameters fitted so far

    @classmethod
    def of(cls, plan: Plan, scan: Scan) -> Self:
        return cls(plan, scan, curve := Curve.of(plan.engine.segments[0]), curve)

    @cached_property
    def _periods(self) -> Periods:
        return Periods(self.plan, self.curve, Eclipses(self.plan, self.curve))

    @cached_property
    def _test(self) -> RobustTest:
        return RobustTest(self.plan, self.curve)

    def _scanned(self, plan: Plan, values: Array, name: str, most: int) -> list[Trial]:
        engine = replace(plan.engine, segments=(self.curve.series(values),))
        trials = plan.grid.trials(self.scan(engine, f"{self.name} / {name}", Screen(), plan.grid).index)
        return [trials[place] for place in distinct(self.plan, trials, most)]

    @cached_property
    def _peaks(self) -> list[list[Trial]]:
        """The highest peaks of up to three passes: clipped values, those less their red noise, and single lines."""
        curve, values = self.curve, self.curve.clipped
        found = [self._scanned(self.plan, values, "clipped", MOST_PEAKS)]
        if curve.walk:
            values = curve.detrended
            found.append(self._scanned(self.plan, values, "detrended", MOST_TRIES))
        if self.plan.nharm > 1 and self.plan.grid.bank.size == 1:
            found.append(self._scanned(self.plan.of_lines, values, "lines", MOST_TRIES))
        return found

    def _logp(self, trials: Sequence[Trial], eclipsed: Sequence[Trial]) -> float:
        found = [self._test.logp(trial) - np.log1p(-SPECIAL_TEST) for trial in trials]
        found += [self._periods.eclipses.logp(trial) - np.log(SPECIAL_TEST) for trial in eclipsed]
        return float(min([*found, 0.0]))

    @cached_property
    def _highest_peaks(self) -> list[Trial]:
        tops = [each[0] for each in self._peaks]
        return [tops[place] for place in distinct(self.plan, tops)]

    @cached_property
    def _logp_of_highest_peaks(self) -> float:
        return self._logp(self._highest_peaks, [])

    def nominees(self, threshold: float) -> Iterator[Sequence[Peak]]:
        is_spent = self.fitted and self.curve.dof - self.fitted < 2 * FEWEST_DOF
        if is_spent or np.all(self.curve.steady[1] < 100 * ROUNDING * self.whole.steady[1]):
            return
        logp = min(self._logp_of_highest_peaks, self._logp([], self._periods.eclipses.trials[:1]))
        # This quick test avoids the cost of choosing a period for pure noise. A source that varies is nominated anyway,
        # so that its strongest period can be reported.
        if logp < min(threshold + np.log(CLOSE_ODDS), 0.0) or (self.varies and not self.fitted):
            yield self.highest()

    def highest(self) -> Sequence[Peak]:
        return [Peak(trial, self.plan.nharm) for trial in chain(*self._peaks)]

    def choose_period(self, peaks: Sequence[Peak]) -> Signal:
        sure = [trial for each in self._peaks[1:] for trial in each[:2]]
        rivals = self._rivals(self._periods.compared([peak.trial for peak in peaks], sure))
        return Signal(peaks[0], rivals[0].model, rivals)

    def _rivals(self, fits: list[Fit]) -> tuple[Rival, ...]:
        """Return as rivals the ranked fits that remain plausible, with the best in the searched range first."""
        periods = self._periods
        own = next((fit for fit in fits if is_searched(self.plan, fit.trial.frequency)), fits[0])
        odds = periods.log_odds(own)
        # The extra rounds take the best fit to the very top of its peak.
        rivals = [self._rival(periods.refitted(own, ("outliers",) * 4), odds)]
        # The cut is generous, because subtracting a later signal may move the odds by far more than the margin within
        # which a rival is listed.
        close = (fit for fit in fits if fit is not own and periods.log_odds(fit) > odds - 2 * np.log(DECISIVE_ODDS))
        rivals += [self._rival(fit, periods.log_odds(fit)) for fit in close]
        if twin := periods.twin_odds(own):
            halved = own._replace(trial=rivals[0].peak.trial.times(0.5))
            odds += np.log(twin / (1 if is_searched(self.plan, halved.trial.frequency) else DECISIVE_ODDS))
            same = [each for each in rivals if len(distinct(self.plan, [halved.trial, each.peak.trial])) == 1]
            if all(each.log_odds < odds for each in same):
                rivals = [each for each in rivals if all(each is not other for other in same)]
                rivals.append(replace(self._rival(halved, odds), model=None))
        return (rivals[0], *sorted(rivals[1:], key=lambda each: -each.log_odds))

    def _rival(self, fit: Fit, log_odds: float) -> Rival:
        covariance = np.diag(np.append(np.nan, np.where(self.plan.is_refined[1:], np.nan, 0.0)))  # until `_refined`
        nharm = harmonics_at(self.plan, self.plan.engine, fit.trial)
        return Rival(Peak(fit.trial, nharm, fit.is_maximum, fit.strongest), log_odds, None, covariance, fit)

    def _significance(self, trial: Trial, logp: float) -> Significance:
        return Significance(logp, float(self.plan.false_alarms(refined=True).logp(self.plan.engine.at([trial])[0][0])))

    def judge(self, signal: Signal) -> Significance:
        """Return the significance of the true period or, if it is greater, of another peak that the signal causes."""
        trial = signal.peak.trial
        own = self._logp([trial], [rival.peak.trial for rival in signal.rivals[:2]])
        if self._logp_of_highest_peaks < own:
            tests = self._test, RobustTest(self.plan, self.curve.less(signal.model.pulse))
            before, after = (np.array([test.gain(each) for each in self._highest_peaks]) for test in tests)
            own = min(own, self._logp(list(compress(self._highest_peaks, after < EXPLAINED * before)), []))
        return self._significance(trial, own)

    def _without(self, fits: Sequence[Fit]) -> Self:
        curve = self.whole.less(sum((fit.pulse for fit in fits), np.zeros(self.whole.time.size)))
        name = " less ".join(["light curve", *(f"{fit.trial.frequency:.12g}" for fit in fits)])
        spent = sum(2 * min(fit.lines.nharm, fit.powers.size) + 1 for fit in fits)
        return replace(self, curve=curve, name=name, fitted=spent)

    def subtract(self, signals: Sequence[Signal]) -> tuple[list[Signal], Self]:
        signals = list(signals)
        # Each signal is fitted again at all its rival periods, after subtracting the other signals, which its earlier
        # fit had treated as noise.
        for number in range(len(signals) if len(signals) > 1 else 0):
            signal = signals[number]
            others = self._without([each.model for each in signals if each is not signal])
            fits = others._periods.compared_again([each.model for each in signal.rivals if each.model])  # noqa: SLF001
            rivals = others._rivals(fits)  # noqa: SLF001
            signals[number] = replace(signal, model=rivals[0].model, rivals=rivals)
        return signals, self._without([each.model for each in signals])

    def _refined(self, signals: Sequence[Signal]) -> list[Signal]:
        """Return the signals with the frequencies and the errors of their joint fit, which is that of `fit`."""
        plan, points = self.plan, Points.of(self.plan.engine.segments[0], None)
        time, most = points.time, max(points.time.size // (10 * len(signals)), 1)
        peaks = [signal.peak for signal in signals]
        starts = [
            signal_at(plan, peak.trial, time, peak.trial.cycles(time), Shape(min(peak.nharm, most))) for peak in peaks
        ]
        if not plan.is_refined[0] or self.whole.dof <= sum(start.size(points) for start in starts):
            return list(signals)
        solution, points = fit_shapes(points, starts)
        reaches = [float(np.ptp(plan.grid.frequency.ends))] * len(peaks)
        found = []
        for signal, measured in zip(
            signals, with_errors(points, solution, [peak.frequency for peak in peaks], reaches), strict=True
        ):
            (own, *others), vector = signal.rivals, signal.peak.trial.vector
            covariance = np.zeros((vector.size, vector.size))
            covariance[np.ix_(plan.is_refined, plan.is_refined)] = measured.covariance_of_changes
            vector[plan.is_refined] += measured.signal.changes if measured.signal.changes.size else 0.0
            if own.peak.is_maximum and np.array_equal(vector, vector.clip(*plan.grid.ends)):
                own = replace(own, peak=replace(own.peak, trial=own.peak.trial.at(vector)), covariance=covariance)
            # A rival has the errors of the signal, and a multiple of its frequency has those multiplied.
            ratios = (
                max(round(ratio), 1) if (ratio := each.peak.frequency / vector[0]) > 1 else 1 / round(1 / ratio)
                for each in others
            )
            others = [
                replace(each, covariance=covariance * ratio**2) for each, ratio in zip(others, ratios, strict=True)
            ]
            found.append(replace(signal, rivals=(own, *others)))
        return found

    def measure(self, signals: Sequence[Signal], threshold: float | None) -> list[Signal]:
        found = []
        for number, signal in enumerate(self._refined(signals)):
            data, (own, *others) = self._without([each.model for each in signals[:number]]), signal.rivals
            rivals = [each for each in others if each.log_odds > own.log_odds - np.log(DECISIVE_ODDS)]
            for place, rival in enumerate(rivals if threshold is not None else ()):
                logp = data._logp([rival.peak.trial], [rival.peak.trial])  # noqa: SLF001
                rivals[place] = replace(rival, significance=self._significance(rival.peak.trial, logp))
            found.append(replace(signal, rivals=(own, *rivals)))
        return found

    @property
    def varies(self) -> bool:
        return self.curve.is_surely_red or self._periods.eclipses.are_possible

    def noise_name(self, is_as_stated: bool) -> str:
        return MEASURED

    def noise_warnings(self) -> list[str]:
        curve = self.curve
        chi2, dof = float(np.sum(curve.centred**2 / curve.stated)), curve.dof - self.fitted
        if self.plan.engine.noise.trusts_errors and excess_scatter(chi2, dof):
            return [small_errors_message(chi2, dof)]
        return [messages.not_white()] if curve.is_surely_red else []

    def noise_levels(self, frequency: Array) -> tuple[Array, Array]:
        curve, nharm, series = self.curve, self.plan.nharm, self.plan.engine.segments[0]
        curve = curve.with_walks(likely_walks(curve))
        dof, found = max(curve.dof - self.fitted, 3), []
        for some in chunks(frequency.size, 2**20 // (nharm * curve.time.size)):
            waves = np.hstack([harmonic_columns(each * curve.time, nharm) for each in frequency[some]])
            found.append(log_levels(series, curve, curve.members, dof, waves))
        level, variance = np.hstack(found).reshape(2, -1, nharm)
        return np.exp(level.T), 1 / (variance[:, 0] + 2 / dof)

    def judged_powers(self, powers: Callable[[Engine], Array]) -> tuple[Array, FalseAlarmModel]:
        return judged_powers(self.plan, self.whole, powers)
