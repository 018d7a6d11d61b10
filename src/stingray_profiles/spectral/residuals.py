"""The steps of the prewhitening loop for photons, counts and evenly sampled light curves."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Self

import numpy as np

from .._base import Array
from ..candidates import messages
from ..candidates.errors import as_measured, covariance_from_powers, fitted_together, signal_at, with_errors_of
from ..candidates.refine import Peak, clear_harmonics, is_same, maximize
from ..candidates.relations import ALIAS, relation
from ..candidates.rows import families
from ..candidates.signals import (
    BroadPeak,
    Residuals,
    Rival,
    Signal,
    Significance,
    is_searched,
    lowest_plausible,
    ranked,
)
from ..engine.plan import Plan
from ..engine.power import Engine
from ..model.folds import folds_of, is_folded
from ..model.measure import with_errors
from ..model.shape import Shape
from ..model.solve import solve
from ..noise.edges import follows_the_gaps
from ..noise.models import MEASURED, Coloured, NoiseModel, Uncertain
from ..noise.periodogram import Mask
from ..noise.scatter import excess_scatter, small_errors_message
from ..stats.false_alarms import FalseAlarmModel
from ..stats.thresholds import CLOSE_ODDS, DECISIVE_ODDS, EXPLAINED, MOST_PEAKS, SAME_PEAK, USUAL
from .broad import broad_peaks
from .fit import MOST_HARMONICS, Model, fit_peak, fit_together, restored, without
from .nominate import Nominator, Pool
from .period import choose_period
from .remainder import Remainder, is_clipped
from .significance import judged_engine, lesser_significances, line_logp, measured_logp, significance, slow_line_logp


@dataclass(frozen=True)
class SpectralResiduals(Residuals):
    """Data whose noise is described by a fitted spectrum, or by the model that the user names."""

    plan: Plan
    nominator: Nominator
    stages: tuple[Remainder, ...]  # the whole data, and what was left after each signal
    models: tuple[Model, ...] = ()
    _rests: dict[int, tuple[Model, Remainder]] = field(default_factory=dict, init=False)
    _alone: dict[int, tuple[Model, Engine]] = field(default_factory=dict, init=False)

    @property
    def data(self) -> Remainder:
        return self.stages[-1]

    def _without(self, model: Model) -> Remainder:
        known = self._rests.get(id(model))
        return known[1] if known else without(self.data, model)

    def nominees(self, threshold: float) -> Iterator[Sequence[Peak]]:
        return ([peak] for peak in self.nominator.nominees(self.data, list(self.models), threshold))

    def highest(self) -> Sequence[Peak]:
        return [self.nominator.highest(self.data)]

    def choose_period(self, peaks: Sequence[Peak]) -> Signal:
        (peak,), data = peaks, self.data

        def logp(of: Remainder) -> float:
            engines = of.engine_at(peak.trial), replace(of.engine_at(peak.trial), noise=of.screen.noise)
            return min(of.logp(each, [peak.scored], each.at([peak.scored])[0])[0] for each in engines)

        # A peak with a false-alarm probability above one half has no true period to find.
        is_settled = (before := logp(data)) < np.log(0.5)
        if is_settled:
            model, rest, rivals = choose_period(data, peak)
            # A signal at a multiple of the frequency inherits the peak's significance, so it must explain the peak.
            is_settled = round(model.peak.frequency / peak.frequency) < 2 or logp(rest) > EXPLAINED * before
            if not is_settled and significance(data, model.peak, rest).logp < min(before, USUAL):
                is_settled, peak = True, model.peak  # It is another signal, and the stronger one.
        if not is_settled:
            rest, rivals = without(data, model := fit_peak(data, peak)), [Rival(peak, 0.0)]
        self._rests.clear()
        self._rests[id(model)] = model, rest
        # The peak was in the searched range, even if refining has moved its line just outside.
        rivals = [
            replace(each, peak=peak) if is_same(self.plan, each.peak.fundamental, peak.fundamental) else each
            for each in rivals
        ]
        if not any(each.peak is peak for each in rivals):
            rivals.append(Rival(peak, min(each.log_odds for each in rivals) - np.log(DECISIVE_ODDS)))
        return Signal(peak, model, ranked(self.plan, rivals, peak))

    def judge(self, signal: Signal) -> Significance:
        """Return the significance of the true period or of the peak that the search found, whichever is greater."""
        data, rest, nominee, lines = self.data, self._without(signal.model), signal.nominee, signal.model.lines
        peaks = [nominee, *[signal.peak] * (signal.peak is not nominee)]
        # H is limited to the fitted harmonics, because higher ones could collect the lines of other signals.
        fitted = [max(round(lines.nharm * lines.frequency / peak.frequency), 1) for peak in peaks]
        found = min(significance(data, peak, rest, nharm) for peak, nharm in zip(peaks, fitted, strict=True))
        if (
            data.trusts_measurement
            and np.isfinite(self.plan.photons)
            and follows_the_gaps(data.raw[0], signal.model.pulses[0])
        ):
            return found._replace(logp=0.0)
        if nominee.nharm > 1 or not data.is_judged_by_measurement or data.engine.statistic.plugin:
            return found
        alone = line_logp(data, nominee, rest)
        # Any line, however faint, has multiples that fall on other signals, so it must be significant by itself.
        logp = found.logp if alone < USUAL else max(found.logp, alone)
        if is_clipped(self.plan) and not rest.is_white and alone < np.log(0.99):
            logp = min(logp, slow_line_logp(data, nominee, alone))
        return found._replace(logp=logp)

    def subtract(self, signals: Sequence[Signal]) -> tuple[list[Signal], Self]:
        models, rest = fit_together(self.data, [each.model for each in signals], self._without(signals[-1].model))
        fitted = [replace(signal, model=model) for signal, model in zip(signals, models, strict=True)]
        if models[-1].modulation and models[-1] is not signals[-1].model:
            # The signal's sidebands were counted as noise when it was first tested, so it is tested again.
            self._rests[id(models[-1])] = models[-1], rest
            fitted[-1] = replace(fitted[-1], significance=min(signals[-1].significance, self.judge(fitted[-1])))
        # A fitted spectrum takes megabytes, and those of the middle stages are not used again.
        if len(self.stages) > 2:
            vars(self.data).pop("spectrum", None)
        return fitted, replace(self, stages=(*self.stages, rest), models=tuple(models))

    def alone(self, model: Model) -> Engine:
        """Return an engine of one signal without the others, with the noise of the residuals at its harmonics."""
        if id(model) not in self._alone:
            self._alone.clear()
            self._alone[id(model)] = model, judged_engine(self.data, restored(self.data, model), model.peak)
        return self._alone[id(model)][1]

    def measure(self, signals: Sequence[Signal], threshold: float | None) -> list[Signal]:
        peaks, series = {id(signal): self._in_range(signal) for signal in signals}, self.plan.engine.segments[0]
        discoveries = [family[0] for family, _ in families(self.plan, signals)]
        fits: list[tuple[Peak, Array] | None] = []
        if len(self.plan.engine.segments) == 1 and self.plan.is_refined[0]:
            if is_folded(series, discoveries[0].peak.frequency):  # In a fold, the other signals average out.
                fits = [self._fitted_to_folds(signal.model, peaks[id(signal)]) for signal in discoveries]
            else:
                fits = [*fitted_together(self.plan, [peaks[id(signal)] for signal in discoveries], self._named_white)]
        fit_of = dict(zip(map(id, discoveries), fits, strict=False))
        found = [
            self._with_errors(each, peaks[id(each)], fit_of.get(id(each)), threshold is not None) for each in signals
        ]
        pool = None if threshold is None else self.nominator.promising(threshold)
        explained = list(self._peaks_explained_by_signals(pool, found)) if pool else []
        significances = lesser_significances(self.stages[0], [peak for _, peak in explained], self.data)
        for (number, peak), judged in zip(explained, significances, strict=True):
            signal = found[number]
            spread = covariance_from_powers(self.plan, self.stages[0].screen.near(peak.trial), peak)
            rival = Rival(peak, self._alias_odds(signal, peak), judged, spread)
            found[number] = replace(signal, rivals=(*signal.rivals, rival))
        return found

    def _in_range(self, signal: Signal) -> Peak:
        """Return the peak of a signal's model, moved into the searched range if refining has taken it just outside."""
        plan, own, peak = self.plan, signal.peak, replace(signal.model.peak, is_maximum=True)
        inside = peak.trial.at(np.clip(peak.trial.vector, *plan.grid.ends))
        if inside == peak.trial or abs(own.frequency / peak.frequency - 1) > 1 / MOST_HARMONICS:
            return peak
        return maximize(plan, self.alone(signal.model), replace(peak, trial=inside))

    def _with_errors(self, signal: Signal, peak: Peak, fit: tuple[Peak, Array] | None, judges_rivals: bool) -> Signal:
        """Return the signal with its plausible rivals only, moved to match its `peak` or `fit`, with errors."""
        plan, own = self.plan, signal.rivals[0]
        peak, covariance = (
            fit if fit and peak.is_maximum else (peak, covariance_from_powers(plan, self.alone(signal.model), peak))
        )
        floor = lowest_plausible(signal.rivals)
        rivals = with_errors_of(
            plan, [own, *(each for each in signal.rivals[1:] if each.log_odds > floor)], peak, covariance
        )
        for place, rival in enumerate(rivals):
            if place and judges_rivals and is_searched(plan, rival.peak.frequency):
                rivals[place] = replace(rival, significance=significance(self.stages[0], rival.peak, self.data))
        return replace(signal, rivals=tuple(rivals))

    @property
    def _named_white(self) -> NoiseModel | None:
        return self.data.stated if self.plan.named_noise and self.data.stated.is_white else None

    def _fitted_to_folds(self, model: Model, peak: Peak) -> tuple[Peak, Array] | None:
        """Return a peak and the covariance of the fit of its clear harmonics, or None if the data allow no fit."""
        plan, trial, engine = self.plan, peak.trial, self.alone(model)
        nharm, levels = clear_harmonics(engine, peak), engine.noise.levels(0, trial.row[0], peak.nharm)[:, 0]
        folds = folds_of(self.stages[0].engine.segments[0], trial, self.data.scale * levels, nharm)
        signal = signal_at(plan, trial, folds.time, folds.phase, Shape(nharm))
        if np.unique(folds.time).size <= signal.levers.shape[1]:
            return None
        reaches = None if self._named_white else [float(np.ptp(plan.grid.frequency.ends))]
        (measured,) = with_errors(folds, solve(folds, [signal]), [trial.frequency], reaches)
        # The row stays at the maximum of the statistic, which uses the photons' own times.
        return as_measured(plan, peak, measured, moves=False)

    def _peaks_explained_by_signals(self, pool: Pool, signals: list[Signal]) -> Iterator[tuple[int, Peak]]:
        """Yield a signal's index and a peak, for each high peak that fell when that signal was subtracted."""
        trials = self.plan.grid.trials(pool.peaks.index[:MOST_PEAKS])
        listed = [rival.peak for signal in signals for rival in signal.rivals]
        # All heights are taken against the noise of the first pass, so that only the subtractions change them.
        heights = np.array(
            [replace(each.engine, noise=pool.engine.noise).at(trials)[0] * each.scale for each in self.stages]
        )
        for place in np.flatnonzero(heights[-1] < EXPLAINED * heights[0]).tolist():
            peak = pool.refined(place)
            short = (replace(other, nharm=min(other.nharm, peak.nharm)) for other in listed)
            if peak.is_maximum and not any(is_same(self.plan, peak, other) for other in short):
                listed.append(peak)
                yield int(np.diff(heights[:, place]).argmin()), peak

    def _alias_odds(self, signal: Signal, peak: Peak) -> float:
        """Return the log odds that an alias is the true period, or −inf for other peaks, such as its subharmonics."""
        own, sampling = signal.peak, self.plan.sampling
        is_apart = abs(peak.frequency - own.frequency) * sampling.duration > SAME_PEAK
        # The peaks that a changing amplitude spreads count as aliases, like those of the spectral window, but the
        # sidebands of a drift belong to the signal itself.
        lines = signal.model.lines if signal.model.drift else replace(signal.model.lines, half_width=0.0)
        if not is_apart or peak.harmonic != own.harmonic or relation(peak, lines, sampling) != ALIAS:
            return -np.inf
        engine, nharm = self.alone(signal.model), max(peak.nharm, min(own.nharm, self.plan.nharm))
        lost = engine.added(own.trial, nharm).sum() - engine.added(peak.trial, nharm).sum()
        return signal.rivals[0].log_odds - abs(lost) / 2

    def broad_peaks(self, signals: Sequence[Signal], threshold: float) -> list[BroadPeak]:
        return broad_peaks(self.data, signals, threshold)

    def screen_with(self, signals: Sequence[Signal]) -> Engine:
        engine = self.data.screen
        for signal in signals:
            engine = replace(engine, segments=signal.model.taken_from(engine, engine.segments, -1))
        if signals and isinstance(engine.noise, Coloured):
            return replace(engine, noise=replace(engine.noise, mask=Mask(engine.noise.mask.nyquist)))
        return engine

    @property
    def varies(self) -> bool:
        data = self.data
        return (data.has_spectrum and not data.is_white) or excess_scatter(_raw_chi2(data), data.dof)

    def noise_name(self, is_as_stated: bool) -> str:
        if self.data.trusts_measurement and (
            is_clipped(self.plan) or not is_as_stated or not all(each.is_white for each in self.stages)
        ):
            return MEASURED
        return self.plan.engine.noise.name

    def noise_warnings(self) -> list[str]:
        data = self.data
        if not data.stated.is_white:
            return []
        if data.has_spectrum and not data.is_white:
            return [messages.not_white()]
        is_small = data.stated.trusts_errors and excess_scatter(_raw_chi2(data), data.dof)
        return [small_errors_message(_raw_chi2(data), data.dof)] if is_small else []

    def noise_levels(self, frequency: Array) -> tuple[Array, Array]:
        data = self.data
        level, independent = Uncertain(base=data.stated, spectrum=data.spectrum).at(frequency, self.plan.nharm)
        outlying = max(_raw_chi2(data) - data.chi2, 0.0) / max(data.dof, 1)
        return data.scale * level + outlying, independent[0]

    def doubts(self, first: Signal) -> list[str]:
        whole, rest, warnings = self.stages[0], self.data, []
        if whole.trusts_measurement:
            return [messages.not_white_for_a_plugin()] if whole.engine.statistic.plugin and not rest.is_white else []
        if whole.stated.trusts_errors and excess_scatter(rest.chi2, rest.dof):
            warnings.append(small_errors_message(rest.chi2, rest.dof))
        is_clear = whole.stated.is_white and first.logp < USUAL - np.log(CLOSE_ODDS)
        if is_clear and measured_logp(whole, first.nominee, self.stages[1]) > USUAL:
            warnings.append(messages.Messages(self.plan).does_not_stand_out(first.peak.frequency))
        return warnings

    def judged_powers(
        self, powers: Callable[[Engine], Array], shown: Sequence[BroadPeak]
    ) -> tuple[Array, FalseAlarmModel] | None:
        """Return the powers against the noise of the whole data, in which the signals' own side lobes count as noise.

        Against the noise of the residuals, the side lobes of a bright star would be significant at every frequency.
        """
        engine = self.stages[0].engine
        if engine.statistic.plugin:
            return None
        spectrum = self.stages[0].spectrum
        for peak in shown:
            spectrum = replace(spectrum, powers=spectrum.powers.without(np.array([peak.frequency]), 3 * peak.width))
        noise = Uncertain(base=engine.noise, spectrum=spectrum)
        return powers(replace(engine, noise=noise)), self.plan.false_alarms().of_known_noise


def _raw_chi2(data: Remainder) -> float:
    return sum(series.chi2 for series in data.raw)
