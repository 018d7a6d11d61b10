"""This module measures a profile's harmonic amplitudes and pulsed fraction, and sets upper limits on the latter."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, NamedTuple

import astropy.units as u
import numpy as np

from .._base import Array, InputError, one_of, probability
from .._spelling import counted
from .._types import Numbers
from ..inputs.units import MAGNITUDES_IN_A_FRACTION, is_magnitude
from ..model.points import Points
from ..model.solve import Linear, covariance_of, fourier_fit
from ..stats.binning import binning_loss, sample_response
from ..stats.sensitivity import signal_limit

if TYPE_CHECKING:
    from astropy.table import QTable

    from .bins import Bins


class Estimate(NamedTuple):
    """A value and its standard error.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> value, error = sp.Estimate(0.2, 0.01)
    """

    value: Numbers
    error: Numbers

    def __float__(self) -> float:
        return float(self.value)

    def __repr__(self) -> str:
        value, error = (repr(each if np.ndim(each) else float(each)) for each in self)
        return f"Estimate(value={value}, error={error})"


def fourier_fits(bins: Bins, nharm: int) -> list[Linear]:
    """Return the least-squares fit of a Fourier series to the bins of each profile."""
    excess, mean, weight = bins.levels()
    spread = weight * bins.variance / np.where(bins.exposure > 0, bins.exposure, np.inf) ** 2
    white = np.divide(1, weight, out=np.full(weight.shape, np.inf), where=weight > 0)
    rows = zip(*(np.reshape(each, (-1, bins.nbin)) for each in (excess + mean, white, spread)), strict=True)
    points = (Points(bins.phase, value, own, np.zeros(bins.nbin, int), own, spread=ratio) for value, own, ratio in rows)
    return [fourier_fit(profile, bins.phase, nharm) for profile in points]


@dataclass(frozen=True)
class HarmonicFit:
    """The Fourier series that is fitted to a profile, corrected for the smoothing by its bins.

    The terms (mean, cos φ, sin φ, cos 2φ, …) lie along the last axis, and describe the pulse before it was binned.
    """

    terms: Array
    covariance: Array
    information: Array  # the Fisher information matrix of the harmonic terms, if there is no pulse

    @classmethod
    def of(cls, bins: Bins, nharm: int, of_source: bool = False) -> HarmonicFit:
        """Return the fit of the recorded pulse or, if `of_source`, of that before dead time and long samples."""
        k = np.arange(1, nharm + 1)
        kept = binning_loss(k, bins.nbin)
        if psi := bins.samples_per_bin:
            kept = kept * binning_loss(k, bins.nbin * psi)
        noise = bins.amplitude_noise(nharm)
        if of_source:
            # An overtone past the Nyquist frequency is corrected no further, since it may be mostly an alias.
            kept = kept * sample_response(np.minimum(k * bins.sample_cycles, max(bins.sample_cycles, 0.5)))
            if bins.live is not None and bins.noise is not None and (left := bins.noise.dead_time) is not None:
                bins, noise = replace(bins, exposure=bins.live), noise / left.first(nharm).level
        fits, gain = fourier_fits(bins, nharm), np.append(1, np.sqrt(kept).repeat(2))
        terms = np.reshape([np.append(fit.means, fit.terms[1:]) for fit in fits], (*bins.stack, -1)) / gain
        covariance = [covariance_of(fit.points, fit.white[:, :-1], fit.root) for fit in fits]
        covariance = np.reshape(covariance, (*terms.shape, -1)) / np.outer(gain, gain)
        gram = np.reshape([fit.gram[:-1, :-1] for fit in fits], covariance.shape) * np.outer(gain, gain)
        information = gram[..., 1:, 1:] - gram[..., 1:, :1] * gram[..., :1, 1:] / np.maximum(gram[..., :1, :1], 1e-300)
        if noise is not None:
            root = np.sqrt(np.append(1 if bins.noise is None else bins.noise.levels.level[0], noise.repeat(2)))
            covariance, information = (
                covariance * np.outer(root, root),
                information / np.outer(root, root)[1:, 1:],
            )
        return cls(terms, covariance, information)


def scale_of(definition: str) -> float:
    """Return the factor from the amplitude of a sinusoid to its pulsed fraction by this definition."""
    return 1.0 if one_of(definition, "definition", ("amplitude", "rms")) == "amplitude" else 0.5**0.5


def _require_measurable(bins: Bins, nharm: int) -> None:
    if np.any(bins.powers(nharm).rank < 2 * nharm):
        raise InputError(
            f"The filled bins cannot measure {counted(nharm, 'harmonic')}. Ask for fewer, or use more bins."
        )


def harmonics(bins: Bins, nharm: int) -> QTable:
    from astropy.table import QTable

    _require_measurable(bins, nharm)
    fit, shape = HarmonicFit.of(bins, nharm), bins.stack
    wave = fit.terms[..., 1::2] + 1j * fit.terms[..., 2::2]
    cos, sin = np.cos(np.angle(wave)), np.sin(np.angle(wave))
    own, cross = (np.diagonal(fit.covariance, offset, -2, -1) for offset in (0, 1))
    variance = cos**2 * own[..., 1::2] + sin**2 * own[..., 2::2] + 2 * cos * sin * cross[..., 1::2]
    return QTable(
        {
            "harmonic": np.arange(1, nharm + 1),
            "amplitude": np.moveaxis(np.abs(wave) * bins.scale, -1, 0) * bins.error_unit,
            "amplitude_err": np.moveaxis(np.sqrt(variance) * bins.scale, -1, 0) * bins.error_unit,
            "phase": np.moveaxis(np.angle(wave) / (2 * np.pi) % 1, -1, 0),
            "power": bins.powers(nharm).added.reshape(nharm, *shape),
        }
    )


def _reference(bins: Bins, mean: Array) -> Array:
    """Return the reference level by which amplitudes are divided to give a pulsed fraction."""
    if is_magnitude(bins.unit):
        return MAGNITUDES_IN_A_FRACTION * u.mag.to(bins.error_unit) / np.reshape(bins.scale, np.shape(bins.scale)[:-1])
    if np.any(mean * np.sqrt(bins.noise_weight().sum(axis=-1)) <= 3):
        raise InputError(
            "The mean level is not clearly above zero, so a pulsed fraction means nothing. "
            "Use harmonics() for amplitudes."
        )
    return mean


def pulsed_fraction(bins: Bins, nharm: int) -> Estimate:
    """Return the fractional amplitude of a pulse with `nharm` harmonics, without the bias of noise, and its error."""
    _require_measurable(bins, nharm)
    fit = HarmonicFit.of(bins, nharm, of_source=True)
    waves, mean = fit.terms[..., 1:], _reference(bins, fit.terms[..., 0])
    square = (waves**2).sum(axis=-1)
    bias = np.trace(fit.covariance[..., 1:, 1:], axis1=-2, axis2=-1)
    fraction = np.sqrt(np.maximum(square - bias, 0)) / mean
    direction = np.where(square[..., None] > 0, waves, 1.0)
    direction /= np.linalg.norm(direction, axis=-1, keepdims=True)
    by_mean = -fraction * (not is_magnitude(bins.unit))
    slope = np.concatenate([by_mean[..., None], direction], axis=-1)
    error = np.sqrt(np.einsum("...i,...ij,...j->...", slope, fit.covariance, slope)) / mean
    if bins.noise is not None and bins.noise.dead_time is not None:  # A measured dead time has its own error.
        error = np.hypot(error, fraction / (2 * np.sqrt(bins.noise.dead_time.independent[0])))
    return Estimate(fraction[()], error[()])


def upper_limit(bins: Bins, confidence: float, nharm: int) -> Numbers:
    """Return the upper limit on the fractional amplitude of the pulse at this confidence.

    It is found by inverting the noncentral χ² distribution (Groth 1975, ApJS 29, 285; Vaughan et al. 1994, ApJ 435,
    362).
    """
    _require_measurable(bins, nharm)
    fit = HarmonicFit.of(bins, nharm, of_source=True)
    value = np.einsum("...i,...ij,...j->...", fit.terms[..., 1:], fit.information, fit.terms[..., 1:])
    signal = signal_limit(value, np.full(bins.stack, 2 * nharm), probability(confidence, "confidence"))
    # The limit is set by the pulse to which the phase coverage is least sensitive, since that pulse needs the largest
    # amplitude to give this power.
    weakest = np.linalg.eigvalsh(fit.information)[..., 0]
    if np.any(weakest <= 0):
        raise InputError("The filled bins are too few to limit a pulse of any phase.")
    return (np.sqrt(signal / weakest) / _reference(bins, bins.levels()[1][..., 0]))[()]
