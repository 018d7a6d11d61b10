"""Profiles of counts."""

from typing import Self

import astropy.units as u
import numpy as np

from .._base import InputError, distinct, warn
from .._parameters import with_shared_parameters
from .._spelling import counted, keyword
from .._types import Column, Data, GoodTime, Groups, Meta, Scalar, Values, Weights
from ..inputs import Measurements, prepare
from ..inputs.units import in_unit, numbers, unit_of
from ..timing.ephemeris import EphemerisLike
from .base import Profile, folded_from
from .bins import CountBins, bin_values, per_bin
from .folding import Phased
from .local_noise import with_noise


class BinnedPoissonProfile(Profile):
    """A profile of photon counts.

    Parameters
    ----------
    counts : array or Quantity
        Photons, or the sum of their weights, in each bin. Bins that are NaN are left out.
    exposure : array or Quantity, optional
        The good time in each bin, in seconds if bare. Only its shape matters to the tests.
    variance : array, optional
        For weighted photons, the sum of the squared weights in each bin.
    ephemeris : Ephemeris, frequency or period, optional
        The rotation that the data were folded at.
    meta : dict, optional
        Anything else that should be kept and saved with the profile.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> profile = sp.BinnedPoissonProfile([200, 100, 200, 100], exposure=[20, 10, 20, 10])
    >>> profile.rate
    <Quantity [10., 10., 10., 10.] ct / s>
    >>> profile.ef().value
    0.0
    """

    def __init__(
        self,
        counts: Values,
        *,
        exposure: Values | None = None,
        variance: Values | None = None,
        ephemeris: EphemerisLike | None = None,
        meta: Meta | None = None,
    ) -> None:
        if (unit := unit_of(counts)) not in (None, u.one, u.ct, u.ph):
            raise InputError(f"Counts cannot have the unit '{unit}'. For a flux, use GaussianProfile.")
        total = np.array(bin_values(numbers(counts, "counts"), "counts"))
        spread = total if variance is None else per_bin(numbers(variance, "variance"), total, "variance").copy()
        timed = exposure is not None and unit_of(exposure) != u.one
        seconds = in_unit(1.0 if exposure is None else exposure, u.s if timed else None, "exposure", "times")
        seconds = per_bin(seconds.copy(), total, "exposure")
        if not np.isfinite(total.sum() + (0 if spread is total else spread.sum()) + distinct(seconds).sum()):
            good = np.isfinite(total + spread + seconds)
            if not good.any():
                raise InputError("There are no data: every bin is NaN.")
            warn(f"Left out {np.sum(~good)} of {good.size} bins that hold NaN, infinite or masked values.")
            total, spread, seconds = (np.where(good, part, 0.0) for part in (total, spread, seconds))
        for name, part in (("counts" if variance is None else "variance", spread), ("exposure", seconds)):
            if distinct(part).min() < 0:
                raise InputError(f"The {name} cannot be negative, but are so in {counted(np.sum(part < 0), 'bin')}.")
        if distinct(seconds).min() == 0 and np.any(spread[seconds == 0]):
            raise InputError("Some bins have counts but an exposure of zero.")
        if variance is not None and np.any(total[spread == 0]):
            raise InputError("Some bins have counts but a variance of zero.")
        super().__init__(CountBins(total, spread, seconds, timed=timed), ephemeris, meta)

    @classmethod
    @with_shared_parameters
    def from_events(
        cls,
        data: Data,
        ephemeris: EphemerisLike,
        nbin: int = 64,
        *,
        gti: GoodTime | None = None,
        weights: Weights | None = None,
        flux: Column | None = None,
        error: Column | None = None,
        groups: Groups | None = None,
        exposure: bool = True,
        noise: str | None = None,
        dead_time: Scalar | None = None,
    ) -> Self:
        """Fold photons, with each bin's exposure from the good time.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> times = [0.1, 1.1, 2.2, 3.7]
        >>> sp.BinnedPoissonProfile.from_events(times, sp.Ephemeris(1, epoch=0), 2, gti=[[0, 4]]).rate
        <Quantity [1.5, 0.5] ct / s>
        """
        dataset = prepare(
            data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise, as_counts=True
        )
        if isinstance(dataset, Measurements):
            raise InputError(
                "These data are measurements, not whole counts without errors. Use GaussianProfile, or pass "
                f"{keyword('noise', 'poisson')} if they do count photons."
            )
        phased = Phased.of(dataset, ephemeris)
        return folded_from(cls, with_noise(phased.bins(nbin, exposure), phased, dead_time), phased)

    @classmethod
    @with_shared_parameters
    def from_lightcurve(
        cls,
        data: Data,
        ephemeris: EphemerisLike,
        nbin: int = 64,
        *,
        gti: GoodTime | None = None,
        weights: Weights | None = None,
        flux: Column | None = None,
        error: Column | None = None,
        groups: Groups | None = None,
        exposure: bool = True,
        noise: str | None = None,
        dead_time: Scalar | None = None,
    ) -> Self:
        """Fold a light curve of counts.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> curve = ([0.25, 0.75, 1.25, 1.75], [7, 1, 9, 3])
        >>> sp.BinnedPoissonProfile.from_lightcurve(curve, sp.Ephemeris(1, epoch=0), 2).counts
        <Quantity [16.,  4.] ct>
        """
        return cls.from_events(
            data,
            ephemeris,
            nbin,
            gti=gti,
            weights=weights,
            flux=flux,
            error=error,
            groups=groups,
            exposure=exposure,
            noise=noise,
            dead_time=dead_time,
        )

    @property
    def counts(self) -> u.Quantity:
        """The counts in each bin."""
        return self._bins.total * u.ct

    @property
    def exposure(self) -> u.Quantity:
        """The good time in each bin; without a unit if none was given."""
        return self._bins.columns()["exposure"]

    @property
    def rate(self) -> u.Quantity:
        """Counts per exposure; NaN in bins that have none."""
        return self._bins.columns()["rate"]

    def _fields(self) -> dict[str, str]:
        fields = super()._fields()
        del fields["unit"]
        return fields | {"counts": f"{self._bins.total.sum():.10g}"}
