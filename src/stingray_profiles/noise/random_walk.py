"""The red noise of an uneven light curve: a damped random walk, and an offset that the points of one night share."""

from collections.abc import Iterable
from dataclasses import dataclass, field, replace
from functools import cache, cached_property
from itertools import product

import numpy as np

from .._base import Array
from ..kernels.random_walk import (
    innovations,
    kalman_filter,
    products_with_a_mean,
    smooth_innovations,
    walk_variances,
    white_part,
)
from ..stats.thresholds import DECISIVE_ODDS, ROUNDING

# These are the trial variances of the walk and of a night's offset, relative to the white variance of a typical point.
# Both grids are fine enough to cost a fit less than about 1 in its log likelihood for each hundred points.
_WALK_VARIANCES, _OFFSET_VARIANCES = (0.2, 0.5, 1.5, 4.0, 13.0, 50.0, 250.0, 2000.0), (0.5, 2.5, 15.0)
_DAMPING_TIMES = 8  # the number of damping times, which are evenly spaced in the logarithm
_SMOOTH_VARIANCES = 4.0 ** np.arange(8)  # the same trial variances for a smooth process
_SMOOTH_PRIOR = 0.25  # the prior odds of a smooth process against all the other models
BETWEEN_NIGHTS = 6 * 3600.0  # seconds; a longer gap separates two nights


def nights_of(time: Array) -> Array:
    """Return the index of each point's night, counted from 0."""
    return np.cumsum(np.diff(time, prepend=time[0]) > BETWEEN_NIGHTS)


def are_likely(log_odds: Array) -> Array:
    """Return whether each model is worth averaging over, given its log odds. White noise, the first, always is."""
    return np.append(True, log_odds[1:] > log_odds.max() - np.log(DECISIVE_ODDS))


def factored(gram: Array, means: int) -> Array:
    """Return the Cholesky factors of Gram matrices, in which a ridge makes the unmeasurable terms drop out.

    The first columns are those of the `means`, and the last is that of the values.
    """
    diagonal = np.einsum("...ii->...i", gram)
    diagonal[:, means:-1] += ROUNDING * diagonal[:, :-1].max(axis=1, keepdims=True)
    diagonal += ROUNDING * diagonal + 1e-300
    return np.linalg.cholesky(gram)


def _likelihoods(gram: Array, logdet: Array, means: int, size: int) -> tuple[Array, Array]:
    """Return the log likelihoods and the χ² that `RandomWalks.fits` describes, without any prior."""
    root = factored(gram, means)
    chi2 = np.cumsum(root[:, -1, : means - 1 : -1] ** 2, axis=1)[:, ::-1]
    logdet = logdet + 2 * np.log(np.einsum("...ii->...i", root)[:, :means]).sum(axis=1)
    return -((size - means) * np.log(chi2) + logdet[:, None]) / 2, chi2


def _steps_in_damping_times(time: Array) -> Array:
    """Return the time before each point (columns), in units of each trial damping time (rows)."""
    steps = np.diff(time, prepend=time[0])
    positive = np.sort(steps[steps > 0])
    shortest = 3 * np.interp(0.1 * (positive.size - 1), np.arange(positive.size), positive)
    return steps / (shortest * (2 * np.ptp(time) / shortest) ** np.linspace(0, 1, _DAMPING_TIMES))[:, None]


@cache
def _grid(offsets: tuple[float, ...]) -> tuple[Array, Array, Array, Array]:
    """Return the walk, the offset, the index of the damping time and the log prior of each model."""
    share = 1 / (_DAMPING_TIMES * len(_WALK_VARIANCES))
    walks = [(0.0, 0, 1.0), *((walk, n, share) for n in range(_DAMPING_TIMES) for walk in _WALK_VARIANCES)]
    nights = [(0.0, 1.0), *((offset, 1 / len(offsets)) for offset in offsets)]
    offset, first, walk, damping, second = np.array([a + b for a, b in product(nights, walks)]).T.copy()
    return walk, offset, damping.astype(int), np.log(first * second / (first @ second))


def _typical(white: Array) -> float:
    return white.size / float((1 / white).sum())


class KalmanFilter:
    """The filter that whitens one model of the noise. Its arguments are those of `kernels.random_walk`."""

    def __init__(self, white: Array, walk: float, offset: float, memory: Array, same_night: Array) -> None:
        self.white, self.rows = white, kalman_filter(white, walk, offset, memory, same_night)

    @property
    def log_determinant(self) -> float:
        """The logarithm of the determinant of the noise's covariance."""
        return -2 * float(np.log(self.rows[:, 0]).sum())

    def whitened(self, columns: Array) -> Array:
        """Return the columns whitened, so that their noise is uncorrelated and has unit variance."""
        innovations(np.ascontiguousarray(columns), self.rows, white := np.empty(columns.shape))
        return white

    def detrended(self, values: Array) -> tuple[Array, Array]:
        """Return the values less their red noise, and the share of each point's white noise that is left."""
        return white_part(values, self.white, self.rows)


@dataclass(frozen=True)
class RandomWalks:
    """A grid of noise models, of which the first is white noise. Methods take each point's variance as `white`."""

    walk: Array
    offset: Array
    damping: Array  # the index of each model's damping time
    memory: Array  # for each damping time, the walk's correlation between each point and the one before
    same_night: Array
    log_prior: Array
    _neighbours: dict[int, tuple[Array, "RandomWalks"]] = field(default_factory=dict, init=False)

    @classmethod
    def at(cls, time: Array) -> "RandomWalks":
        """Return the grid of models for these times. A walk and nightly offsets each have a prior probability of ½."""
        steps, night = _steps_in_damping_times(time), nights_of(time)
        # Offsets can be distinguished from white noise only if some nights have several points.
        offsets = _OFFSET_VARIANCES if 0 < night[-1] < time.size - 2 else ()
        walk, offset, damping, log_prior = _grid(offsets)
        return cls(walk, offset, damping, np.exp(-steps), (np.diff(night, prepend=-1) == 0).astype(float), log_prior)

    def near(self, which: int, factors: Array) -> "RandomWalks":
        """Return a finer grid, in which one model's walk, damping time and offset each change by these factors."""
        walks, offsets = (np.unique(each[which] * factors) for each in (self.walk, self.offset))
        walk, offset, number = np.array(list(product(walks, offsets, range(factors.size)))).T
        memory = self.memory[self.damping[which]] ** (1 / factors[:, None])
        return RandomWalks(walk, offset, number.astype(int), memory, self.same_night, np.zeros(walk.size))

    def only(self, kept: Array) -> "RandomWalks":
        """Return the grid of the models that a mask, or a list of indices, keeps."""
        return replace(
            self,
            walk=self.walk[kept],
            offset=self.offset[kept],
            damping=self.damping[kept],
            log_prior=self.log_prior[kept],
        )

    def red_variances(self, columns: Array, white: Array) -> Array:
        """Return, for each model (rows), the variance of the sum of each column times the red noise."""
        of_walk = np.array([walk_variances(columns, memory) for memory in self.memory])[self.damping]
        of_nights = np.outer(self.offset, walk_variances(columns, self.same_night))
        return _typical(white) * (self.walk[:, None] * of_walk + of_nights)

    def model(self, white: Array, which: int) -> tuple[float, float, Array, Array]:
        """Return the walk's variance, the offsets' variance, `memory` and `same_night`, for one model."""
        typical, memory = _typical(white), self.memory[self.damping[which]]
        return float(self.walk[which]) * typical, float(self.offset[which]) * typical, memory, self.same_night

    def filter(self, white: Array, which: int) -> KalmanFilter:
        """Return the filter of one model."""
        return KalmanFilter(white, *self.model(white, which))

    def products(self, columns: Array, white: Array, models: Iterable[int]) -> tuple[Array, Array]:
        """Return the Gram matrix of the whitened columns, and the log determinant of the noise, for each model."""
        grams, logdets = [np.empty((0, columns.shape[1], columns.shape[1]))], []
        for which in models:
            whitened = (kalman := self.filter(white, which)).whitened(columns)
            grams.append((whitened.T @ whitened)[None])
            logdets.append(kalman.log_determinant)
        return np.concatenate(grams), np.array(logdets)

    def fits(self, columns: Array, white: Array, means: int) -> tuple[Array, Array]:
        """Return, for each model (rows), the log likelihood of the last column plus the model's log prior, and its χ².

        The overall noise level takes its best value. The results' first columns are for a fit of the first `means`
        columns, and each later one adds one more column to the fit. The likelihood is the restricted one (Patterson &
        Thompson 1971), because a fitted mean absorbs much of a slow walk.
        """
        likelihood, chi2 = _likelihoods(*self.products(columns, white, range(self.walk.size)), means, white.size)
        return self.log_prior[:, None] + likelihood, chi2

    def improved(self, residuals: Array, white: Array, which: int) -> int:
        """Return the likeliest of the models that differ from one model only in the walk or only in the offset."""
        if which not in self._neighbours:
            is_same_walk = (self.walk == self.walk[which]) & (self.damping == self.damping[which])
            models = np.flatnonzero(is_same_walk | (self.offset == self.offset[which]))
            self._neighbours[which] = models, self.only(models)
        models, grid = self._neighbours[which]
        return int(models[grid.log_odds(residuals, white).argmax()])

    def log_odds(self, residuals: Array, white: Array) -> Array:
        """Return the log odds of each model against the first, which in the whole grid is white noise."""
        sizes = (typical := _typical(white)) * self.walk, typical * self.offset
        ones, cross, squares, logdet = products_with_a_mean(
            residuals, white, *sizes, self.damping, self.memory, self.same_night
        )
        chi2 = np.maximum(squares - cross**2 / ones, 0.0) + ROUNDING * squares + 1e-300
        likelihood = self.log_prior - ((white.size - 1) * np.log(chi2) + logdet + np.log(ones)) / 2
        return likelihood - likelihood[0]


@dataclass(frozen=True)
class AnyNoise:
    """The models that a periodic signal must beat: the `walks`, and after them smooth processes without offsets.

    A star that varies smoothly but never repeats is fitted far better by any Fourier series than by a rough walk.
    """

    time: Array
    white: Array
    walks: RandomWalks

    @cached_property
    def log_prior(self) -> Array:
        """The logarithm of each model's prior probability."""
        count = _DAMPING_TIMES * _SMOOTH_VARIANCES.size
        return np.append(self.walks.log_prior, np.full(count, np.log(_SMOOTH_PRIOR / count)))

    @cached_property
    def _steps(self) -> Array:
        return _steps_in_damping_times(self.time).T

    def _smooth(self, columns: Array, models: Array) -> tuple[Array, Array]:
        """Return the whitened columns and the log determinant for these smooth processes (last axis)."""
        damping, size = np.divmod(models - self.walks.walk.size, _SMOOTH_VARIANCES.size)
        variance = _typical(self.white) * _SMOOTH_VARIANCES[size]
        return smooth_innovations(columns, self.white, variance, self._steps.take(damping, axis=1))

    def products(self, columns: Array, models: Array) -> tuple[Array, Array]:
        """Return the Gram matrix of the whitened columns, and the log of the prior over √det C, for sorted `models`."""
        rough, smooth = np.split(models, [np.searchsorted(models, self.walks.walk.size)])
        grams, logdets = self.walks.products(columns, self.white, rough.tolist())
        if smooth.size:
            white, logdet = self._smooth(columns, smooth)
            white = np.ascontiguousarray(white.transpose(2, 0, 1))
            grams, logdets = np.concatenate([grams, white.swapaxes(1, 2) @ white]), np.append(logdets, logdet)
        return grams, self.log_prior[models] - logdets / 2

    def log_odds(self, residuals: Array) -> Array:
        """Return the log odds of each model against white noise."""
        columns, first = np.column_stack([np.ones(residuals.size), residuals]), self.walks.walk.size
        white, logdet = self._smooth(columns, np.arange(first, self.log_prior.size))
        gram, white_logdet = self.walks.products(columns, self.white, [0])
        grams = np.concatenate([gram, np.einsum("nim,njm->mij", white, white)])
        smooth = _likelihoods(grams, np.append(white_logdet, logdet), 1, residuals.size)[0][:, 0]
        smooth = smooth[1:] - smooth[0] + self.log_prior[first:] - self.log_prior[0]
        return np.append(self.walks.log_odds(residuals, self.white), smooth)
