"""A test for a periodic signal that needs no error bars, and that is robust against outliers and red noise.

The values are clipped, or replaced by the normal scores of their ranks, so that their tails are Gaussian whatever the
noise is. Harmonics are then tested by how much they raise the likelihood.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import Array
from ..engine.plan import Plan, steps_of
from ..noise.curve import Curve
from ..series.sampling import Sampling
from ..series.trial import Trial
from ..stats.distributions import chi2_logsf
from ..stats.false_alarms import DECORRELATION, FalseAlarmModel

# These numbers of harmonics are tried. The numbers between them would add little.
_HARMONIC_COUNTS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 20, 30, 50, 100, 300])


@dataclass(frozen=True)
class RobustTest:
    plan: Plan
    curve: Curve

    @cached_property
    def _harmonics(self) -> Array:
        """The numbers of harmonics to try. H's fixed penalty suits only known noise, so each counts as a trial."""
        statistic = self.plan.engine.statistic
        most = min(statistic.nharm, (self.curve.dof - 1) // 2)
        return np.append(_HARMONIC_COUNTS[(most > _HARMONIC_COUNTS) & (statistic.name == "h")], most)

    @cached_property
    def _steps(self) -> tuple[Array, ...]:
        sampling = self.plan.sampling
        return steps_of(
            self.plan.grid, Sampling((self.curve.series(self.curve.clipped),), sampling.template, sampling.fixed), True
        )

    def powers(self, trial: Trial) -> tuple[Array, int]:
        """Return the equivalent Z² for 1, 2, 3 … harmonics, and the degrees of freedom of the noise."""
        return self.curve.harmonic_powers(trial, int(self._harmonics[-1]), self.plan.sampling)

    def gain(self, trial: Trial) -> float:
        """Return the largest gain in twice the log likelihood, less H's penalty of 4 for each further harmonic."""
        power, dof = self.powers(trial)
        return float(np.max(-dof * np.log1p(-np.minimum(power / dof, 1 - 1e-15)) - 4 * np.arange(power.size)))

    def logp(self, trial: Trial) -> float:
        """Return log p for the whole search. Aliases count as independent trials, which is conservative."""
        tried, (power, dof) = self._harmonics, self.powers(trial)
        power, price = power[tried - 1], np.log(tried * np.sum(1 / tried))
        is_testable = 2 * tried < dof
        is_testable[0] = True
        tried, power, price = tried[is_testable], power[is_testable], price[is_testable]
        # Each harmonic also narrows the peaks, and so adds trials.
        best = int(np.argmin(chi2_logsf(power, 2 * tried, dof) + price + np.log(tried)))
        nharm = int(tried[best])
        model = FalseAlarmModel(
            statistic="z2n",
            nharm=nharm,
            nbin=None,
            segments=1,
            noise_dof=dof,
            photons=self.curve.photons,
            steps=self._steps,
            aliases=np.zeros((2, nharm, DECORRELATION.size - 1)),
        )
        return min(float(model.logp(power[best]) + price[best]), 0.0)
