"""Is there a signal? A test that needs no errors, and that outliers and red noise do not pass.

The values are clipped, or replaced by their ranks, until their tails are Gaussian whatever the noise is. Harmonics are
then judged by how much they raise the likelihood, with the noise's level and random walk free both with and without
them (as in Delisle, Hara & Ségransan 2020, A&A 635, A83). For white noise this is Z² against the scatter.
"""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from .._base import Array
from ..candidates.relations import TREND_ALIAS, is_on_the_window
from ..engine.plan import Plan, steps_of
from ..series.sampling import Sampling
from ..series.trial import Trial
from ..stats.distributions import chi2_logsf
from ..stats.false_alarms import DECORRELATION, FalseAlarmModel
from ..stats.thresholds import FEWEST_CYCLES
from .curve import Curve
from .random_walk import nights_of

_LADDER = np.array([1, 2, 3, 4, 6, 8, 12, 16, 20, 30, 50, 100, 300])  # numbers of harmonics: those between add little


@dataclass(frozen=True)
class RobustTest:
    plan: Plan
    curve: Curve

    @cached_property
    def _harmonics(self) -> Array:
        """The numbers of harmonics to try. H's fixed penalty suits known noise only, so each try is paid for."""
        statistic = self.plan.engine.statistic
        most = min(statistic.nharm, (self.curve.dof - 1) // 2)
        return np.append(_LADDER[(most > _LADDER) & (statistic.name == "h")], most)

    @cached_property
    def _steps(self) -> tuple[Array, ...]:
        sampling = self.plan.sampling
        return steps_of(
            self.plan.grid, Sampling((self.curve.series(self.curve.clipped),), sampling.template, sampling.fixed), True
        )

    def _null(self, trial: Trial) -> Array:
        """Return the columns of the model without a signal: each group's mean, and a trend if that may mimic it."""
        curve = self.curve
        if not is_on_the_window(self.plan, np.ones(min(2, self._harmonics[-1])), trial.frequency, TREND_ALIAS):
            return curve.members
        # A polynomial follows as many cycles as half its degree.
        degree = int(min(2 * FEWEST_CYCLES, (curve.dof - 2 * self._harmonics[-1]) // 4))
        across = 2 * (curve.time - curve.time[0]) / np.ptp(curve.time) - 1
        return np.hstack([curve.members, np.polynomial.legendre.legvander(across, degree)[:, 1:]])

    def _independent_points(self, trial: Trial) -> int:
        """Return how many points a trial is tested by. In red noise, a short night counts as one point."""
        curve = self.curve
        if not curve.walk:
            return curve.time.size
        starts = np.flatnonzero(np.diff(nights_of(curve.time), prepend=-1))
        cycles = trial.frequency * (np.maximum.reduceat(curve.time, starts) - curve.time[starts])
        # Each radian of phase within a night shows something that an offset or a walk cannot imitate.
        return int(np.minimum(np.diff(starts, append=curve.time.size), 1 + 2 * np.pi * cycles).sum())

    def powers(self, trial: Trial) -> tuple[Array, int]:
        """Return, for 1, 2, 3 … harmonics, the Z² that raises the likelihood of white noise as much, and its dof."""
        curve, k, null = self.curve, np.arange(1, self._harmonics[-1] + 1), self._null(trial)
        waves = np.exp(2j * np.pi * np.outer(trial.cycles(curve.time) % 1, k)).view(float)
        columns = np.column_stack([null, waves, curve.clipped * np.sqrt(curve.steady[1])])
        likelihood = curve.walks.likelihoods(columns, curve.steady[1], null.shape[1])
        gain = np.logaddexp.reduce(likelihood[:, ::2], axis=0)
        dof = max(self._independent_points(trial) - null.shape[1], 3)
        return -dof * np.expm1(-2 * (gain[1:] - gain[0]) / dof), dof

    def gain(self, trial: Trial) -> float:
        """Return the most that harmonics raise twice the log likelihood, less H's penalty of 4 for each."""
        power, dof = self.powers(trial)
        return float(np.max(-dof * np.log1p(-np.minimum(power / dof, 1 - 1e-15)) - 4 * np.arange(power.size)))

    def logp(self, trial: Trial) -> float:
        """Return log p for the whole search. Aliases count as trials of their own, which errs on the safe side."""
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
            steps=self._steps,
            aliases=np.zeros((2, nharm, DECORRELATION.size - 1)),
        )
        return min(float(model.logp(power[best]) + price[best]), 0.0)
