"""The prior on the shape of a pulse or light curve: how its Fourier amplitudes fall with the harmonic number.

Every choice between periods compares marginal likelihoods under this prior, in which the harmonics are Gaussian
(MacKay 1992, Neural Comput. 4, 415). A period gains nothing by fitting the noise with high harmonics.
"""

from functools import cache

import numpy as np

from .._base import Array
from .thresholds import CLEAR_POWER, DECISIVE_ODDS, SHORTEST_BINARY

# Each row is a shape in which the variance of harmonic k goes as (knee² + k²)^−slope. The third column is the shape's
# prior probability. The last is the probability that a light curve which shows this shape is a binary of twice the
# period, with two similar minima.
_KNEE, _SLOPE, _PRIOR, _TWIN = np.array(
    [
        (0.0, 1.5, 0.40, 0.025),  # a sawtooth, as of Cepheids and RR Lyrae stars
        (0.0, 2.5, 0.30, 0.025),  # nearly a sinusoid
        (1.5, 3.0, 0.15, 0.025),  # a rounded sawtooth, or a broad eclipse
        (5.0, 4.0, 0.08, 0.25),  # an eclipse that lasts a fifth of the period
        (11.0, 4.0, 0.05, 0.25),  # an eclipse that lasts a tenth of the period
        (24.0, 4.0, 0.02, 0.25),  # an eclipse that lasts a twentieth of the period, or less
    ]
).T
LOG_PRIOR = np.log(_PRIOR)
# These are the log prior odds of a shape that nearly repeats three or more times in its period. They are low because
# the weak harmonics of such a fit are far more likely to have caught a second signal.
LOG_NEAR_REPEAT = np.log(1e-6)
# Where a shape nearly repeats, its repeats may differ by anything from a hundredth of their amplitude to all of it.
DIFFERENCES = np.geomspace(0.01, 1, 9)
# Spots put about this share of a binary's variance into an asymmetric shape. An RR Lyrae star has ten times as much.
_LOPSIDED = 0.01
# Contact binaries make up this share of the smooth light curves near this period in seconds, and fewer an e-fold to
# either side (compare Rucinski 2007, MNRAS 382, 393).
_CONTACT_BINARIES, _CONTACT_PERIOD = 0.1, 0.6 * 86400
SECOND_SIGNAL = 0.1  # the prior probability that a source with one signal has a second
_TWO_POLES = 0.01  # the chance that a pulsar shows two pulses that are nearly alike


def twin_prior(frequency: float) -> Array:
    """Return, for each shape, the prior probability that the true period is twice as long."""
    if frequency * SHORTEST_BINARY > 1:
        return np.full(_TWIN.size, _TWO_POLES)
    return np.maximum(_TWIN, _CONTACT_BINARIES * np.exp(-(np.log(frequency * _CONTACT_PERIOD / 2) ** 2) / 2))


def symmetry(harmonics: Array, power: float) -> float:
    """Return the factor on the odds of a binary, given the complex harmonics of one of its two minima and their Z².

    A binary's light curve is symmetric about its minima, whereas a pulsating star rises faster than it falls.
    """
    turns = np.exp(2j * np.pi * np.outer(np.arange(256) / 512, np.arange(1, harmonics.size + 1)))
    lopsided = np.min(np.sum((turns * harmonics).imag ** 2, axis=1)) / (np.sum(np.abs(harmonics) ** 2) + 1e-300)
    return float(max(np.exp(-max(lopsided - CLEAR_POWER / max(power, 1.0), 0.0) / _LOPSIDED), 1 / DECISIVE_ODDS))


def variances(harmonics: Array) -> Array:
    """Return the relative variance of these harmonics (columns) in each shape (rows)."""
    return (_KNEE[:, None] ** 2 + harmonics**2) ** -_SLOPE[:, None]


@cache
def unit_shapes(nharm: int) -> Array:
    """Return the share of a signal's variance that each of its first harmonics has, for each shape (rows)."""
    each = variances(np.arange(1, nharm + 1))
    return each / each.sum(axis=1, keepdims=True)
