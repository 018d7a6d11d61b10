"""Profiles of measurements with Gaussian errors."""

from dataclasses import replace
from typing import Self

import astropy.units as u
import numpy as np

from .._base import InputError, one_of, warn
from .._parameters import with_shared_parameters
from .._types import Column, Data, GoodTime, Groups, Meta, Values, Weights
from ..inputs import prepare
from ..inputs.units import in_unit, numbers, unit_of
from ..timing.ephemeris import EphemerisLike
from .base import Profile, folded_from
from .bins import FluxBins, bin_values, per_bin
from .folding import Phased
from .local_noise import with_noise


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
        The rotation that the data were folded at.
    meta : dict, optional
        Anything else that should be kept and saved with the profile.

    Examples
    --------
    >>> import astropy.units as u
    >>> import stingray_profiles as sp
    >>> sp.GaussianProfile([13, 10, 7, 10] * u.mJy, 1 * u.mJy)
    <GaussianProfile nbin=4, unit=mJy, H=18, nharm=1>
    """

    def __init__(
        self,
        flux: Values,
        error: Values,
        *,
        samples_per_bin: float | None = None,
        ephemeris: EphemerisLike | None = None,
        meta: Meta | None = None,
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
        sums = np.where(good, values, 0.0), np.where(good, errors**2, 0.0), good.astype(float)
        super().__init__(FluxBins(*sums, unit_of(flux) or u.one), ephemeris, meta)
        self.samples_per_bin = samples_per_bin

    @classmethod
    @with_shared_parameters
    def from_lightcurve(
        cls,
        data: Data,
        ephemeris: EphemerisLike,
        nbin: int = 64,
        combine: str = "mean",
        drizzle: bool = False,
        *,
        gti: GoodTime | None = None,
        weights: Weights | None = None,
        flux: Column | None = None,
        error: Column | None = None,
        groups: Groups | None = None,
        exposure: bool = True,
        noise: str | None = None,
    ) -> Self:
        """Fold measurements. Without errors, the noise comes from their scatter before folding.

        Parameters
        ----------
        exposure : bool
            This changes nothing here, since the errors of the bins already hold the coverage.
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
        dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise)
        one_of(combine, "combine", ("mean", "sum"))
        phased = Phased.of(dataset, ephemeris)
        return folded_from(cls, with_noise(phased.flux_bins(nbin, combine, drizzle), phased), phased)

    @property
    def flux(self) -> u.Quantity:
        """The flux in each bin; NaN in empty ones."""
        return self._bins.columns()["flux"]

    @property
    def samples_per_bin(self) -> float | None:
        """ψ, if the fold drizzled."""
        return self._bins.samples_per_bin

    @samples_per_bin.setter
    def samples_per_bin(self, psi: float | None) -> None:
        if psi is not None and not 0 < psi < np.inf:
            raise InputError(f"samples_per_bin must be positive and finite, not {psi}.")
        self._bins = replace(self._bins, samples_per_bin=None if psi is None else float(psi))
