"""False-alarm probabilities: the distribution of the highest peak in a whole search of pure noise.

A peak is counted once, where the statistic crosses the level on its way up. The probability of such an upcrossing in
one step of the grid runs from Rice's rate for fine steps to the single-trial p for coarse ones. Gaps split one
excursion into a comb of side lobes, so the count is then divided by the size of the comb.

The rate of upcrossings of a χ² process is that of Rice (1944) as given by Davies (1987, Biometrika 74, 33), which
Baluev (2008, MNRAS 385, 1279) applied to periodograms. Dividing by the size of a clump is the Poisson clumping
heuristic (Aldous 1989). The corrections for coarse grids, combs, H's harmonics and few points are our own, and
tests/stats/test_false_alarms.py checks each against simulated noise.
"""

import math
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base import Array
from . import distributions as tails
from .few_photons import few_photons_logp

# These are the edges of bins in 1 − r, where r is the correlation between the powers at two trials.
DECORRELATION = np.linspace(0.0, 0.95, 96) ** 2

# The size of a clump is the sum, over its trials, of the probability of exceeding the central trial raised to this
# exponent. The exponent is the root γ of 2∫₀^∞ (2Φ(−x))^γ dx = sqrt(π/2), which gives one smooth peak the same size as
# Rice's formula does.
_TIE_EXPONENT = 1.37
# Trials that are this many standard deviations lower add nothing to a clump, nor do fields with less than this share.
_MOST_DEFICIT, _LEAST_SHARE = 5.0, 1e-4
# The number of trials is tabulated at this many points per e-fold of the power, and interpolated to about 0.1 %.
_KNOTS = 10


@dataclass(frozen=True, kw_only=True)
class FalseAlarmModel:
    """The description of a search from which its false-alarm probabilities are computed."""

    statistic: str
    nharm: int  # for "ef", the number of harmonics that its bins are sensitive to
    nbin: int | None  # for "ef"
    segments: int
    noise_dof: float | None
    # The frequency and then each parameter have an array with rows of (step, number of such steps). A step is measured
    # by the rms phase that it adds.
    steps: tuple[Array, ...]
    # This counts the trials correlated with any one, indexed by [main lobe or side lobes][harmonics − 1][bin of
    # DECORRELATION].
    aliases: Array
    points: int | None = None  # the degrees of freedom of measurements whose noise is known
    ratio: float = 1.0  # the highest frequency over the lowest
    photons: float = np.inf  # the number of photons of equal weight, or the effective number that gives the same tail
    # If a further space of templates is searched without gaps, these are its intrinsic volumes in 0, 1, 2 … dimensions,
    # in radians of rms phase (Adler & Taylor 2007, Random Fields and Geometry).
    volumes: tuple[float, ...] = (1.0,)

    def logp(self, power: ArrayLike, often: bool = False, fitted: int = 0) -> Array:
        """Return the log probability that noise exceeds `power` anywhere in the search (a false alarm).

        The number of trials is interpolated from a table if there are many powers, or if the model is used `often`.
        Earlier signals may have `fitted` some of the noise's degrees of freedom, which hardly changes that number.
        """
        value = np.asarray(power, float)
        flat = np.maximum(value.ravel(), 1e-3)
        trials = self._tabulated(np.log(flat)) if flat.size and (often or flat.size > 200) else self._log_trials(flat)
        model = replace(self, noise_dof=max(self.noise_dof - fitted, 1)) if fitted and self.noise_dof else self
        pieces = np.array_split(value.ravel(), flat.size // 65536 + 1)
        # Each segment has its own harmonics in which a few photons can fall together.
        few = partial(
            few_photons_logp, statistic=self.statistic, nharm=self.nharm * self.segments, photons=self.photons
        )
        single = np.concatenate([few(model.single_logp(piece)) for piece in pieces])
        return tails.logp_of_any(np.logaddexp(tails.log_expected(single), single + trials)).reshape(value.shape)

    def trials(self, power: float) -> float:
        """Return the effective number of independent trials at this power, beyond the first."""
        return float(np.exp(self._tabulated(np.log([power]))[0]))

    def _tabulated(self, log_power: Array) -> Array:
        """Return `_log_trials` from a table, of which each e-fold of the power is computed when it is first needed."""
        folds, within = np.unique(np.floor(log_power[np.isfinite(log_power)])), np.linspace(0, 1, _KNOTS + 1)
        if new := [each for each in folds.tolist() if each not in self._table]:
            found = self._log_trials(np.exp(np.add.outer(new, within).ravel()))
            self._table.update(zip(new, found.reshape(len(new), -1), strict=True))
        table = np.ravel([self._table[each] for each in folds.tolist()])
        return np.interp(log_power, np.add.outer(folds, within).ravel(), table) if folds.size else log_power

    @cached_property
    def _table(self) -> dict[float, Array]:
        return {}

    @cached_property
    def of_known_noise(self) -> "FalseAlarmModel":
        """The model for powers that have been divided by the noise, as if that were exactly known."""
        return replace(self, noise_dof=None, points=None) if self.noise_dof or self.points else self

    @cached_property
    def of_estimated_noise(self) -> "FalseAlarmModel":
        """The model for measurements whose noise is estimated from their scatter, whatever their errors."""
        return self if self.points is None else replace(self, noise_dof=self.points, points=None)

    def level(self, probability: float) -> float:
        """Return the power that has this false-alarm probability."""
        return tails.level_for(self.logp, np.log(probability))

    def power_for(self, logp: Array) -> Array:
        """Return the powers that have these log false-alarm probabilities, to about 1 %, for screens and plots."""
        power = np.geomspace(1.0, max(100 + 4 * self.nharm, -4 * logp.min(initial=0.0)), 200)
        surprise = np.maximum.accumulate(np.log(-np.minimum(self.logp(power, often=True), -1e-300)))
        return np.exp(np.interp(np.log(-np.minimum(logp, -1e-3)), surprise, np.log(power)))

    def single_logp(self, power: Array) -> Array:
        """Return the log probability that noise exceeds `power` in one trial."""
        if self.statistic == "h" and self.segments == 1:
            return tails.h_logsf(power, self.nharm, self.noise_dof)
        scale, dof = self._as_chi2
        return tails.chi2_logsf(power * self.segments / scale, dof * self.segments, self._summed_noise_dof)

    @cached_property
    def _as_chi2(self) -> tuple[float, float]:
        if self.statistic == "h":
            return tails.h_as_chi2(self.nharm)
        return 1.0, 2 * self.nharm if self.nbin is None else self.nbin - 1

    @property
    def _summed_noise_dof(self) -> float | None:
        # For a sum of H the beta form does not hold; taking the noise as known errs on the safe side.
        return None if self.statistic == "h" and self.segments > 1 else self.noise_dof

    def _fields(self, power: Array) -> tuple[Array, Array, Array, Array, Array]:
        """Return the χ² random fields whose upcrossings make the statistic cross each power.

        The five arrays are the fields' numbers of harmonics, their heights, their degrees of freedom, their shares of
        the crossings, and the hazard rate (the density over the tail probability). H has one field for each number of
        harmonics, and the other statistics have a single field.
        """
        single, noise_dof = self.single_logp(power)[:, None], self._summed_noise_dof
        scale, dof = self._as_chi2
        total = power[:, None] * self.segments
        density = tails.chi2_logpdf(total / scale, dof * self.segments, noise_dof) - np.log(scale)
        if self.statistic != "h":
            harmonics = np.array([self.nharm])
            return harmonics, total, np.array([dof * self.segments]), np.ones(1), np.exp(density - single)
        # In a sum over segments, the H that drives an upcrossing is on average twice the mean H.
        typical = power * (2 - 1 / self.segments)
        parts = tails.h_log_densities(typical, self.nharm, noise_dof)
        whole = special.logsumexp(parts, axis=-1, keepdims=True)
        harmonics = np.arange(1, self.nharm + 1)
        height = total * (1 + 4 * (harmonics - 1) / typical[:, None])
        dofs = np.minimum(2 * harmonics * self.segments, height)
        hazard = np.exp((whole if self.segments == 1 else density) - single)
        return harmonics, height, dofs, np.exp(parts - whole), hazard

    def _log_trials(self, power: Array) -> Array:
        """Return the log of the expected number of excursions after the first trial, divided by the single-trial p."""
        harmonics, height, dof, share, hazard = self._fields(power)
        noise_dof = self._summed_noise_dof
        # With estimated noise, a high peak leaves less variance to move it.
        slack = 1.0 if noise_dof is None else np.maximum(noise_dof - height, 1e-9) / np.maximum(noise_dof - dof, 1)
        speed = np.minimum(hazard, 1e12) * np.sqrt(height * slack)
        rms_harmonic = np.sqrt((harmonics + 1) * (2 * harmonics + 1) / 6)

        def crossings(steps: Array) -> Array:
            step, count = steps.T
            if self.nbin is None:
                return special.erf((speed * rms_harmonic)[..., None] * step / np.sqrt(2)) @ count
            # Points hop between bins, so EF is rough like a random walk.
            lost = -np.expm1(-2 * self.nbin * step / (2 * np.pi))
            return tails.share_of_crossings(speed[..., None] * np.sqrt(lost / (1 - lost + 1e-12))) @ count

        used = self.aliases.any(axis=(0, 1))
        lost = ((DECORRELATION[1:] + DECORRELATION[:-1]) / 2)[used]
        z, d = height[..., None], np.broadcast_to(dof, height.shape)[..., None]
        spread = np.sqrt(np.asarray(slack)[..., None] * (4 * (1 - lost) * lost * z + 2 * d * lost**2))
        deficit, tie = lost * np.maximum(z - d, np.sqrt(z)) / spread, np.zeros(spread.shape)
        matters = (deficit < _MOST_DEFICIT) & (np.broadcast_to(share, height.shape) > _LEAST_SHARE)[..., None]
        tie[matters] = (2 * special.ndtr(-deficit[matters])) ** _TIE_EXPONENT
        main, side = (tie * self.aliases[..., used][:, None, harmonics - 1]).sum(axis=-1)
        along = 1 + crossings(self.steps[0]) * (1 + main) / (1 + main + side)
        along = along * self._highest_of_family(harmonics, height)
        across = math.prod(1 + crossings(steps) for steps in self.steps[1:])
        across = across * np.polyval(self.volumes[::-1], speed * rms_harmonic * np.sqrt(2 / np.pi))
        count = (share * along * across).sum(axis=-1) - 1
        trials = np.log(np.maximum(count, 1e-30))
        if self.points is None:
            return trials
        single = self.single_logp(power)
        return (
            self._small_sample_correction(single + trials, (share * height).sum(axis=-1), (share * dof).sum(axis=-1))
            - single
        )

    def _highest_of_family(self, harmonics: Array, height: Array) -> Array | float:
        """Return the probability that H is not even higher at a harmonic or subharmonic that holds the same lines."""
        chance: Array | float = 1.0
        for q in (2, 3) if self.statistic == "h" and self.segments == 1 else ():
            if self.ratio > q:
                # At a subharmonic, the added harmonics must make up for their penalty in H. At a multiple, the
                # harmonics that are dropped must fail to.
                gained, dropped = harmonics * (q - 1), harmonics * (q - 1) / q
                below = special.gammaincc(gained, 2 * gained) * (q * harmonics <= self.nharm)
                above = special.betainc(dropped, harmonics / q, np.minimum(4 * dropped / height, 1)) * (
                    harmonics % q == 0
                )
                chance = chance * (1 - (below + above / q) * (self.ratio - q) / (self.ratio - 1))
        return chance

    def _small_sample_correction(self, log_expected: Array, height: Array, dof: Array) -> Array:
        """Return the log of the expected number of false alarms, corrected for a small number of points.

        With few points, high peaks occur together in the data sets whose total χ² happens to be high.
        """
        assert self.points is not None
        rest = np.maximum(self.points - dof, np.ones(height.size))[:, None]
        # The total χ², given one peak, is taken at evenly spaced quantiles. `gain` is the log of how much likelier it
        # makes other peaks.
        beside = special.chdtri(rest, (np.arange(32) + 0.5) / 32)
        gain = tails.chi2_logpdf(beside, rest) - tails.chi2_logpdf(beside + height[:, None], self.points)
        chance = special.logsumexp(tails.logp_of_any(log_expected[:, None] + gain) - gain, axis=-1) - np.log(32)
        # The quantiles miss the quiet data sets, which matter once false alarms are certain. So the
        # count falls at most tenfold; a simulated search of 20 points over 1,400 frequencies needs eightfold.
        return np.maximum(tails.log_expected(np.minimum(chance, 0.0)), log_expected - np.log(10))


def tally_steps(steps: Array) -> Array:
    """Return rows of (mean step, number of steps), for groups of steps that differ by at most 5 %."""
    steps = steps[steps > 0]
    group = np.unique(np.floor(np.log(steps) * 20), return_inverse=True)[1]
    count = np.bincount(group)
    return np.column_stack([np.bincount(group, steps) / count, count])


def tally_aliases(window_power: Array, nharm: int, low: float, high: float) -> Array:
    """Count the trials correlated with a given one, from the squared spectral window at lags of 0, 1, 2 … steps.

    The search runs from `low` to `high`, in the same steps. Real-valued data also correlate a frequency with its mirror
    image about a peak of the spectral window, such as f with 1/day − f.
    """
    aliases = np.zeros((2, nharm, DECORRELATION.size - 1))
    total, reach = np.zeros(window_power.size), high - low + 1
    for m in range(1, nharm + 1):
        harmonic = window_power[::m][: total.size]
        total = total[: harmonic.size] + harmonic
        lost = np.maximum(1 - total[1:] / m, 0.0)
        near = np.flatnonzero(lost < DECORRELATION[-1])
        falling = np.flatnonzero(np.diff(lost) < 0)
        in_main = near <= (falling[0] if falling.size else lost.size)
        lag = near + 1
        mirrored = np.maximum(1 - np.abs(lag - low - high) / reach, 0) * ~in_main
        partners = 2 * np.maximum(1 - lag / reach, 0) + mirrored
        for part, chosen in enumerate((in_main, ~in_main)):
            aliases[part, m - 1] = np.histogram(lost[near[chosen]], DECORRELATION, weights=partners[chosen])[0]
    return aliases


@dataclass(frozen=True)
class TabulatedFalseAlarms:
    """False-alarm probabilities for a plugin's statistic, from its own p-values, taking trials as independent."""

    power: Array  # rising
    single: Array
    trials: float

    def logp(self, power: ArrayLike) -> Array:
        """Return the log false-alarm probability of `power`, held constant above the highest tabulated power."""
        return tails.logp_with_trials(np.interp(np.asarray(power), self.power, self.single, left=0.0), self.trials)

    def level(self, probability: float) -> float:
        """Return the power that has this false-alarm probability, or infinity if no trial was that significant."""
        return tails.level_for(self.logp, np.log(probability))
