"""The score test behind every statistic: Z² = vᵀΣ⁻¹v, and H and EF from the same parts.

Every kind of data is given as a `score` (photon weights, counts, or y/σ²), sampling weights called `window` that say
how the noise is spread over phase (good time, exposure, or 1/σ²), and `norm`, the score's total variance. v holds the
harmonic sums of the mean-subtracted score, and Σ is their covariance. EF stands for epoch folding.

This is Rao's (1948) score test. With even coverage it gives Z²ₙ (Buccheri et al. 1983, A&A 128, 245), H (de Jager,
Raubenheimer & Swanepoel 1989, A&A 221, 180) and EF (Leahy et al. 1983, ApJ 266, 160), and for profiles the forms of
Bachetti et al. (2021, ApJ 909, 33).
"""

from dataclasses import dataclass

import numpy as np
from scipy import fft

from .._base import Array, chunks, distinct
from ..kernels.whiten import best_harmonics, plain_powers, whitened_powers
from .distributions import chi2_logsf, h_logsf
from .result import Result

_IN_CACHE = 2**15  # bins
# This is added to the diagonal of a fit's normal equations, so that terms which the sampling cannot measure drop out.
_RIDGE = 1e-11


@dataclass(frozen=True)
class Powers:
    """The power that each harmonic (rows) adds to Z² at each trial (columns), and the degrees of freedom."""

    added: Array
    rank: Array
    least: Array | None = None  # roughly the least eigenvalue of Σ, where it was solved for

    def best(self) -> tuple[Array, Array]:
        """Return H and the number of harmonics that it chooses, at each trial."""
        return best_harmonics(self.added, self.rank)

    def sure(self) -> Array:
        """Return the best number of harmonics with a penalty of 8 for each, instead of the H-test's 4.

        Noise seldom adds that much. This number is meant for measuring a pulse, not for detecting one.
        """
        return best_harmonics(self.added / 2, self.rank)[1]

    def result(self, statistic: str, noise_dof: float | None, shape: tuple[int, ...] = ()) -> Result:
        """Return Z² ("z2n") or H ("h") with its p-value, in arrays of this `shape`."""
        rank = self.rank.reshape(shape)
        if statistic == "z2n":
            value = self.added.sum(axis=0).reshape(shape)
            return Result(value, chi2_logsf(value, rank, noise_dof), len(self.added), rank)
        value, nharm = (field.reshape(shape) for field in self.best())
        logp = h_logsf(value, rank // 2, noise_dof)
        if np.any(rank < 2):
            logp = np.where(rank < 2, chi2_logsf(value, rank, noise_dof), logp)
        return Result(value, logp, nharm.astype(int))


def harmonic_powers(sums: Array, window: Array | None, norm: Array | float) -> Powers:
    """Return the powers from harmonics 0 … n of the score and 0 … 2n of the spectral window (None: even coverage)."""
    sums, scale = np.ascontiguousarray(sums), _inverse(norm)
    if window is not None:
        added, rank, least = whitened_powers(sums, np.ascontiguousarray(window))
        added *= scale
        return Powers(added, rank, least)
    added = plain_powers(sums, 2.0)
    added *= scale
    return Powers(added, np.full(sums.shape[1], 2 * len(added)))


def binned_powers(score: Array, window: Array | None, norm: Array | float, nharm: int) -> Powers:
    """Return the powers of profiles (rows). The phase of the first bin does not affect them, so it is taken as 0."""
    sums = np.empty((nharm + 1, len(score)), complex)
    for rows in chunks(len(score), max(_IN_CACHE // score.shape[-1], 1)):
        sums[:, rows] = fft.rfft(score[rows], axis=-1)[:, : nharm + 1].T
    if window is None or not np.ptp(distinct(window), axis=-1).any():
        return harmonic_powers(sums, None, norm)
    harmonics = fft.fft(window, axis=-1)[:, : 2 * nharm + 1].T
    total = harmonics[0].real
    powers = harmonic_powers(sums, harmonics * _inverse(total), norm)
    return Powers(powers.added, np.where(total > 0, powers.rank, 0), powers.least)


def epoch_folding(score: Array, window: Array | None, norm: Array | float) -> tuple[Array, Array]:
    """Return χ² against a constant along the last axis, and its degrees of freedom. Unexposed bins are ignored."""
    window = np.ones(score.shape[-1]) if window is None else window
    share = window * _inverse(window.sum(axis=-1, keepdims=True))
    excess = score - share * score.sum(axis=-1, keepdims=True)
    value = (excess * excess * _inverse(share)).sum(axis=-1) * _inverse(norm)
    return value, np.broadcast_to(np.maximum(np.count_nonzero(share, axis=-1) - 1, 0), np.shape(value))


def coloured_epoch_folding(value: Array, added: Array, whitened: Array, higher_level: Array | float) -> Array:
    """Return the epoch-folding statistic `value`, corrected for noise that depends on frequency.

    EF is the sum of the powers of all the harmonics that the bins hold, so each can have its own noise level. `added`
    holds the powers of the first harmonics (rows), and `whitened` the same powers normalised by their noise. The
    remaining power is divided by `higher_level`.
    """
    return whitened.sum(axis=0) + np.maximum(value - added.sum(axis=0), 0.0) / higher_level


def separate_powers(sums: Array, window: Array, norm: float) -> Array:
    """Return the Z² of each harmonic when it is fitted alone, from one trial's sums as for `harmonic_powers`."""
    k = np.arange(1, sums.size)
    return harmonic_powers(sums[[0 * k, k]], window[[0 * k, k, 2 * k]], norm).added[0]


def fit_harmonics(sums: Array, window: Array) -> Array:
    """Return the least-squares c₀ … cₙ such that the score per sampling weight is the real part of Σ cₖ exp(ikφ)."""
    nharm = len(sums) - 1
    k = np.arange(-nharm, nharm + 1)
    lag = k[None, :] - k[:, None]
    gram = np.where(lag < 0, window[abs(lag)].conj(), window[abs(lag)])
    both = np.linalg.solve(gram + _RIDGE * np.eye(k.size), np.append(sums[:0:-1], sums.conj()))
    return both[nharm:] * np.where(k[nharm:] > 0, 2, 1)


def _inverse(value: Array | float) -> Array | float:
    """Return 1/value, or 0 where the value is not positive."""
    if isinstance(value, float):
        return 1 / value if value > 0 else 0.0
    return 1 / np.where(np.asarray(value) > 0, value, np.inf)
