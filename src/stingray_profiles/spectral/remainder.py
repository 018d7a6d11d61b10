"""The data with some signals subtracted, and the spectrum of the noise that is left in them."""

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
from ..noise.models import Fitted, NoiseModel
from ..noise.outliers import Outliers, with_limited_weights
from ..noise.periodogram import Mask
from ..noise.spectrum import NoiseSpectrum
from ..series.base import Series
from ..series.trial import Trial
from ..stats.distributions import logp_with_trials
from ..stats.thresholds import LINE_POWER, MARGIN, NEGLIGIBLE, SAME_LINE


def is_clipped(plan: Plan) -> bool:
    """Return whether outliers are clipped, as in evenly sampled measurements unless the user names the noise."""
    return bool(np.isinf(plan.photons) and np.isfinite(plan.engine.segments[0].nyquist) and not plan.named_noise)


@dataclass(frozen=True)
class Remainder:
    """The data less some signals. The `raw` segments keep their outliers, and those of the `engine` are clipped."""

    plan: Plan
    runner: Runner
    raw: tuple[Series, ...]
    stated: NoiseModel
    name: str  # the name of its passes over the grid, in a checkpoint
    parent: str = ""  # the name of the remainder before the last subtraction
    fitted: int = 0  # the number of parameters fitted so far
    holes: Array = field(default_factory=lambda: np.empty((0, 2)))  # as for `measure_spectrum`

    @classmethod
    def of(cls, plan: Plan, runner: Runner) -> "Remainder":
        """Return the data of a search with nothing yet subtracted."""
        segments, noise = plan.engine.segments, plan.engine.noise
        if is_clipped(plan):
            return cls(plan, runner, tuple(map(with_limited_weights, segments)), noise, "clipped data")
        return cls(plan, runner, segments, noise, "data")

    @cached_property
    def outliers(self) -> tuple[Outliers, ...]:
        """The outliers of each segment, or an empty tuple if these data are not clipped."""
        return tuple(map(Outliers, self.raw)) if is_clipped(self.plan) else ()

    @cached_property
    def _clipped(self) -> tuple[Series, ...]:
        return tuple(each.clipped() for each in self.outliers) or self.raw

    @property
    def dof(self) -> int:
        return self.plan.dof - self.fitted

    @cached_property
    def chi2(self) -> float:
        """The χ² of the clipped residuals, against the white noise of the original data."""
        return sum(series.chi2 for series in self._clipped)

    @cached_property
    def scale(self) -> float:
        """The white-noise variance of the residuals, relative to that of the original data.

        It is 1 unless the stated errors cannot be used. Fainter signals are then tested against the remaining scatter.
        """
        follows = self.fitted and self.stated.follows_scatter(self.chi2, self.dof)
        return max(self.chi2 / max(self.dof, 1), 1e-10) if follows else 1.0

    def _engine_of(self, segments: Sequence[Series]) -> Engine:
        whole = self.plan.engine
        if self.scale != 1:
            segments = [replace(series, norm=series.norm * self.scale) for series in segments]
        if self.stated is whole.noise and all(a is b for a, b in zip(segments, whole.segments, strict=True)):
            return whole  # reusing this engine lets a periodogram reuse the powers that it already has
        return replace(whole, segments=tuple(segments), noise=self.stated)

    @cached_property
    def engine(self) -> Engine:
        """The engine of these data, with the noise model that the search states."""
        return self._engine_of(self._clipped)

    def engine_at(self, trial: Trial) -> Engine:
        """Return `engine` with those outliers restored that repeat at a trial, as the points of a narrow pulse do."""
        return self._engine_of([each.clipped(trial) for each in self.outliers]) if self.outliers else self.engine

    @property
    def is_rescaled(self) -> bool:
        """True if the white-noise level is estimated from the scatter of the data."""
        return self.plan.noise_dof is not None or self.scale != 1

    @cached_property
    def has_spectrum(self) -> bool:
        """True if the noise can be measured at the searched frequencies. Uneven times may be too sparse for that."""
        segments = self.plan.engine.segments
        is_even = self.plan.dof > 0 and np.isfinite(segments[0].nyquist) and segments[0].norm > 0
        return (is_even and not self.plan.named_noise) or is_dense(segments, self.plan.grid.frequency.ends[1])

    @property
    def trusts_measurement(self) -> bool:
        """True if the measured noise replaces the stated noise, which is the default wherever it can be measured."""
        return self.has_spectrum and not self.plan.named_noise

    @property
    def is_judged_by_measurement(self) -> bool:
        """True if peaks must stand out from the measured noise.

        This also holds after a subtraction from stated white noise, because the residuals are seldom as stated.
        """
        return self.trusts_measurement or (self.fitted > 0 and self.stated.is_white)

    @property
    def band(self) -> tuple[float, float]:
        """The range of frequencies that the harmonics of the search cover."""
        low, high = self.plan.grid.frequency.ends
        return low, high * self.plan.nharm

    @cached_property
    def spectrum(self) -> NoiseSpectrum:
        with self.runner.threads() as (_, mapper):
            found = measure_spectrum(self.engine.segments, self.stated.white, *self.band, self.holes, mapper)
        return replace(found, lowest=found.lowest / max(self.scale, 1.0))

    @cached_property
    def is_white(self) -> bool:
        return not self.spectrum.departs(*self.band)

    @cached_property
    def mask(self) -> Mask:
        """The frequencies beside subtracted lines, at which no new signal can be detected.

        If the residuals are white, the subtracted signals have left nothing behind, and their lines are not masked.
        """
        lines, half_width = self.holes[: 0 if self.is_white else None].T
        return Mask.around(lines, half_width + SAME_LINE / self.plan.sampling.duration, self.raw[0].nyquist)

    @cached_property
    def measured(self) -> Engine:
        """The engine with the fitted spectrum as its noise model, or `engine` itself if that would change nothing."""
        powers, engine = self.spectrum.powers, self.engine
        if self.is_white and self.band[1] <= powers.nyquist and self.stated.is_white:
            return engine
        position, log_level = (np.zeros(1), np.zeros(1)) if self.is_white else self.spectrum.continuum
        leakage = Leakage() if self.is_white else powers.leakage
        noise = Fitted(base=self.stated.white, position=position, log_level=log_level, leakage=leakage, mask=self.mask)
        return replace(engine, noise=noise)

    @property
    def crowding(self) -> float:
        """The share of the frequencies that hold a line, by Laplace's rule of succession. Noise adds 0.03 % to it."""
        powers = self.spectrum.powers
        is_line = powers.power > LINE_POWER * self.measured.noise.levels(0, powers.frequency, 1)[0]
        return float((powers.count @ is_line + 1) / (powers.count.sum() + 2))

    @property
    def fitting(self) -> Engine:
        """The engine whose noise model decides how much detail a fit should have."""
        return self.measured if self.is_judged_by_measurement else self.engine

    @property
    def screen(self) -> Engine:
        """The engine that is scanned for peaks to test."""
        return self.engine if self.engine.statistic.plugin else self.fitting

    def logp(self, engine: Engine, trials: Sequence[Trial], power: Array, plan: Plan | None = None) -> Array:
        """Return log p, for the whole search or that of another `plan`, of an engine's powers at these trials."""
        plan = plan or self.plan
        if engine.statistic.plugin is not None:
            return logp_with_trials(engine.at(trials)[1], plan.grid.size)  # type: ignore[arg-type]
        model = plan.false_alarms(refined=engine.statistic.is_harmonic)
        if not engine.noise.is_white:
            return model.of_known_noise.logp(power, often=True)
        if self.is_rescaled and self.fitted:
            return model.of_estimated_noise.logp(power, often=True, fitted=self.fitted)
        return model.logp(power, often=True)

    def refitted(self, raw: tuple[Series, ...], fitted: int, holes: Array) -> "Remainder":
        """Return the remainder after its signals were fitted again. It keeps its noise unless the fits have gained."""
        rest = replace(self, raw=raw, name=f"{self.name} refitted", fitted=fitted, holes=holes)
        if fitted == self.fitted and abs(rest.chi2 - self.chi2) <= NEGLIGIBLE * self.chi2:
            vars(rest).update(spectrum=self.spectrum, scale=self.scale)
        return rest

    def after(self, raw: Sequence[Series], frequency: float, fitted: int, holes: Array) -> "Remainder":
        """Return the next remainder, whose `raw` segments lack a signal of `fitted` parameters at this frequency."""
        name = f"{self.name} less {frequency:.12g} ({fitted})"
        rest = replace(self, raw=tuple(raw), name=name, parent=self.name, fitted=self.fitted + fitted)
        rest = replace(rest, holes=np.vstack([self.holes, holes]))
        if self.stated.is_white or MARGIN * rest.chi2 >= self.chi2:
            return rest
        # Leakage from the signal had set the medians of noise="local", so they are measured again.
        return replace(rest, stated=rest.engine.with_noise_measured(self.plan.grid).noise)
