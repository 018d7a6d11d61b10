"""Profiles of counts."""

from collections.abc import Mapping
from typing import Any, Self

import astropy.units as u
import numpy as np

from .._base import Array, InputError, warn
from ..inputs import prepare
from ..inputs.units import in_unit, numbers, unit_of
from ..stats.counting import judge_counts, simulated
from ..stats.result import Result
from .base import Profile, bin_values, per_bin
from .folding import Phased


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
    meta : dict, optional

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> profile = sp.BinnedPoissonProfile([200, 100, 200, 100], exposure=[20, 10, 20, 10])
    >>> profile.rate
    <Quantity [10., 10., 10., 10.] ct / s>
    >>> profile.ef().value
    0.0
    """

    _timed: bool  # whether the exposure is in seconds
    _unit = u.ct

    def __init__(
        self,
        counts: Any,
        *,
        exposure: Any = None,
        variance: Any = None,
        ephemeris: Any = None,
        meta: Mapping[str, Any] | None = None,
    ) -> None:
        if unit_of(counts) not in (None, u.one, u.ct, u.ph):
            raise InputError(f"Counts cannot have the unit '{counts.unit}'. For a flux, use GaussianProfile.")
        total = np.array(bin_values(numbers(counts, "counts"), "counts"))
        spread = total if variance is None else per_bin(numbers(variance, "variance"), total, "variance").copy()
        self._timed = exposure is not None and unit_of(exposure) != u.one
        seconds = in_unit(1.0 if exposure is None else exposure, u.s if self._timed else None, "exposure", "times")
        seconds = per_bin(seconds.copy(), total, "exposure")
        if not np.isfinite(total.sum() + spread.sum() + seconds.sum()):
            good = np.isfinite(total + spread + seconds)
            if not good.any():
                raise InputError("There are no data: every bin is NaN.")
            warn(f"Left out {np.sum(~good)} of {good.size} bins that hold NaN, infinite or masked values.")
            total, spread, seconds = (np.where(good, part, 0.0) for part in (total, spread, seconds))
        for name, part in (("counts" if variance is None else "variance", spread), ("exposure", seconds)):
            if part.min() < 0:
                raise InputError(f"The {name} cannot be negative, but {np.sum(part < 0)} bin(s) are.")
        if seconds.min() == 0 and np.any(spread[seconds == 0]):
            raise InputError("Some bins have counts but an exposure of zero.")
        if variance is not None and np.any(total[spread == 0]):
            raise InputError("Some bins have counts but a variance of zero.")
        self._fill(total, spread, seconds, ephemeris, meta)

    @classmethod
    def from_events(
        cls,
        data: Any,
        ephemeris: Any,
        nbin: int = 64,
        *,
        gti: Any = None,
        weights: Any = None,
        flux: Any = None,
        error: Any = None,
        exposure: bool = True,
        noise: str | None = None,
    ) -> Self:
        """Fold photons, with each bin's exposure from the good time. The parameters are those of `fold`.

        Examples
        --------
        >>> import stingray_profiles as sp
        >>> times = [0.1, 1.1, 2.2, 3.7]
        >>> sp.BinnedPoissonProfile.from_events(times, sp.Ephemeris(1, epoch=0), 2, gti=[[0, 4]]).rate
        <Quantity [1.5, 0.5] ct / s>
        """
        dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, noise=noise)
        if dataset.noise != "poisson":
            raise InputError(
                "These data are measurements, not whole counts without errors. Use GaussianProfile, or "
                'pass noise="poisson" if they do count photons.'
            )
        return cls._from_phased(Phased.of(dataset, ephemeris), nbin, exposure)

    @classmethod
    def from_lightcurve(
        cls,
        data: Any,
        ephemeris: Any,
        nbin: int = 64,
        *,
        gti: Any = None,
        weights: Any = None,
        flux: Any = None,
        error: Any = None,
        exposure: bool = True,
        noise: str | None = None,
    ) -> Self:
        """Fold a light curve of counts. The parameters are those of `fold`.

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
            exposure=exposure,
            noise=noise,
        )

    @classmethod
    def _from_phased(cls, phased: Phased, nbin: int, exposure: bool) -> Self:
        self = cls.__new__(cls)
        data = phased.data  # uneven samples of unknown length have only their number for an exposure
        self._timed = data.flux is None or bool(data.resolution or data.cadence)
        return self._fill(*phased.counted(nbin, exposure), phased.ephemeris, None)

    @property
    def counts(self) -> u.Quantity:
        """The counts in each bin."""
        return self._total * u.ct

    @property
    def exposure(self) -> u.Quantity:
        """The good time in each bin; without a unit if none was given."""
        return self._exposure * (u.s if self._timed else u.one)

    @property
    def rate(self) -> u.Quantity:
        """Counts per exposure; NaN in bins that have none."""
        return self.counts / np.where(self._exposure > 0, self.exposure, np.nan)

    def _columns(self) -> dict[str, u.Quantity]:
        error = np.sqrt(self._variance) * u.ct
        return {"counts": self.counts, "error": error, "exposure": self.exposure, "rate": self.rate}

    def _noise_weight(self) -> Array:
        # The pooled variance, not each bin's own, which would rise and fall with the bin's luck.
        pooled = self._variance.sum(axis=-1, keepdims=True)
        return self._exposure * (self._exposure.sum(axis=-1, keepdims=True) / np.where(pooled > 0, pooled, np.inf))

    def _scores(self) -> tuple[Array, Array, Array]:
        total, variance, exposure = (part.reshape(-1, self.nbin) for part in self._arrays)
        return total, exposure, variance.sum(axis=-1)

    def _as_printed(self) -> tuple[Array, Array]:
        return self._total, np.broadcast_to(self._variance.mean(axis=-1, keepdims=True), self._total.shape)

    def _judge(self, test: tuple[str, int, str], nsim: int | None, seed: int) -> Result:
        if nsim is not None:
            return self._simulated(test, nsim, seed)
        result = self._test(*test)
        if self._total.min() < 0:  # weights of both signs cancel, and then say nothing of the photons
            return result
        total, variance = self._total.sum(axis=-1), self._variance.sum(axis=-1)
        exposure = self._exposure if test[2] == "exact" else None
        return judge_counts(result, exposure, total**2 / np.where(variance > 0, variance, np.inf), *test[:2])

    def _simulated(self, test: tuple[str, int, str], nsim: int, seed: int) -> Result:
        if not np.array_equal(self._total, self._variance) or np.any(self._total % 1):
            raise InputError("nsim= needs whole counts. For weighted photons, use it in the unbinned z2n or htest.")
        counts, share = (
            self._total.sum(axis=-1).astype(int),
            self._exposure / self._exposure.sum(-1, keepdims=True),
        )

        def draw(rng: np.random.Generator, size: int) -> Array:
            noise = rng.multinomial(counts, share, size=(size, *counts.shape)).astype(float)
            return self._with(noise, noise, np.broadcast_to(self._exposure, noise.shape))._test(*test).value

        return simulated(self._test(*test), draw, nsim, seed, batch=max(1, 2**20 // self._total.size))

    def _joined(self, other: Self) -> Self:
        if self._timed != other._timed:
            raise InputError("Cannot add a profile with an exposure to one without.")
        return self._with(*(ours + theirs for ours, theirs in zip(self._arrays, other._arrays, strict=True)))

    def _fields(self) -> dict[str, str]:
        fields = super()._fields()
        del fields["unit"]
        return fields | {"counts": f"{self._total.sum():.10g}"}
