"""The tail probabilities of χ² and H, computed as logarithms so that they stay accurate where p underflows.

`noise_dof` is the number of degrees of freedom from which the noise was estimated, signal included.
The statistic divided by `noise_dof` then follows a beta distribution (Schwarzenberg-Czerny 1998, MNRAS 301, 831);
None means that the noise is known.
"""

from collections.abc import Callable

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base import MAX_HARMONICS, Array, InputError, whole_number
from .._spelling import as_given
from .._types import Numbers

MEDIAN_SQUARE = float(special.chdtri(1, 0.5))  # the median of the square of a standard normal deviate
_UNDERFLOW = 1e-280
_ALMOST_ONE = 1 - 1e-15


def log_sum(logs: Array, axis: int | tuple[int, ...] | None = None) -> Array:
    """Return the log of the sum of exponentials. For small arrays, scipy's version takes ten times as long."""
    highest = logs.max(axis, keepdims=True)
    return np.log(np.exp(logs - highest).sum(axis)) + highest.squeeze(axis)


def chi2_logpdf(value: ArrayLike, dof: ArrayLike, noise_dof: float | None = None) -> Array:
    """Return the log probability density of χ² at `value`, or of its beta form if `noise_dof` is given."""
    half, a = np.asarray(value, float) / 2, np.asarray(dof, float) / 2
    if noise_dof is None:
        return special.xlogy(a - 1, half) - half - special.gammaln(a) - np.log(2)
    x, b = np.minimum(2 * half / noise_dof, _ALMOST_ONE), np.maximum(noise_dof / 2 - a, 1e-9)
    return special.xlogy(a - 1, x) + special.xlog1py(b - 1, -x) - special.betaln(a, b) - np.log(noise_dof)


def chi2_logsf(value: ArrayLike, dof: ArrayLike, noise_dof: float | None = None) -> Array:
    """Return the log probability that χ² exceeds `value`, or 0 where the degrees of freedom allow no test."""
    z, d = np.broadcast_arrays(np.maximum(np.asarray(value, float), 0.0), np.asarray(dof, float))
    testable = (d > 0) & (d < (noise_dof or np.inf))
    z, d = np.where(testable, z, 0.0).ravel(), np.where(testable, d, 1.0).ravel()
    if noise_dof is None:
        tail = special.gammaincc(d / 2, z / 2)
    else:
        z = np.minimum(z, _ALMOST_ONE * noise_dof)
        tail = special.betaincc(d / 2, np.maximum(noise_dof - d, 1e-9) / 2, z / noise_dof)
    logp = np.log(np.maximum(tail, _UNDERFLOW))
    far = tail < _UNDERFLOW
    if far.any():
        z, d = z[far], d[far]
        logp[far] = chi2_logpdf(z, d, noise_dof) + np.log(_tail_over_density(z, d / 2, noise_dof))
    return logp.reshape(testable.shape)


def _tail_over_density(z: Array, a: Array, noise_dof: float | None) -> Array:
    """Return the ratio of the tail probability to the density, far out in the tail.

    It uses the continued fractions of DLMF 8.9.2 and 8.17.22, which converge in a few terms there.
    """
    rest = np.zeros_like(z)
    if noise_dof is None:
        for j in range(20, 0, -1):
            rest = j * (j - a) / (z / 2 + 2 * j + 1 - a - rest)
        return z / (z / 2 + 1 - a - rest)
    b, y = noise_dof / 2 - a, 1 - z / noise_dof
    for j in range(20, -1, -1):
        rest = -(b + j) * (a + b + j) * y / ((b + 2 * j) * (b + 2 * j + 1)) / (1 + rest)
        if j:
            rest = j * (a - j) * y / ((b + 2 * j - 1) * (b + 2 * j)) / (1 + rest)
    return z * y / b / (1 + rest)


def h_logsf(h: ArrayLike, nmax: ArrayLike, noise_dof: float | None = None) -> Array:
    """Return the log probability that the H of noise exceeds `h`. `nmax` may differ between elements.

    The halved Z²ₘ are the arrival times of a Poisson process (with estimated noise: of uniform order
    statistics), and H exceeds h when one of them crosses a straight line. By the ballot theorem the
    first crossing comes after m arrivals with chance h / (h + 4m) × P(m arrivals by then). With known noise
    this equals the distribution of Kerr (2011, ApJ 732, 38).
    """
    level, most = np.maximum(np.asarray(h, float), 1e-300)[..., None], np.asarray(nmax)[..., None]
    m = np.arange(max(int(most.max()), 1))
    line = level + 4 * m
    if noise_dof is None:
        terms = (m - 1) * np.log(line / 2) + np.log(level / 2) - line / 2 - special.gammaln(m + 1)
    else:
        points, x = max(noise_dof / 2 - 1, 0.0), np.minimum(line / noise_dof, _ALMOST_ONE)
        left = np.maximum(points - m, 0.0)
        ways = -np.log1p(points) - special.betaln(m + 1, left + 1)
        terms = np.log(level / line) + ways + m * np.log(x) + left * np.log1p(-x)
        terms = np.where((m == 0) | (line < noise_dof), terms, -np.inf)
    terms = np.where((m < most) | (m == 0), terms, -np.inf)
    top = terms.max(axis=-1)
    return np.minimum(top + np.log(np.exp(terms - top[..., None]).sum(axis=-1)), 0.0)


def htest_logp(h: ArrayLike, nmax: int = 20) -> Numbers:
    """Return the natural log of the probability that noise gives an H of at least `h` in one trial.

    This is the distribution of H itself (Kerr 2011), which allows for the choice of harmonics.

    Parameters
    ----------
    h : float or array
        Values of H.
    nmax : int
        The most harmonics that H could choose.

    Returns
    -------
    float or array

    Examples
    --------
    >>> from stingray_profiles import stats
    >>> print(f"{stats.htest_logp(1000.0):.2f}")
    -457.67
    """
    if not np.all(np.isfinite(np.asarray(h, float))):
        raise InputError("H must be finite.")
    return h_logsf(h, whole_number(nmax, "nmax", MAX_HARMONICS))[()]


def h_log_densities(h: Array, nmax: int, noise_dof: float | None = None) -> Array:
    """Return the log probability density of H at `h`, split by the best number of harmonics (last axis)."""
    m = np.arange(1, nmax + 1)
    line = h[..., None] + 4 * (m - 1)
    # No higher harmonic may make up for its penalty. That is the same crossing problem, started from 4.
    later = np.append(np.log(-np.expm1(h_logsf(4.0, nmax - m)))[:-1], 0.0)
    density = chi2_logpdf(line, 2 * m, noise_dof) + np.log(h[..., None] / line) + later
    return np.where((m == 1) | (line < (noise_dof or np.inf)), density, -np.inf)


def h_as_chi2(nmax: int) -> tuple[float, float]:
    """Return the scale and degrees of freedom of the χ² that has the mean and variance of H.

    This is the approximation of Satterthwaite (1946), which is used for sums of H.
    """
    h = (np.arange(1000) + 0.5) * 0.06
    tail = np.exp(h_logsf(h, nmax)) * 0.06
    mean = tail.sum()
    scale = ((2 * h * tail).sum() - mean**2) / (2 * mean)
    return scale, mean / scale


def over_noise(power: Array | float, level: Array | float, independent: Array) -> Array:
    """Return the power divided by an estimated noise level, mapped back to χ² so that its p-values hold.

    If the level was estimated from K `independent` powers, the ratio follows an F distribution (Vaughan 2005, A&A 431,
    391). 2K log(1 + ratio/2K) has the same tail probability in χ² with two degrees of freedom.
    """
    twice = 2 * np.minimum(independent, 1e18)
    return twice * np.log1p(power / (twice * level))


def level_for(logp_of: Callable[[float], Numbers], logp: float) -> float:
    """Return the value at which the decreasing function `logp_of` reaches `logp`, or infinity if it never does."""
    from scipy.optimize import brentq

    high = 16.0
    while logp_of(high) > logp:
        high *= 2
        if high > 1e15:
            return np.inf
    return brentq(lambda value: logp_of(value) - logp, 0.0, high, xtol=1e-10)


def share_of_crossings(half_step: Array) -> Array:
    """Return the share of the trials that count as independent, if the statistic is a random walk from one to the next.

    `half_step` is half the rms change of the log likelihood ratio in one step. This is 2x² ν(2x), with the ν of
    Siegmund (1985) in the closed form of Siegmund & Yakir (2007).
    """
    x = np.maximum(half_step, 1e-9)
    return special.erf(x / np.sqrt(2)) * x / (x * special.ndtr(x) + np.exp(-x * x / 2) / np.sqrt(2 * np.pi))


def logp_of_any(log_expected: ArrayLike) -> Array:
    """Return log(1 − exp(−τ)) from log τ: the log probability of at least one event when τ are expected."""
    log_tau = np.asarray(log_expected, float)
    return np.where(log_tau < -36, log_tau, np.log(-np.expm1(-np.exp(np.clip(log_tau, -36, 10)))))


def log_expected(logp: ArrayLike) -> Array:
    """Return the log of the expected number of events, which inverts `logp_of_any`."""
    logp = np.asarray(logp, float)
    return np.where(logp < -36, logp, np.log(-np.log1p(-np.exp(np.clip(logp, -36, -1e-16)))))


def logp_with_trials(logp: ArrayLike, trials: ArrayLike) -> Array:
    """Return log(1 − (1 − p)ⁿ), the log false-alarm probability for n independent trials."""
    n = np.asarray(trials, float)
    if not np.all((n >= 1) & np.isfinite(n)):
        raise InputError(f"The number of trials must be finite and at least 1, not {as_given(trials)}.")
    return logp_of_any(log_expected(logp) + np.log(n))


def sigma_of(logp: ArrayLike) -> Array:
    """Return the one-sided Gaussian significance of a log p-value in sigmas, kept finite at p = 1."""
    return -special.ndtri_exp(np.minimum(logp, -1e-16))
