"""The prior on a light curve's shape: how its Fourier amplitudes fall with the harmonic."""

from functools import cache

import numpy as np

from .._base import Array

# Amplitudes go as (knee² + k²)^(−slope/2). Rows: knee, slope, prior probability.
_SINGLE = np.array(
    [
        (0.0, 1.5, 0.40),  # a sawtooth, as of Cepheids and RR Lyrae stars
        (0.0, 2.5, 0.30),  # nearly a sinusoid
        (1.5, 3.0, 0.15),  # a rounded sawtooth, or a broad eclipse
        (5.0, 4.0, 0.08),  # an eclipse that lasts a fifth of the period
        (11.0, 4.0, 0.05),  # a tenth
        (24.0, 4.0, 0.02),  # a twentieth, or less
    ]
)
# A binary shows each shape twice, and its odd harmonics hold only the difference between its minima.
_ODD, _BINARY = 0.15, 0.025  # their amplitudes against the even ones', and the prior probability

LOG_PRIOR = np.log(np.outer([1 - _BINARY, _BINARY], _SINGLE[:, 2])).ravel()


@cache
def shapes(nharm: int) -> Array:
    """For each shape (rows), the variance of the cosine and the sine of each harmonic, in a signal of unit variance."""
    k, (knee, slope, _) = np.arange(1, nharm + 1), _SINGLE.T[..., None]
    once, twice = ((knee**2 + each**2) ** -slope for each in (k, np.maximum(k / 2, 1)))
    both = np.vstack([once, twice * np.where(k % 2, _ODD**2, 1.0)])
    return (both / both.sum(axis=1, keepdims=True)).repeat(2, axis=1)
