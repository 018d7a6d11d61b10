"""A test for a periodic signal that needs no error bars, and that is robust against outliers and red noise.

The values are replaced by the normal scores of their ranks, or clipped, so that their tails are Gaussian whatever the
noise is. The statistic is the Bayes factor B of a periodic signal against noise alone, averaged over the signal's
shape, strength and frequency, and over the noise's level and colour (compare Gregory & Loredo 1992, ApJ 398, 146).

Noise gives any value of B less often than signals do, by that very factor. So its p-value is the density of log B among
signals divided by B, to leading order. With a prior on the strength that is uniform over R e-folds, that density is
1/(R G), where G is the gain in log likelihood. tests/uneven/test_stars.py checks the result against simulated noise.
"""

from dataclasses import dataclass, field
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array
from ..kernels.cholesky import with_each_prior
from ..series.sampling import Sampling
from ..series.trial import Trial, harmonic_columns
from ..stats import shapes
from ..stats.distributions import log_sum
from ..stats.thresholds import DECISIVE_ODDS, MOST_FITTED
from .curve import Curve
from .random_walk import AnyNoise, factored

# The signal's variance over that of the white noise is tried in steps of the first factor, from where its Z² is a few
# up to the second, where the noise no longer matters.
_STRENGTH_STEP, _HIGHEST_STRENGTH = 4.0, 1e4
# The signal is fitted under up to this many models of the noise that are likeliest without it, and as many that are
# likeliest after its first few harmonics are subtracted.
_NOISE_MODELS, _ROUGH_HARMONICS = 4, 4


class Evidence(NamedTuple):
    """The evidence for a signal at one trial."""

    # These are the log Bayes factors of up to 1, 2, 3 … harmonics, times the range R of the prior on the strength.
    gains: Array
    harmonic: float  # the rms number of the harmonics that hold the signal

    @property
    def logp(self) -> Array:
        """The log p-value of each of the `gains`, for this one trial."""
        return np.minimum(-self.gains - np.log(np.maximum(self.gains, 1.0)), 0.0)


@dataclass(frozen=True)
class RobustTest:
    """The test of one light curve."""

    curve: Curve
    sampling: Sampling
    # These are the columns of other signals that were subtracted, and what was subtracted. They are fitted again under
    # each model of the noise, since they may have taken up some of it.
    others: tuple[Array, Array] | None = None
    _known: dict[tuple[Trial, int], Evidence] = field(default_factory=dict, init=False)

    @cached_property
    def _noise(self) -> AnyNoise:
        return AnyNoise(self.curve.time, self.curve.steady[1] / self.curve.band_scale**2, self.curve.walks)

    @cached_property
    def _values(self) -> Array:
        return self.curve.scores * np.sqrt(self._noise.white)

    @cached_property
    def _noise_odds(self) -> Array:
        return self._noise.log_odds(self._values)

    @cached_property
    def _highest_strength(self) -> float:
        """The highest variance of a signal over that of the noise, which is at least that of the values' rounding."""
        step = np.diff(np.unique(self.curve.value)).min(initial=np.inf)
        return float(np.clip(12 * np.var(self.curve.value) / step**2, 1.0, _HIGHEST_STRENGTH))

    def _noise_models(self, columns: Array) -> Array:
        """Return the indices of the models of the noise that are worth trying, given the columns of a rough fit."""
        root = self._noise.white**-0.5
        rough = columns @ np.linalg.lstsq(columns * root[:, None], self._values * root, rcond=1e-6)[0]
        odds = [self._noise_odds, self._noise.log_odds(self._values - rough)]
        if self.others:
            odds.append(self._noise.log_odds(self._values + self.others[1] / self.curve.band_scale))
        lowest = np.maximum(np.sort(odds)[:, -_NOISE_MODELS], np.max(odds, axis=1) - np.log(DECISIVE_ODDS))
        return np.flatnonzero((odds >= lowest[:, None]).any(axis=0))

    def evidence(self, trial: Trial, nharm: int) -> Evidence:
        """Return the evidence for a signal of any shape and strength at one trial.

        Groups that scatter more may have a larger amplitude, as a star has in the blue, or only more noise.
        """
        if (trial, nharm := min(nharm, MOST_FITTED)) not in self._known:
            curve, scale = self.curve, self.curve.band_scale
            null, waves = curve.baseline(trial, nharm, self.sampling), harmonic_columns(trial.cycles(curve.time), nharm)
            null = np.hstack([null, self.others[0]]) if self.others else null
            each = [self._evidence(null, waves)]
            if np.ptp(scale):
                amplitude = 1 / scale / np.sqrt(np.average(scale**-2, weights=1 / self._noise.white))
                each.append(self._evidence(null, amplitude[:, None] * waves))
            gains = np.logaddexp.reduce([evidence.gains for evidence in each]) - np.log(len(each))
            self._known[trial, nharm] = max(each, key=lambda evidence: evidence.gains[-1])._replace(gains=gains)
        return self._known[trial, nharm]

    def _evidence(self, null: Array, waves: Array) -> Evidence:
        """Return the evidence for a signal whose harmonics have the columns `waves`, beside the `null` columns."""
        curve, noise, nharm = self.curve, self._noise, waves.shape[1] // 2
        models, first = self._noise_models(np.hstack([null, waves[:, : 2 * _ROUGH_HARMONICS]])), null.shape[1]
        gram, log_weight = noise.products(np.column_stack([null, waves, self._values]), models)
        root, dof = factored(gram, first), curve.time.size - first
        # These are the products of the harmonics and the values, after the baseline is projected out.
        gram = root[:, first:, first:] @ root[:, first:, first:].swapaxes(1, 2)
        log_weight -= np.log(np.einsum("mii->mi", root)[:, :first]).sum(axis=1) + dof / 2 * np.log(gram[:, -1, -1])

        steps = np.arange(1, max(np.log(self._highest_strength * curve.time.size) / np.log(_STRENGTH_STEP), 2))
        variances = (_STRENGTH_STEP**steps / np.sum(1 / noise.white))[:, None, None] * shapes.unit_shapes(nharm)
        precisions = 1 / variances.reshape(-1, nharm).repeat(2, axis=1)
        occam, chi2 = (each[:, 1::2] for each in with_each_prior(gram, precisions))  # after each harmonic
        gains = dof / 2 * np.log(gram[:, -1:, -1:] / chi2) + occam + np.tile(shapes.LOG_PRIOR, steps.size)

        # The models that were not tried are taken to be like the likeliest one.
        tried = special.softmax(self._noise_odds)[models].sum()
        weights = special.log_softmax(log_weight) + np.log(tried)
        best = weights.argmax()
        weights[best] = np.logaddexp(weights[best], np.log(max(1 - tried, 1e-300)))
        gains += weights[:, None, None] + np.log(np.log(_STRENGTH_STEP))
        model, prior = np.unravel_index(gains[:, -1].argmax(), gains[:, -1].shape)
        powers = np.maximum(-np.diff(chi2[model, :, prior], prepend=gram[model, -1, -1]), 1e-300)
        harmonic = np.sqrt(np.average(np.arange(1, nharm + 1) ** 2, weights=powers))
        return Evidence(log_sum(gains, (0, 2)), float(harmonic))
