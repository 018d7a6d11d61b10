"""The points of an unevenly sampled light curve, and robust estimates of their noise from their residuals."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from scipy import special

from .._base import Array
from ..kernels.times import count_steps
from ..series.base import Series
from ..series.groups import centred
from ..series.samples import CountSeries, SampledSeries
from ..series.sampling import Sampling
from ..series.trial import Trial
from ..stats.thresholds import DECISIVE_ODDS, FEWEST_CYCLES, FEWEST_DOF, MOST_TRIES, ROUNDING, TREND_ALIAS
from .random_walk import BETWEEN_NIGHTS, RandomWalks, nights_of
from .scatter import precise_variance

# The noise follows Student's t with this many degrees of freedom, which is the usual choice for outliers (Lange, Little
# & Taylor 1989, JASA 84, 881).
TAILS = 4.0
# These error floors may be added to each squared error, in units of the variance of the most precise few points. None
# is zero, or one tiny error would decide everything.
_ERROR_FLOORS = 0.1 * 4.0 ** np.arange(10)
# For such noise, the log of a variance estimated from n points has a variance of about this constant over n.
_LOG_VARIANCE = 4.0
# The groups' true log variances have at least this variance, which is a difference of a fifth in their errors.
_LEAST_LOG_VARIANCE_SPREAD = 0.15
# Values are clipped at this multiple of the clipped rms, which costs Gaussian noise 1 % of its information.
_CLIP_SIGMAS = 2.0
# This is the skewness of an RR Lyrae star. With more, the few points on one side line up too easily by chance.
_MOST_SKEW = 0.8
# A night loses weight if it has more than this many times the points of a typical night. The usual revisits of a survey
# do not reach that.
_FULLEST_NIGHT = 4
# Sampling counts as even if, on average, it has runs of this many points between gaps of as many steps. A few exposures
# at a fixed cadence on each of many nights are uneven sampling.
_EVEN_RUN_LENGTH = 20
# So are longer runs if the gaps between nights fill most of the time, since a night holds too few cycles for a
# spectrum. With more points than this, the spectrum is good enough, and far faster.
_MOST_NIGHTLY_POINTS = 5000
# Each group's amplitude is drawn towards the common amplitude, which has the weight of this many points.
_AMPLITUDE_PRIOR_POINTS = 20


def is_unevenly_sampled(series: Series) -> bool:
    """Return whether the noise of some data is described as a `Curve`, since their sampling allows no spectrum."""
    if series.dof < FEWEST_DOF or np.isinf(series.nyquist):
        return series.dof >= FEWEST_DOF
    if isinstance(series, CountSeries):
        return False  # Bins of counts often hold too few photons to be ranked.
    if series.time.size <= _MOST_NIGHTLY_POINTS:
        steps = np.diff(series.time)
        if 2 * steps[steps > BETWEEN_NIGHTS].sum() > np.ptp(series.time) and series.nyquist * BETWEEN_NIGHTS > 1:
            return True
    gaps = count_steps(series.time, 0.0, _EVEN_RUN_LENGTH / 2 / series.nyquist)
    return _EVEN_RUN_LENGTH * gaps >= series.time.size - 1


@dataclass(frozen=True)
class Curve:
    """A light curve whose noise is Student's t, a damped random walk and an offset for each night."""

    time: Array
    value: Array
    stated: Array  # the stated variance of each point
    group: Array  # the index of each point's group, from 0
    walks: RandomWalks

    @classmethod
    def of(cls, series: Series) -> "Curve":
        weight = series.white_variance()
        return cls(series.time, series.score / weight, 1 / weight, series.group, RandomWalks.at(series.time))

    def less(self, model: Array) -> "Curve":
        return replace(self, value=self.value - model)

    def with_walks(self, kept: Array) -> "Curve":
        """Return the curve with only the models of the red noise that a mask keeps, which must include white noise."""
        curve = replace(self, walks=self.walks.only(kept))
        vars(curve).update(steady=self.steady, scores=self.scores, walk_odds=self.walk_odds[kept])
        return curve

    @cached_property
    def members(self) -> Array:
        """The membership matrix, with points as rows and groups as columns: 1 where the point is in the group."""
        return (self.group[:, None] == np.arange(self.group.max() + 1)).astype(float)

    @cached_property
    def sizes(self) -> Array:
        return np.bincount(self.group)

    @property
    def dof(self) -> int:
        return self.time.size - self.sizes.size

    def medians(self, values: Array) -> Array:
        """Return the median of the values in each group."""
        ordered, first = values[np.lexsort((values, self.group))], np.cumsum(self.sizes) - self.sizes
        return (ordered[first + (self.sizes - 1) // 2] + ordered[first + self.sizes // 2]) / 2

    @cached_property
    def _relative(self) -> Array:
        """Each point's stated variance, in units of that of the most precise few points."""
        return self.stated / precise_variance(self.stated)

    @cached_property
    def _floored(self) -> tuple[Array, Array, Array]:
        """The points' weights (columns) with each error floor (rows), their log determinant and lowest levels."""
        variances = _ERROR_FLOORS[:, None] + self._relative
        return 1 / variances, np.log(variances).sum(axis=1), self._lowest / variances.min(axis=1, keepdims=True)

    @cached_property
    def _lowest(self) -> Array:
        return ROUNDING * np.maximum(self.medians(self.value**2), ROUNDING * self.medians(self.stated))

    def variance(self, squares: Array) -> Array:
        """Return each point's variance, estimated from the squared residuals.

        The error floors are averaged by their likelihood, so the stated errors count as far as the residuals match
        them.
        """
        weights, logdet, lowest = self._floored
        own = np.log(np.maximum(weights @ (squares[:, None] * self.members) / self.sizes, lowest))
        level, price = (own, 0.0) if self.sizes.size == 1 else self._pooled(own)
        cost = own @ self.sizes + logdet + price
        likely = np.exp((cost.min() - cost) / 2)
        scales = (likely / likely.sum())[:, None] * np.exp(level)
        return (_ERROR_FLOORS @ scales)[self.group] + scales.sum(axis=0)[self.group] * self._relative

    def _pooled(self, own: Array) -> tuple[Array, Array]:
        """Return the groups' log variances (last axis), shrunk together as far as chance explains their differences.

        This is empirical Bayes (Efron & Morris 1975). The second result is −2 log likelihood of those differences.
        """
        chance = _LOG_VARIANCE / (self.sizes - 0.99)
        share = (1 / chance) / np.sum(1 / chance)
        offset = own - (own @ share)[..., None]
        total = (
            chance
            + np.maximum(offset**2 @ share / (1 - share @ share) - share @ chance, _LEAST_LOG_VARIANCE_SPREAD)[
                ..., None
            ]
        )
        return own - offset * chance / total, np.sum(offset**2 / total + np.log(total), axis=-1)

    @cached_property
    def steady(self) -> tuple[Array, Array]:
        """The residuals from a constant in each group, and each point's variance, both robust against outliers."""
        residuals = self.value - self.medians(self.value)[self.group]
        variance = self.variance(residuals**2)
        for _ in range(MOST_TRIES):
            factor = outlier_weight(residuals**2 / variance)
            weight = factor / variance
            residuals = residuals - ((weight * residuals) @ self.members / (weight @ self.members))[self.group]
            variance = self.variance(factor * residuals**2)
        return residuals, variance

    @property
    def centred(self) -> Array:
        """The residuals from the mean of each group, weighted by the stated errors."""
        return centred(self.value / self.stated, 1 / self.stated, self.group) * self.stated

    @cached_property
    def deviations(self) -> Array:
        """The residuals from a constant, in units of the scatter."""
        return self.steady[0] / np.sqrt(self.steady[1])

    @cached_property
    def first_weight(self) -> Array:
        """The outlier weights before any fit. Only the most extreme 4 % lose weight, since more may be an eclipse."""
        squares = self.deviations**2
        return 1 / np.maximum(squares / max(np.quantile(squares, 0.96), 4.0), 1.0)

    @cached_property
    def group_variances(self) -> Array:
        """The variance of each group's values."""
        spread = (self.first_weight * self.deviations**2) @ self.members / ((1 / self.steady[1]) @ self.members)
        return np.maximum(spread, self.medians(self.steady[1]) / 4)

    @cached_property
    def band_scale(self) -> Array:
        """The amplitude that the scatter of each point's group suggests. A star varies more in the blue."""
        sizes, own = self.sizes - 0.99, np.log(self.group_variances) / 2
        own -= own @ sizes / sizes.sum()
        # Chance changes a group's amplitude by less than a factor of two, so any difference beyond that is real.
        doubt = np.clip(own, -np.log(2), np.log(2)) * _AMPLITUDE_PRIOR_POINTS / (sizes + _AMPLITUDE_PRIOR_POINTS)
        return np.exp(np.where(sizes > 1, own - doubt, 0.0))[self.group]

    @cached_property
    def scores(self) -> Array:
        """The deviations, transformed so that noise of any distribution gives no more false alarms than Gaussian noise.

        For independent points, only the normal scores of their ranks achieve that. But ranking distorts a smooth light
        curve, which then seems not to repeat. So as red noise becomes certain, the scores give way to values that are
        sigma-clipped (Huber 1964), provided that those have neither heavy tails nor a strong skew.
        """
        deviations, centre, width = self.deviations, np.zeros(self.time.size), np.inf
        for _ in range(MOST_TRIES):
            clipped = np.clip(deviations - centre, -width, width)
            centre, width = centre + (clipped @ self.members / self.sizes)[self.group], _CLIP_SIGMAS * clipped.std()
        clipped, ranked = (clipped - clipped.mean()) / (clipped.std() or np.nan), normal_scores(deviations)
        if not (np.mean(clipped**4) < 3 and abs(np.mean(clipped**3)) < _MOST_SKEW):
            return ranked
        odds = self.walks.log_odds(ranked * np.sqrt(self.steady[1]), self.steady[1])
        return ranked + special.expit(odds.max() - np.log(DECISIVE_ODDS)) * (clipped - ranked)

    @property
    def photons(self) -> float:
        """The number of photons whose sums have tails as heavy as the `scores` have; infinite unless most are tied."""
        excess = np.mean(self.scores**4) / (np.mean(self.scores**2) ** 2 or 1.0) - 3
        return float(self.time.size / excess) if excess > 0 else np.inf

    @cached_property
    def walk_odds(self) -> Array:
        """The log odds of each model of the red noise against white noise, assuming that there is no signal."""
        return self.walks.log_odds(self.scores * np.sqrt(self.steady[1]), self.steady[1])

    @property
    def walk(self) -> int:
        """The index of the likeliest model of the red noise, assuming that there is no signal; 0 is white noise."""
        return int(self.walk_odds.argmax())

    @property
    def is_surely_red(self) -> bool:
        return bool(self.walk_odds.max() > np.log(DECISIVE_ODDS))

    @property
    def detrended(self) -> Array:
        """The `scores` less their likeliest red noise."""
        scatter = np.sqrt(self.steady[1])
        return self.walks.filter(self.steady[1], self.walk).detrended(self.scores * scatter)[0] / scatter

    def baseline(self, trial: Trial, nharm: int, sampling: Sampling) -> Array:
        """Return the columns that are fitted beside a trial: the means, and a trend if the trial may be its alias."""
        if not sampling.may_alias_a_trend(np.ones(min(2, nharm)), trial.frequency, TREND_ALIAS):
            return self.members
        degree = int(np.clip((self.dof - 2 * nharm) // 4, 0, 2 * FEWEST_CYCLES))  # It follows half as many cycles.
        across = 2 * (self.time - self.time[0]) / np.ptp(self.time) - 1
        return np.hstack([self.members, np.polynomial.legendre.legvander(across, degree)[:, 1:]])

    def series(self, deviations: Array) -> SampledSeries:
        """Return the series to search, made from `deviations` or from values that stand in for them.

        A night with far more points than the others gets less weight, or its own variations would fill the spectrum.
        """
        night = nights_of(self.time)
        points = np.bincount(night)
        share = np.minimum(_FULLEST_NIGHT * np.median(points) / points, 1.0)[night]
        weight = share / self.steady[1]
        score = deviations * np.sqrt(weight * share)
        score -= weight * (score @ self.members / (weight @ self.members))[self.group]
        scatter = np.sum(score**2 / weight) / max(self.dof, 1) or 1.0
        gti, total = self.time[None, [0, -1]], weight.sum()
        return SampledSeries(time=self.time, score=score, window=weight / total, gti=gti, norm=total * scatter)


def outlier_weight(squares: Array) -> Array:
    """Return the Student's t factor on the weight of each point, from its squared residual in units of its variance."""
    return (TAILS + 1) / (TAILS + squares)


def ranks(values: Array) -> Array:
    """Return the ranks, from 0. Ties are broken at random with a fixed seed, since time order would mimic a trend."""
    return np.argsort(np.lexsort((np.random.default_rng(0).random(values.size), values)))


def normal_scores(values: Array) -> Array:
    """Return Gaussian quantiles in the order of the values (van der Waerden 1952, with the positions of Blom 1958).

    Equal values share the mean of their quantiles.
    """
    scores, tie = (
        special.ndtri((ranks(values) + 0.625) / (values.size + 0.25)),
        np.unique(values, return_inverse=True)[1],
    )
    return (np.bincount(tie, scores) / np.bincount(tie))[tie]
