"""The data with some signals taken out, and how peaks are judged in them."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from .._base import Array
from ..engine.peaks import Peaks
from ..engine.plan import Plan
from ..engine.power import Engine
from ..noise.scatter import excess_scatter, small_errors_message
from ..noise.spectrum import measure_noise, over_noise
from ..series.trial import Trial
from ..stats.distributions import logp_with_trials
from .fundamental import pulses
from .refine import Peak, errors, refine
from .table import Row

GRID_LOSS = 1.08  # a peak may be this much higher between the points of the grid


@dataclass(frozen=True)
class Residuals:
    """One step of prewhitening."""

    plan: Plan
    engine: Engine
    noise_dof: int | None
    name: str = "data"
    spent: int = 0  # parameters fitted so far
    scale: float = 1.0  # of the noise, against the data's
    scatter: tuple[float, int] = (0.0, 0)  # χ² of what is left against the data's noise, and its dof

    def logp(self, trials: list[Trial], power: Array) -> Array:
        """Search-wide, of powers at these trials."""
        if self.engine.statistic.plugin is not None:
            return logp_with_trials(self.engine.at(trials)[1], self.plan.grid.size)  # type: ignore[arg-type]
        model = self.plan.false_alarms(refined=self.engine.statistic.is_harmonic)
        return replace(model, noise_dof=self.noise_dof, points=None if self.noise_dof else model.points).logp(power)

    def promising(self, peaks: Peaks, threshold: float) -> Peaks:
        return peaks[self.logp(self.plan.grid.trials(peaks.index), peaks.power * GRID_LOSS) <= threshold]

    def power(self, peak: Peak) -> float:
        return float(self.engine.at([peak.trial])[0][0])

    def refined(self, peaks: Peaks, which: int) -> tuple[Peak, float]:
        """A peak refined, and its power. A binned statistic is too rough to refine, and keeps the grid's."""
        peak = refine(self.plan, self.engine, *self.plan.grid.trials(peaks.index[which : which + 1]))
        return peak, self.power(peak) if self.engine.statistic.is_harmonic else float(peaks.power[which])

    def highest(self, peaks: Peaks) -> tuple[Peak, float]:
        """The strongest peak, refined: the grid may have caught a side lobe better than the main one."""
        trials = enumerate(self.plan.grid.trials(peaks.index[:40]))
        most, margin = (5, GRID_LOSS) if self.engine.noise.is_white else (12, 1.3)
        genuine = list(islice((place for place, trial in trials if not self.is_mirrored(trial)), most)) or [0]
        rivals = [place for place in genuine[1:] if peaks.power[place] * margin >= peaks.power[genuine[0]]]
        found = [self.refined(peaks, place) for place in (genuine[0], *rivals)]
        if self.engine.noise.is_white:
            return max(found, key=lambda each: each[1])
        # A bright signal raises the local noise around itself and its aliases alike, which evens them out.
        white = replace(self, engine=replace(self.engine, noise=self.engine.noise.white))
        return max(found, key=lambda each: white.power(each[0]))

    def is_mirrored(self, trial: Trial) -> bool:
        """Whether a peak owes its height to harmonics past the Nyquist frequency, which repeat lower lines."""
        below = max(int(min(self.engine.segments[0].nyquist / trial.frequency, self.plan.nharm)), 1)
        if below == self.plan.nharm:
            return False
        excess = self.engine.added(trial, self.plan.nharm) - 2 * len(self.engine.segments)
        return bool(excess[below:].sum() > 0.4 * excess.sum())

    def logp_in_place(self, peak: Peak, power: float, after: "Residuals") -> float:
        """The log p of a peak, less whatever it owes to noise that is red, or that comes in bursts or pulses."""
        if self.engine.noise.is_white and self.engine.statistic.plugin is None:
            peak = replace(peak, nharm=self.plan.nharm) if self.engine.statistic.nbin else peak
            pairs = list(zip(self.engine.segments, after.engine.segments, strict=True))
            added = self.engine.added(peak.trial, peak.nharm) / len(pairs)
            robust = np.mean([series.powers_against(rest, peak.trial, peak.nharm) for series, rest in pairs], axis=0)
            kept = min(self._over_red_noise(peak, added, after).sum(), 1.1 * robust.sum())
            if self.engine.statistic.nbin:  # EF is Z² of all the harmonics that the bins hold
                power = min(power, kept + self.engine.statistic.nbin - 1 - 2 * peak.nharm)
            else:
                power -= added.sum() - kept
        return float(self.logp([peak.trial], np.array([power]))[0])

    def _over_red_noise(self, peak: Peak, added: Array, after: "Residuals") -> Array:
        """Each harmonic's power, scaled down where the noise around it is surely above the white level."""
        lines = peak.frequency * np.arange(1, peak.nharm + 1)
        some = [replace(s, norm=s.norm * self.scale / after.scale) for s in after.engine.segments[:8]]
        spectra = [measure_noise(series, peak.frequency, peak.frequency, peak.nharm, map) for series in some]
        level = np.mean([spectrum.level(lines) for spectrum in spectra], axis=0)
        red = sum(spectrum.excess(lines) for spectrum in spectra) > 2.5 * np.sqrt(len(some))
        return np.where(
            red, over_noise(added, np.maximum(level, 1.0), len(some) * spectra[0].independent(lines)), added
        )

    def row(self, peak: Peak, power: float) -> Row:
        logp = float(self.logp([peak.trial], np.array([power]))[0])
        return Row(peak.trial, errors(self.plan, self.engine, peak), power, peak.nharm, logp)

    def noise_warnings(self) -> list[str]:
        """Whether what is left scatters more than the errors allow."""
        trusted = self.engine.noise.trusts_errors
        return [small_errors_message(*self.scatter)] if trusted and excess_scatter(*self.scatter) else []

    def without(self, peak: Peak) -> "Residuals":
        """The next residuals."""
        model = pulses(self.plan, self.engine, peak)
        most_points = 2 if self.engine.statistic.nbin else 16  # a fold pays for every point at every trial
        rest = [series.without(pulse, most_points) for series, pulse in zip(self.engine.segments, model, strict=True)]
        spent = self.spent + sum(2 * pulse.nharm for pulse in model) + 1
        chi2, dof = self.scale * sum(s.chi2 for s in rest), sum(s.dof for s in rest) - spent
        # Fainter signals are judged against what scatter is left, unless stated errors account for it.
        estimated = self.engine.noise.follows_scatter(chi2, dof)
        scale = max(chi2 / max(dof, 1), 1e-10) if estimated else 1.0
        engine = replace(self.engine, segments=tuple(replace(s, norm=s.norm * scale / self.scale) for s in rest))
        if chi2 < 0.9 * sum(s.chi2 for s in self.engine.segments):
            engine = engine.with_noise_measured(self.plan.grid)  # what leaked from the signal had set the level
        name = f"{self.name} - {peak.frequency:.12g}"
        return Residuals(self.plan, engine, max(dof, 1) if estimated else None, name, spent, scale, (chi2, dof))
