"""The steps of the prewhitening loop for unevenly sampled light curves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial
from itertools import chain
from typing import Self

import numpy as np

from .._base import Array, chunks
from ..candidates import messages
from ..candidates.errors import covariance_from_powers, fitted_together, unknown_covariance, with_errors_of
from ..candidates.refine import Peak, distinct, harmonics_at
from ..candidates.rows import families
from ..candidates.signals import BroadPeak, Residuals, Rival, Scan, Signal, Significance, is_searched
from ..engine.peaks import KEPT
from ..engine.plan import Plan
from ..engine.power import Engine
from ..engine.screen import Screen
from ..noise.curve import Curve, is_unevenly_sampled
from ..noise.detection import RobustTest
from ..noise.models import MEASURED
from ..noise.pulse import log_levels
from ..noise.random_walk import are_likely
from ..noise.scatter import excess_scatter, small_errors_message
from ..series.trial import Trial, harmonic_columns
from ..stats.false_alarms import FalseAlarmModel
from ..stats.thresholds import (
    CLOSE_ODDS,
    DECISIVE_ODDS,
    FEWEST_DOF,
    MOST_PEAKS,
    ROUNDING,
    SPECIAL_TEST,
)
from .broad import broad_peaks
from .eclipses import Eclipses
from .evidence import Component, Explanation, Model, Round
from .lines import OtherLines
from .period import Periods
from .periodogram import judged_powers
from .significance import frequency_weight, search_logp

# The number of lines that are ranked, times the number of points, is at most this. Few points have many aliases.
_RANKED_POINTS = 2**14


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
    lines: tuple[Component, ...] = ()  # the lines that were fitted beside the last signal
    others: tuple[Array, Array] | None = None  # as in `RobustTest`

    @classmethod
    def of(cls, plan: Plan, scan: Scan) -> Self:
        return cls(plan, scan, curve := Curve.of(plan.engine.segments[0]), curve)

    @cached_property
    def _periods(self) -> Periods:
        model = Model(self.plan, self.curve, self.whole)
        lines = OtherLines(model, partial(self._scanned, self.plan.of_lines, most=MOST_PEAKS))
        return Periods(model, Eclipses(self.plan, self.curve), lines)

    @cached_property
    def _test(self) -> RobustTest:
        return RobustTest(self.curve, self.plan.sampling, self.others)

    def _scanned(self, plan: Plan, values: Array, name: str, most: int) -> list[Trial]:
        engine = replace(plan.engine, segments=(self.curve.series(values),))
        peaks = self.scan(engine, f"{self.name} / {name}", Screen(), plan.grid)
        weight = frequency_weight(plan, plan.grid.frequency[peaks.index % plan.grid.shape[1]])
        trials = plan.grid.trials(peaks.index[np.argsort(-peaks.power - 2 * np.log(weight), kind="stable")])
        return [trials[place] for place in distinct(self.plan, trials, most)]

    @cached_property
    def _peaks(self) -> list[list[Trial]]:
        """The highest peaks of H and the highest lines, in the curve's `scores` and in those less their red noise."""
        curve, plan = self.curve, self.plan
        values = {"scores": curve.scores} | ({"detrended": curve.detrended} if curve.walk else {})
        found = [self._scanned(plan, own, name, MOST_PEAKS) for name, own in values.items()]
        if plan.nharm > 1 and plan.grid.bank.size == 1:
            most = int(np.clip(_RANKED_POINTS // curve.time.size, MOST_PEAKS, KEPT))
            found += [self._scanned(plan.of_lines, own, f"lines of {name}", most) for name, own in values.items()]
        return found

    def _logp(self, trials: Sequence[Trial], eclipsed: Sequence[Trial]) -> float:
        found = [search_logp(self.plan, self._test, trial) - np.log1p(-SPECIAL_TEST) for trial in trials]
        found += [self._periods.eclipses.logp(trial) - np.log(SPECIAL_TEST) for trial in eclipsed]
        return float(min([*found, 0.0]))

    @cached_property
    def _highest_peaks(self) -> list[Trial]:
        tops = [each[0] for each in self._peaks]
        return [tops[place] for place in distinct(self.plan, tops)]

    def nominees(self, threshold: float) -> Iterator[Sequence[Peak]]:
        is_spent = self.fitted and self.curve.dof - self.fitted < 2 * FEWEST_DOF
        if is_spent or np.all(self.curve.steady[1] < 100 * ROUNDING * self.whole.steady[1]):
            return
        logp = self._logp(self._highest_peaks, self._periods.eclipses.trials[:1])
        # This quick test avoids the cost of choosing a period for pure noise. A source that varies is nominated anyway,
        # so that its strongest period can be reported.
        if logp < min(threshold + np.log(CLOSE_ODDS), 0.0) or self.lines or (self._is_structured and not self.fitted):
            yield self.highest()
            # The strongest line may be too slow to be told from red noise, while a fainter one is not.
            yield from ([Peak(line.trial, 1)] for line in sorted(self.lines, key=lambda line: -line.power)[1:])

    def highest(self) -> Sequence[Peak]:
        return [Peak(trial, self.plan.nharm) for trial in chain(*self._peaks)]

    def choose_period(self, peaks: Sequence[Peak]) -> Signal:
        trials = [peak.trial for peak in peaks]
        if any(line.trial is trials[0] for line in self.lines):  # The nominee is one of the known lines.
            fits = self._periods.of_line(trials[0], self.lines)
        else:
            fits = self._periods.compared(trials, self._highest_peaks, self.lines)
        rivals = self._rivals(fits)
        return Signal(peaks[0], rivals[0].model.own, rivals)

    def _rivals(self, fits: list[Explanation]) -> tuple[Rival, ...]:
        """Return as rivals the ranked fits that remain plausible, with the best in the searched range first."""
        periods = self._periods
        best = next((fit for fit in fits if is_searched(self.plan, fit.trial.frequency)), fits[0])
        odds = periods.log_odds(best)
        # One more round takes the best fit to the very top of its peak.
        rivals = [self._rival(periods.model.improved(best, [Round(outliers=True)]), odds)]
        close = (fit for fit in fits if fit is not best and periods.log_odds(fit) > odds - np.log(DECISIVE_ODDS))
        rivals += [self._rival(fit, periods.log_odds(fit)) for fit in close]
        if twin := periods.twin_odds(best):
            halved = best._replace(components=(best.own._replace(trial=rivals[0].peak.trial.times(0.5)),))
            odds += np.log(twin / (1 if is_searched(self.plan, halved.trial.frequency) else DECISIVE_ODDS))
            same = [each for each in rivals if len(distinct(self.plan, [halved.trial, each.peak.trial])) == 1]
            if all(each.log_odds < odds for each in same):
                rivals = [each for each in rivals if all(each is not other for other in same)]
                rivals.append(self._rival(halved, odds))
        return (rivals[0], *sorted(rivals[1:], key=lambda each: -each.log_odds))

    def _rival(self, fit: Explanation, log_odds: float) -> Rival:
        nharm = harmonics_at(self.plan, self.plan.engine, fit.trial)
        return Rival(
            Peak(fit.trial, nharm, fit.own.is_maximum, fit.own.strongest),
            log_odds,
            None,
            unknown_covariance(self.plan),
            fit,
        )

    def _significance(self, trial: Trial, logp: float) -> Significance:
        return Significance(logp, float(self.plan.false_alarms(refined=True).logp(self.plan.engine.at([trial])[0][0])))

    def judge(self, signal: Signal) -> Significance:
        """Return the significance of a signal at its likeliest period.

        Other lines count as noise, unless the signal is more significant without them. That second test has a small
        share of the false alarms, since the lines were chosen to suit the signal.
        """
        trial = signal.peak.trial
        own = self._logp([trial], [rival.peak.trial for rival in signal.rivals[:2]])
        if others := signal.rivals[0].model.others:
            pulse = np.sum([line.pulse for line in others], axis=0)
            columns = np.hstack([harmonic_columns(line.signal.phase, 1) for line in others])
            alone = replace(self, curve=self.curve.less(pulse), others=(columns, pulse))
            own = min(own, alone._logp([trial], [trial]) - np.log(SPECIAL_TEST))  # noqa: SLF001
        return self._significance(trial, own)

    def _without(self, fits: Sequence[Component]) -> Self:
        curve = self.whole.less(sum((fit.pulse for fit in fits), np.zeros(self.whole.time.size)))
        name = " less ".join(["light curve", *(f"{fit.trial.frequency:.12g}" for fit in fits)])
        spent = sum(2 * min(fit.lines.nharm, fit.powers.size) + 1 for fit in fits)
        return replace(self, curve=curve, name=name, fitted=spent)

    def subtract(self, signals: Sequence[Signal]) -> tuple[list[Signal], Self]:
        last = signals[-1].rivals[0].model
        if signals[1:]:  # The earlier signals are fitted again, since their fits had treated this one as noise.
            joint = last._replace(components=(*(signal.model for signal in signals), *last.others))
            joint = Model(self.plan, self.whole, self.whole).improved(joint, [Round(walk=True, outliers=True)] * 2)
            signals = [replace(signal, model=own) for signal, own in zip(signals, joint.components, strict=False)]
        return list(signals), replace(self._without([signal.model for signal in signals]), lines=last.others)

    def _covariance(self, peak: Peak) -> Array:
        engine = replace(self.plan.engine, segments=(self.curve.series(self.curve.deviations),))
        return covariance_from_powers(self.plan, engine, peak)

    def measure(self, signals: Sequence[Signal], threshold: float | None) -> list[Signal]:
        # The discoveries are fitted without their residual peaks, which would compete for their harmonics.
        found, discoveries = [], [family[0] for family, _ in families(self.plan, signals)]
        fitted = fitted_together(self.plan, [signal.peak for signal in discoveries], None)
        fits = dict(zip(map(id, discoveries), fitted, strict=False))
        for number, signal in enumerate(signals):
            data = self._without([earlier.model for earlier in signals[:number]])
            if signal.peak.is_maximum:
                fit = fits.get(id(signal)) or (signal.peak, data._covariance(signal.peak))  # noqa: SLF001
                signal = replace(signal, rivals=tuple(with_errors_of(self.plan, signal.rivals, *fit)))
            own, *others = signal.rivals
            rivals = [each for each in others if each.log_odds > own.log_odds - np.log(DECISIVE_ODDS)]
            for place, rival in enumerate(rivals if threshold is not None else ()):
                logp = data._logp([rival.peak.trial], [rival.peak.trial])  # noqa: SLF001
                rivals[place] = replace(rival, significance=self._significance(rival.peak.trial, logp))
            found.append(replace(signal, rivals=(own, *rivals)))
        return found

    def broad_peaks(self, signals: Sequence[Signal], threshold: float) -> list[BroadPeak]:
        def lines() -> list[float]:
            return [trial.frequency for trials in self._peaks[-2:] for trial in trials[:2]]

        return broad_peaks(self.plan, self.curve, signals, lines, threshold)

    def screen_with(self, signals: Sequence[Signal]) -> Engine:
        curve = self.curve.less(-np.sum([signal.model.pulse for signal in signals], axis=0)) if signals else self.curve
        return replace(self.plan.engine, segments=(curve.series(curve.detrended if self.curve.walk else curve.scores),))

    @property
    def varies(self) -> bool:
        return self._is_structured or (self.plan.engine.noise.trusts_errors and excess_scatter(*self._chi2))

    @property
    def _is_structured(self) -> bool:
        return self.curve.is_surely_red or self._periods.eclipses.are_possible

    @property
    def _chi2(self) -> tuple[float, int]:
        """The χ² against the stated errors, and its degrees of freedom."""
        return float(np.sum(self.curve.centred**2 / self.curve.stated)), self.curve.dof - self.fitted

    def noise_name(self, is_as_stated: bool) -> str:
        return MEASURED

    def noise_warnings(self) -> list[str]:
        if self.plan.engine.noise.trusts_errors and excess_scatter(*self._chi2):
            return [small_errors_message(*self._chi2)]
        return [messages.not_white()] if self.curve.is_surely_red else []

    def noise_levels(self, frequency: Array) -> tuple[Array, Array]:
        curve, nharm, series = self.curve, self.plan.nharm, self.plan.engine.segments[0]
        curve = curve.with_walks(are_likely(curve.walk_odds))
        dof, found = max(curve.dof - self.fitted, 3), []
        for some in chunks(frequency.size, 2**20 // (nharm * curve.time.size)):
            waves = np.hstack([harmonic_columns(each * curve.time, nharm) for each in frequency[some]])
            found.append(log_levels(series, curve, curve.members, dof, waves))
        level, variance = np.hstack(found).reshape(2, -1, nharm)
        return np.exp(level.T), 1 / (variance[:, 0] + 2 / dof)

    def judged_powers(
        self, powers: Callable[[Engine], Array], shown: Sequence[BroadPeak]
    ) -> tuple[Array, FalseAlarmModel]:
        return judged_powers(self.plan, self.whole, powers, shown)
