"""Profiles of measurements with Gaussian errors."""

from collections.abc import Mapping
from typing import Any, Self

import astropy.units as u
import numpy as np

from .._base import Array, InputError, one_of, warn
from ..inputs import prepare
from ..inputs.units import in_unit, numbers, unit_of
from ..stats.binning import drizzle_correction, drizzled_variance
from .base import Profile, bin_values, per_bin
from .folding import Phased


class GaussianProfile(Profile):
    """A profile of measurements with Gaussian errors.

    Parameters
    ----------
    flux : array or Quantity
        The value in each bin. Bins that are NaN are left out.
    error : float, array or Quantity
        One standard error, or one per bin; infinite for an empty bin. For a drizzled fold, the error
        that the bins would have had without drizzling, as PRESTO's ``Profile StdDev``.
    samples_per_bin : float, optional
        ψ = period / (nbin × sample time). Set it only if the fold drizzled.
    ephemeris : Ephemeris, frequency or period, optional
    meta : dict, optional

    Examples
    --------
    >>> import astropy.units as u
    >>> import stingray_profiles as sp
    >>> sp.GaussianProfile([13, 10, 7, 10] * u.mJy, 1 * u.mJy)
    <GaussianProfile nbin=4, unit=mJy, H=18, nharm=1>
    """

    samples_per_bin: float | None
    _combine: str  # "mean" or "sum" for a fold, "given" otherwise

    def __init__(
        self,
        flux: Any,
        error: Any,
        *,
        samples_per_bin: float | None = None,
        ephemeris: Any = None,
        meta: Mapping[str, Any] | None = None,
    ) -> None:
        values = bin_values(numbers(flux, "flux"), "flux")
        errors = per_bin(in_unit(error, unit_of(flux), "error", "flux"), values, "error")
        good = np.isfinite(values) & np.isfinite(errors)
        if not good.all():
            if not good.any():
                raise InputError("There are no data: every bin is NaN or has an infinite error.")
            if lost := np.sum(~good & (errors != np.inf)):
                warn(f"Left out {lost} of {good.size} bins that hold NaN, infinite or masked values.")
        if bad := np.count_nonzero(good & (errors <= 0)):
            raise InputError(f"Errors must be positive, but {bad} of {good.size} are zero or negative.")
        if samples_per_bin is not None and not 0 < samples_per_bin < np.inf:
            raise InputError(f"samples_per_bin must be positive and finite, not {samples_per_bin}.")
        self._unit, self._combine = unit_of(flux) or u.one, "given"
        self.samples_per_bin = None if samples_per_bin is None else float(samples_per_bin)
        self._fill(np.where(good, values, 0.0), np.where(good, errors**2, 0.0), good.astype(float), ephemeris, meta)

    @classmethod
    def from_lightcurve(
        cls,
        data: Any,
        ephemeris: Any,
        nbin: int = 64,
        combine: str = "mean",
        drizzle: bool = False,
        *,
        gti: Any = None,
        weights: Any = None,
        flux: Any = None,
        error: Any = None,
        exposure: bool = True,
        noise: str | None = None,
    ) -> Self:
        """Fold measurements. Without errors, the noise comes from their scatter before folding.

        Parameters
        ----------
        data, ephemeris, nbin, gti, weights, flux, error, exposure, noise
            As for `fold`. The errors already hold the coverage, so `exposure` changes nothing.
        combine : {"mean", "sum"}
            Inverse-variance means, or plain sums. The tests of a sum allow for the number of samples
            in each bin.
        drizzle : bool
            Spread each sample over the bins that it covers, as PRESTO does. Use it when a bin is only
            a few samples wide.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> curve = ([0.25, 0.75, 1.25, 1.75], [7.0, 1.0, 9.0, 3.0], 1.0)
        >>> sp.GaussianProfile.from_lightcurve(curve, sp.Ephemeris(1, epoch=0), 2).flux
        <Quantity [8., 2.]>
        """
        dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, noise=noise)
        if dataset.flux is None:
            raise InputError("These data are photons, with no flux. Use BinnedPoissonProfile.from_events.")
        one_of(combine, "combine", ("mean", "sum"))
        return cls._from_phased(Phased.of(dataset, ephemeris), nbin, combine, drizzle)

    @classmethod
    def _from_phased(cls, phased: Phased, nbin: int, combine: str = "mean", drizzle: bool = False) -> Self:
        self = cls.__new__(cls)
        (total, variance, exposure), self.samples_per_bin = phased.measured(nbin, combine, drizzle)
        self._unit, self._combine = phased.data.flux_unit or u.one, combine
        self._noise_dof = phased.data.noise_dof
        return self._fill(total, variance, exposure, phased.ephemeris, None)

    @property
    def flux(self) -> u.Quantity:
        """The flux in each bin; NaN in empty ones."""
        return self._columns()["flux"]

    def _values(self) -> tuple[Array, Array]:
        filled = self._exposure > 0
        divisor = np.where(filled, self._exposure if self._combine == "mean" else 1.0, np.nan)
        return self._total / divisor, np.where(filled, np.sqrt(self._variance) / divisor, np.inf)

    def _columns(self) -> dict[str, u.Quantity]:
        flux, error = self._values()
        return {"flux": flux * self._unit, "error": error * self._error_unit}

    @property
    def _scale(self) -> Array | float:
        return 1.0 if self._combine == "mean" else super()._scale

    @property
    def _most_harmonics(self) -> int:
        if self.samples_per_bin is None:
            return super()._most_harmonics
        return min(super()._most_harmonics, int(self.samples_per_bin * self.nbin / 2))

    def _noise_weight(self) -> Array:
        return self._exposure**2 / np.where(self._exposure > 0, self._variance, np.inf)

    def _harmonics_noise(self, nharm: int) -> Array | None:
        if self.samples_per_bin is None:
            return None
        return drizzled_variance(self.nbin, self.samples_per_bin)[:nharm]

    def _ef_dof(self, dof: Array) -> Array:
        return dof if self.samples_per_bin is None else dof * drizzle_correction(self.samples_per_bin)

    def _as_printed(self) -> tuple[Array, Array]:
        flux, error = self._values()
        return np.nan_to_num(flux - np.nanmean(flux, axis=-1, keepdims=True)), np.nan_to_num(error**2, posinf=0)

    def rebin(self, nbin: int) -> Self:
        merged = super().rebin(nbin)
        merged.samples_per_bin = self.samples_per_bin and self.samples_per_bin * self.nbin / merged.nbin
        return merged

    def _joined(self, other: Self) -> Self:
        if self._combine != other._combine:
            raise InputError(f"Cannot add profiles made in different ways: {self._combine!r} and {other._combine!r}.")
        if not np.isclose(self.samples_per_bin or 0, other.samples_per_bin or 0, rtol=0.01, atol=0):
            raise InputError("Cannot add profiles whose samples_per_bin differ: their noise is not alike.")
        if not other._unit.is_equivalent(self._unit):
            raise InputError(f"Cannot add profiles whose units differ: '{self._unit}' and '{other._unit}'.")
        factor = other._unit.to(self._unit)
        powers = (-1, -2, -2) if self._combine == "mean" else (1, 2, 0)
        sums = [a + b * factor**power for a, b, power in zip(self._arrays, other._arrays, powers, strict=True)]
        if self._combine == "given":  # the baselines may differ, so a bin that lacks one of them is no use
            whole = [p._exposure == p._exposure.max(axis=-1, keepdims=True) for p in (self, other)]
            sums = [part * (whole[0] & whole[1]) for part in sums]
        joined = self._with(*sums)
        joined._noise_dof = self._noise_dof and other._noise_dof and self._noise_dof + other._noise_dof
        return joined
