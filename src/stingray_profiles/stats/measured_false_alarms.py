"""The false-alarm probability of a search's textbook powers, in noise whose level varies with frequency."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base import Array
from . import distributions as tails
from .false_alarms import FalseAlarmModel

_BISECTIONS = 40
_H_GRID = np.append(0, np.geomspace(1, 1e9, 200))


def _white_equivalent(power: Array, levels: Array) -> Array:
    """Return the Z² that is as unlikely in white noise as `power` is when the harmonics (rows) have these levels.

    The two have the same exponent in Chernoff's bound on their tails (1952, Ann. Math. Stat. 23, 493). For equal levels
    the result is the power over that level.
    """
    low, high = np.zeros(power.shape), 1 / levels.max(axis=0)
    for _ in range(_BISECTIONS):
        tilt = (low + high) / 2
        is_short = np.sum(2 * levels / (1 - tilt * levels), axis=0) < power
        low, high = np.where(is_short, tilt, low), np.where(is_short, high, tilt)
    exponent = low * power / 2 + np.log1p(-low * levels).sum(axis=0)
    excess = np.clip(exponent / len(levels), 1e-9, 700.0)
    above = -2 * len(levels) * special.lambertw(-np.exp(-1 - excess), -1).real
    return np.where(low > 0, np.maximum(above, power / levels.max(axis=0)), power / levels.mean(axis=0))


@dataclass(frozen=True)
class MeasuredFalseAlarms:
    """A search cut into ranges of frequency, each with its own noise and its share of the white-noise false alarms."""

    white: FalseAlarmModel
    share: Array  # the fraction of the trials in each range
    levels: Array  # the noise of each harmonic (rows) in each range (columns), relative to that which the powers assume
    independent: Array  # the number of powers whose mean is as precise as each range's levels

    def _logp(self, power: float) -> float:
        nharm, model = len(self.levels), self.white.of_known_noise
        if model.statistic == "h":
            # H exceeds a power mostly through one number of harmonics, whose chance is matched in white noise.
            counts = np.arange(1, nharm + 1)[:, None]
            each = [
                _white_equivalent(np.full(self.share.size, power + 4.0 * n), self.levels[: n + 1]) for n in range(nharm)
            ]
            surprise = -tails.chi2_logsf(np.array(each), 2 * counts).max(axis=0)
            white = np.interp(surprise, -tails.chi2_logsf(_H_GRID + 4 * (counts - 1), 2 * counts).max(axis=0), _H_GRID)
        else:
            white = _white_equivalent(np.full(self.share.size, power), self.levels)
        # The level's uncertainty acts on the power's excess over its mean.
        mean = 0.0 if model.statistic == "h" else 2.0 * nharm - 2
        white = np.minimum(white, mean + tails.over_noise(np.maximum(white - mean, 1e-9), 1.0, self.independent))
        expected = np.minimum(tails.log_expected(model.logp(np.maximum(white, 0.0), often=True)), 700.0)
        return float(tails.logp_of_any(special.logsumexp(expected, b=self.share)))

    def logp(self, power: ArrayLike) -> Array:
        """Return the log probability that the noise exceeds `power` anywhere in the search."""
        value = np.asarray(power, float)
        if value.size <= self.share.size:
            return np.vectorize(self._logp, otypes=[float])(value)
        knots = np.geomspace(max(value.min(), 1e-3), max(value.max(), 1.0), self.share.size)
        return np.interp(value, knots, self.logp(knots))

    def level(self, probability: float) -> float:
        """Return the power that has this false-alarm probability."""
        return tails.level_for(self.logp, np.log(probability))
