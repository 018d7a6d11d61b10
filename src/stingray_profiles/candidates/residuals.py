"""The data with some sources taken out, and the noise that is left in them."""

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base import Array
from ..engine.plan import Plan
from ..engine.power import Engine
from ..engine.runner import Runner
from ..noise.leakage import Leakage
from ..noise.measure import is_dense, measure_spectrum
from ..noise.models import Fitted
from ..noise.spectrum import NoiseSpectrum
from ..series.base import Series, Wave
from ..series.trial import Trial
from ..stats.distributions import logp_with_trials
from .refine import Peak
from .tolerances import TOLERANCES


@dataclass(frozen=True)
class Residuals:
    plan: Plan
    engine: Engine  # with the stated noise
    runner: Runner
    name: str = "data"  # of its pass over the grid, in a checkpoint
    fitted: int = 0  # parameters, so far
    scale: float = 1.0  # of its white noise, against the data's
    chi2: float = 0.0  # of what is left, against the data's white noise
    holes: Array = field(default_factory=lambda: np.empty((0, 2)))  # as for `measure_spectrum`
    beside: "Residuals | None" = None  # the same without their strongest source, whose noise stands in for theirs

    @property
    def dof(self) -> int:
        return self.plan.dof - self.fitted

    @property
    def is_rescaled(self) -> bool:
        """Whether its white noise is its own scatter."""
        return self.plan.noise_dof is not None or self.scale != 1

    @cached_property
    def is_dense(self) -> bool:
        return is_dense(self.plan.engine.segments, self.plan.grid.frequency.ends[1])

    @property
    def trusts_measurement(self) -> bool:
        """Whether the measured noise stands in for the stated one, which is the default where it can be had."""
        return self.is_dense and not self.plan.named_noise

    @property
    def is_judged_by_measurement(self) -> bool:
        """What a first source leaves is seldom as stated, so further ones must stand out from it in any case."""
        return self.trusts_measurement or (self.fitted > 0 and self.engine.noise.is_white)

    @property
    def lines(self) -> tuple[float, float]:
        """The range of frequencies that the harmonics of the search cover."""
        low, high = self.plan.grid.frequency.ends
        return low, high * self.plan.nharm

    @cached_property
    def spectrum(self) -> NoiseSpectrum:
        with self.runner.threads() as (_, mapper):
            found = measure_spectrum(self.engine.segments, self.engine.noise.white, *self.lines, self.holes, mapper)
        return replace(found, lowest=found.lowest / max(self.scale, 1.0))

    @cached_property
    def is_white(self) -> bool:
        return not self.spectrum.departs(*self.lines)

    @cached_property
    def measured(self) -> Engine:
        """With the fitted spectrum for its noise, unless that is the stated one."""
        source, engine = self.beside or self, self.engine
        if source.is_white and source.scale == self.scale:
            return engine
        position, log_level = source.spectrum.continuum
        ratio, powers = source.engine.segments[0].norm / engine.segments[0].norm, source.spectrum.powers
        log_level, leakage = (0 * log_level, Leakage()) if source.is_white else (log_level, powers.leakage)
        noise = Fitted(
            base=engine.noise,
            position=position,
            log_level=log_level + np.log(ratio),
            leakage=replace(leakage, power=leakage.power * ratio),
            nyquist=powers.nyquist,
        )
        return replace(engine, noise=noise)

    @property
    def screen(self) -> Engine:
        """The engine whose peaks are worth judging."""
        return self.measured if self.is_judged_by_measurement and not self.engine.statistic.plugin else self.engine

    @property
    def fitting(self) -> Engine:
        """The engine whose noise says how much detail a fit should have."""
        return self.measured if self.is_judged_by_measurement or self.beside else self.engine

    def unmasked(self, peak: Peak, rest: "Residuals") -> "Residuals | None":
        """The same data with the noise that is left without a source, if the source had passed for noise itself."""
        if self.beside or not (self.engine.noise.is_white and self.is_dense):
            return None
        other = replace(self, beside=rest)
        before, after = (each.fitting.noise.levels(0, peak.trial.row[0], peak.nharm) for each in (self, other))
        return other if np.abs(np.log(after / before)).max() > np.log(TOLERANCES.self_masking) else None

    def logp(self, engine: Engine, trials: Sequence[Trial], power: Array) -> Array:
        """For the whole search, of the powers that an engine of these data gives at these trials."""
        if engine.statistic.plugin is not None:
            return logp_with_trials(engine.at(trials)[1], self.plan.grid.size)  # type: ignore[arg-type]
        model = self.plan.false_alarms(refined=engine.statistic.is_harmonic)
        if not engine.noise.is_white:
            return replace(model, noise_dof=None, points=None).logp(power)
        return (replace(model, noise_dof=max(self.dof, 1), points=None) if self.is_rescaled else model).logp(power)

    def subtracted(self, segments: Sequence[Series], waves: Sequence[Wave]) -> tuple[Series, ...]:
        most_points = 2 if self.engine.statistic.nbin else 16  # a fold pays for every point at every trial
        return tuple(series.without(wave, most_points) for series, wave in zip(segments, waves, strict=True))

    def after(self, segments: Sequence[Series], frequency: float, fitted: int, holes: Array) -> "Residuals":
        """The next ones, whose `segments` lack a source at this frequency."""
        fitted, chi2, noise = self.fitted + fitted, self.scale * sum(s.chi2 for s in segments), self.engine.noise
        dof = self.plan.dof - fitted
        # Fainter signals are judged against what scatter is left, unless stated errors account for it.
        scale = max(chi2 / max(dof, 1), 1e-10) if noise.follows_scatter(chi2, dof) else 1.0
        engine = replace(self.engine, segments=tuple(replace(s, norm=s.norm * scale / self.scale) for s in segments))
        if chi2 < TOLERANCES.lower_noise * sum(s.chi2 for s in self.engine.segments):
            engine = engine.with_noise_measured(self.plan.grid)  # what leaked from the source had set the medians
        name, holes = f"{self.name} - {frequency:.12g}", np.vstack([self.holes, holes])
        return Residuals(self.plan, engine, self.runner, name, fitted, scale, chi2, holes)
