"""The data with some signals taken out, and how peaks are judged in them."""

from dataclasses import dataclass, replace
from itertools import islice

import numpy as np

from .._base import Array
from ..engine.peaks import Peaks
from ..engine.plan import Plan
from ..engine.power import HARMONIC, Engine
from ..noise.spectrum import measure_noise, over_noise
from ..series.base import excess_scatter, small_errors_message
from ..stats.distributions import logp_with_trials
from .fundamental import pulses
from .refine import Top, errors, refine
from .table import Row

GRID_LOSS = 1.08  # a peak may be this much higher between the points of the grid


@dataclass(frozen=True)
class Stage:
    """One step of the hunt for signals."""

    plan: Plan
    engine: Engine
    noise_dof: int | None
    name: str = "data"
    spent: int = 0  # parameters fitted so far
    scale: float = 1.0  # of the noise, against the data's
    scatter: tuple[float, int] = (0.0, 0)  # χ² of what is left against the data's noise, and its dof

    def logp(self, frequency: Array, fdot: Array, power: Array) -> Array:
        """Search-wide, of powers at these trials."""
        if self.engine.plugin is not None:
            return logp_with_trials(self.engine.at(frequency, fdot)[1], self.plan.grid.size)  # type: ignore[arg-type]
        law = self.plan.law(refined=self.engine.statistic in HARMONIC)
        return replace(law, noise_dof=self.noise_dof, points=None if self.noise_dof else law.points).logp(power)

    def promising(self, peaks: Peaks, threshold: float) -> Peaks:
        return peaks[self.logp(*self.plan.grid.trials(peaks.index), peaks.power * GRID_LOSS) <= threshold]

    def power(self, top: Top) -> float:
        return float(self.engine.at(*top.trial)[0][0])

    def summit(self, peaks: Peaks, which: int) -> tuple[Top, float]:
        """A peak refined, and its power. A binned statistic is too rough to climb, and keeps the grid's."""
        frequency, fdot = self.plan.grid.trials(peaks.index[which : which + 1])
        top = refine(self.plan, self.engine, float(frequency[0]), float(fdot[0]))
        return top, self.power(top) if self.engine.statistic in HARMONIC else float(peaks.power[which])

    def highest(self, peaks: Peaks) -> tuple[Top, float]:
        """The strongest peak, refined: the grid may have caught a side lobe better than the main one."""
        trials = enumerate(zip(*self.plan.grid.trials(peaks.index[:40]), strict=True))
        most, margin = (5, GRID_LOSS) if self.engine.noise is None else (12, 1.3)
        genuine = list(islice((place for place, trial in trials if not self.is_mirrored(*trial)), most)) or [0]
        rivals = [place for place in genuine[1:] if peaks.power[place] * margin >= peaks.power[genuine[0]]]
        found = [self.summit(peaks, place) for place in (genuine[0], *rivals)]
        if self.engine.noise is None:
            return max(found, key=lambda each: each[1])
        # A bright signal raises the local noise around itself and its aliases alike, which evens them out.
        white = replace(self, engine=replace(self.engine, noise=None))
        return max(found, key=lambda each: white.power(each[0]))

    def is_mirrored(self, frequency: float, fdot: float) -> bool:
        """Whether a peak owes its height to harmonics past the Nyquist frequency, which repeat lower lines."""
        below = max(int(min(self.plan.sampling.nyquist / frequency, self.plan.harmonics)), 1)
        if below == self.plan.harmonics:
            return False
        excess = self.engine.added(frequency, fdot, self.plan.harmonics) - 2 * len(self.engine.segments)
        return bool(excess[below:].sum() > 0.4 * excess.sum())

    def logp_in_place(self, top: Top, power: float, after: "Stage") -> float:
        """The log p of a peak, less whatever it owes to noise that is red, or that comes in bursts or pulses."""
        if self.engine.noise is None and self.engine.plugin is None:
            top = replace(top, nharm=self.plan.harmonics) if self.engine.bins else top
            pairs = list(zip(self.engine.segments, after.engine.segments, strict=True))
            added = self.engine.added(top.frequency, top.fdot, top.nharm) / len(pairs)
            robust = np.mean([series.powers_against(rest, *top.trial, top.nharm) for series, rest in pairs], axis=0)
            kept = min(self._over_red_noise(top, added, after).sum(), 1.1 * robust.sum())
            if self.engine.bins:  # EF is Z² of all the harmonics that the bins hold
                power = min(power, kept + self.engine.bins - 1 - 2 * top.nharm)
            else:
                power -= added.sum() - kept
        return float(self.logp(*top.trial, np.array([power]))[0])

    def _over_red_noise(self, top: Top, added: Array, after: "Stage") -> Array:
        """Each harmonic's power, scaled down where the noise around it is surely above the white level."""
        lines = top.frequency * np.arange(1, top.nharm + 1)
        some = [replace(s, norm=s.norm * self.scale / after.scale) for s in after.engine.segments[:8]]
        spectra = [measure_noise(series, top.frequency, top.frequency, top.nharm, map) for series in some]
        level = np.mean([spectrum.level(lines) for spectrum in spectra], axis=0)
        red = sum(spectrum.excess(lines) for spectrum in spectra) > 2.5 * np.sqrt(len(some))
        return np.where(red, over_noise(added, np.maximum(level, 1.0), len(some) * spectra[0].worth(lines)), added)

    def row(self, top: Top, power: float) -> Row:
        logp = float(self.logp(*top.trial, np.array([power]))[0])
        return Row(top.frequency, top.fdot, *errors(self.plan, self.engine, top), power, top.nharm, logp)

    def noise_doubts(self) -> list[str]:
        """Whether what is left scatters more than the errors allow."""
        trusted = self.plan.noise in ("stated", "poisson")
        return [small_errors_message(*self.scatter)] if trusted and excess_scatter(*self.scatter) else []

    def without(self, top: Top) -> "Stage":
        """The next stage."""
        model = pulses(self.plan, self.engine, top)
        crowd = 2 if self.engine.bins else 16  # a fold pays for every point at every trial
        rest = [series.without(pulse, crowd) for series, pulse in zip(self.engine.segments, model, strict=True)]
        spent = self.spent + sum(2 * pulse.nharm for pulse in model) + 1
        chi2, dof = self.scale * sum(s.chi2 for s in rest), sum(s.time.size - 1 for s in rest) - spent
        # Fainter signals are judged against what scatter is left, unless stated errors account for it.
        estimated = self.plan.noise == "scatter" or (self.plan.noise != "local" and excess_scatter(chi2, dof))
        scale = max(chi2 / max(dof, 1), 1e-10) if estimated else 1.0
        engine = replace(self.engine, segments=tuple(replace(s, norm=s.norm * scale / self.scale) for s in rest))
        if engine.noise is not None and chi2 < 0.9 * sum(s.chi2 for s in self.engine.segments):
            engine = engine.with_local_noise(self.plan.grid)  # what leaked from the signal had set the level
        name = f"{self.name} - {top.frequency:.12g}"
        return Stage(self.plan, engine, max(dof, 1) if estimated else None, name, spent, scale, (chi2, dof))
