"""The effects of binning and drizzling on a signal and on the noise."""

from functools import lru_cache

import numpy as np
from numpy.typing import ArrayLike

from .._base import Array, InputError
from .._spelling import as_given
from .._types import Numbers


def _positive(value: ArrayLike, name: str) -> Array:
    array = np.asarray(value, float)
    if not np.all((array > 0) & np.isfinite(array)):
        raise InputError(f"{name} must be positive and finite, not {as_given(value)}.")
    return array


def binning_loss(k: ArrayLike, nbin: ArrayLike) -> Numbers:
    """Return the fraction of harmonic `k`'s signal power that survives folding into `nbin` bins.

    Bins lower the signal and not the noise, so this corrects amplitudes, never a statistic. The formula is that of
    Bachetti et al. (2021, ApJ 909, 33).

    Parameters
    ----------
    k : int or array
        The harmonic.
    nbin : int or array
        The number of bins.

    Returns
    -------
    float or array
        sinc²(k/nbin).

    Examples
    --------
    >>> from stingray_profiles import stats
    >>> print(f"{stats.binning_loss(8, 16):.3f}")
    0.405
    """
    return np.sinc(np.asarray(k, float) / _positive(nbin, "nbin")) ** 2


def drizzle_correction(psi: ArrayLike) -> Numbers:
    """Return C(ψ) of Bachetti et al. (2021), the fraction of a profile's variance that drizzling leaves.

    Epoch folding of a drizzled profile has C × (nbin − 1) degrees of freedom. The fit holds to a few
    per cent from ψ = 0.5 upwards.

    Parameters
    ----------
    psi : float or array
        Samples per bin: period / (nbin × sample time).

    Returns
    -------
    float or array

    Examples
    --------
    >>> from stingray_profiles import stats
    >>> print(f"{stats.drizzle_correction(1.0):.3f}")
    0.654
    """
    return 0.96 * (1 + _positive(psi, "psi") ** -1.806) ** (-1 / 1.806)


def drizzle_noise(measured: Numbers, psi: ArrayLike) -> Numbers:
    """Return the true noise level of a drizzled profile, from the scatter measured between its bins.

    Parameters
    ----------
    measured : float, array or Quantity
        Standard deviation of the bins off the pulse.
    psi : float or array
        Samples per bin.

    Returns
    -------
    float, array or Quantity
        measured / sqrt(C(ψ)): the `error` to give `GaussianProfile` with ``samples_per_bin=psi``.

    Examples
    --------
    >>> from stingray_profiles import stats
    >>> print(f"{stats.drizzle_noise(10.0, 1.0):.2f}")
    12.37
    """
    return measured / np.sqrt(drizzle_correction(psi))


@lru_cache(maxsize=4)
def drizzled_variance(nbin: int, psi: float) -> Array:
    """Return the fraction S(k) of the noise variance that drizzling leaves in harmonics k = 1 … nbin/2.

    S(k) = Σₘ sinc²(u) sinc²(u/ψ) at u = k/nbin + m. It is computed from the Fourier dual of this sum, which is finite:
    the covariance of bins `lag` apart is the overlap of two triangles, one a bin wide and one a sample wide, that is, a
    fourth difference of |x|³/12.
    """
    width = 1 / min(psi, 1e4)
    lag = np.arange(int(width) + 2)
    stencil, offset = np.array([1.0, -2.0, 1.0]), np.array([-1.0, 0.0, 1.0])
    cubes = np.abs(lag[:, None, None] + offset[:, None] + width * offset) ** 3
    covariance = cubes @ stencil @ stencil / (12 * width**2)
    return np.fft.rfft(np.bincount(lag % nbin, covariance * np.where(lag > 0, 2, 1), nbin)).real[1:]


def sample_response(cycles: Array) -> Array:
    """Return the share of a sinusoid's power that is left in samples which each average over this many cycles."""
    return np.maximum(np.sinc(cycles) ** 2, 1e-12)
