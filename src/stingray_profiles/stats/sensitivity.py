"""The sensitivity of the statistics: what they can detect, and what a non-detection rules out."""

from functools import partial

import numpy as np
from numpy.typing import ArrayLike
from scipy import special

from .._base import MAX_HARMONICS, MAX_NBIN, Array, InputError, one_of, probability, whole_number
from .._spelling import as_given
from .._types import Numbers
from .binning import binning_loss
from .distributions import chi2_logsf, h_logsf, level_for, logp_with_trials


def _dof(statistic: str, nharm: int | None, nbin: int | None) -> int:
    if one_of(statistic, "statistic", ("z2n", "ef")) == "ef":
        return whole_number(nbin, "nbin", MAX_NBIN, least=2) - 1
    return 2 * whole_number(2 if nharm is None else nharm, "nharm", MAX_HARMONICS)


def detection_level(
    pvalue: float = 0.01,
    statistic: str = "z2n",
    *,
    nharm: int | None = None,
    nbin: int | None = None,
    ntrial: float = 1,
) -> float:
    """Return the value of a statistic that noise exceeds with probability `pvalue` in `ntrial` independent trials.

    For a search that you have run, use `Periodogram.false_alarm_level`, which counts the trials.

    Parameters
    ----------
    pvalue : float
        The false-alarm probability.
    statistic : {"z2n", "h", "ef"}
        The statistic.
    nharm : int, optional
        n for "z2n" (2), the most harmonics for "h" (20).
    nbin : int, optional
        The number of bins; needed for "ef".
    ntrial : float
        The number of independent trials.

    Returns
    -------
    float

    Examples
    --------
    >>> from stingray_profiles import stats
    >>> print(f"{stats.detection_level(0.01, 'z2n', nharm=2, ntrial=1000):.2f}")
    28.46
    """
    if one_of(statistic, "statistic", ("z2n", "h", "ef")) == "h":
        tail = partial(h_logsf, nmax=whole_number(20 if nharm is None else nharm, "nharm", MAX_HARMONICS))
    else:
        tail = partial(chi2_logsf, dof=_dof(statistic, nharm, nbin))
    return level_for(lambda z: logp_with_trials(tail(z), ntrial), np.log(probability(pvalue, "pvalue")))


def expected_power(
    amplitudes: ArrayLike,
    counts: float,
    statistic: str = "z2n",
    *,
    nharm: int | None = None,
    nbin: int | None = None,
) -> Numbers:
    """Return the mean value of a statistic for the rate 1 + Σ aₖ sin(kφ + φₖ), noise included.

    It is the signal (counts/2) Σ aₖ², less the binning loss, plus the degrees of freedom
    (Bachetti et al. 2021, ApJ 909, 33).

    Parameters
    ----------
    amplitudes : float or array
        Fractional amplitudes aₖ of harmonics 1, 2, … along the last axis.
    counts : float
        The number of photons; for measurements, Σ (mean flux / error)².
    statistic : {"z2n", "ef"}
        The statistic.
    nharm : int, optional
        n for "z2n" (2).
    nbin : int, optional
        The number of bins; leave it out for unbinned Z².

    Returns
    -------
    float or array

    Examples
    --------
    >>> from stingray_profiles import stats
    >>> print(f"{stats.expected_power(0.1, 10_000, nharm=1):.1f}")
    52.0
    """
    dof = _dof(statistic, nharm, nbin)
    if not np.all(np.asarray(counts) > 0):
        raise InputError(f"counts must be positive, not {as_given(counts)}.")
    if nbin is not None and dof >= nbin:
        raise InputError(f"{nbin} bins hold at most {(nbin - 1) // 2} harmonics, not {dof // 2}.")
    power = np.atleast_1d(np.asarray(amplitudes, float)) ** 2
    k = np.arange(1, power.shape[-1] + 1)
    # Epoch folding keeps even the harmonics past nbin/2, as aliases.
    kept = (1.0 if statistic == "ef" else 2 * k <= dof) * (1.0 if nbin is None else binning_loss(k, nbin))
    return counts / 2 * (power * kept).sum(axis=-1) + dof


def quality_factor(
    amplitudes: ArrayLike,
    counts: float = 1.0,
    statistic: str = "z2n",
    *,
    nharm: int | None = None,
    nbin: int | None = None,
    pvalue: float = 0.01,
    ntrial: float = 1,
) -> Numbers:
    """Return Leahy's Q = signal / (detection level − degrees of freedom). A detection is expected if Q ≥ 1.

    Q is from Leahy et al. (1983, ApJ 266, 160), as extended to Z²ₙ by Bachetti et al. (2021, ApJ 909, 33).

    Parameters
    ----------
    amplitudes : float or array
        The fractional amplitudes aₖ of the rate 1 + Σ aₖ sin(kφ + φₖ), with the harmonics along the last axis.
    counts : float
        The number of photons; for measurements, Σ (mean flux / error)². With the default, Q is per photon.
    statistic : {"z2n", "ef"}
        The statistic.
    nharm : int, optional
        The n of Z²ₙ; by default 2.
    nbin : int, optional
        The number of bins; leave it out for unbinned Z².
    pvalue : float
        The false-alarm probability of a detection.
    ntrial : float
        The number of independent trials.

    Returns
    -------
    float or array

    Examples
    --------
    >>> from stingray_profiles import stats
    >>> rayleigh = stats.quality_factor(0.1, 10_000, nharm=1)
    >>> print(f"{rayleigh / stats.quality_factor(0.1, 10_000, 'ef', nbin=32):.1f}")
    2.9
    """
    dof = _dof(statistic, nharm, nbin)
    signal = expected_power(amplitudes, counts, statistic, nharm=nharm, nbin=nbin) - dof
    return signal / (detection_level(pvalue, statistic, nharm=nharm, nbin=nbin, ntrial=ntrial) - dof)


def signal_limit(value: Array, dof: Array, confidence: float) -> Array:
    """Return the upper limit on the signal power: the one that exceeds `value` with probability `confidence`."""
    # Noise can fall so low that the classical limit is zero. No data can rule out a signal that adds
    # less than 1 to the mean power, so the limit stops there.
    weakest = special.chndtrix(1 - confidence, dof, 1.0)
    bright = value > 1e5  # Here SciPy's inverse fails, and the Gaussian approximation is accurate enough.
    limit = special.chndtrinc(np.where(bright, weakest, np.maximum(value, weakest)), dof, 1 - confidence)
    return np.where(bright, (np.sqrt(np.abs(value - dof + 1)) + special.ndtri(confidence)) ** 2, limit)
