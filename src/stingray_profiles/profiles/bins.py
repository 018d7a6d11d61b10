"""This module holds the sums in a profile's bins and the tests on them, which the two public profile classes wrap."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import KW_ONLY, dataclass, replace
from typing import Self

import astropy.units as u
import numpy as np

from .._base import MAX_HARMONICS, MAX_NBIN, Array, InputError, one_of, whole_number
from .._spelling import keyword
from .._types import Unit
from ..inputs.units import difference_unit
from ..noise.pulse import PulseNoise
from ..noise.spectrum import WHITE, HarmonicLevels
from ..stats.binning import drizzle_correction, drizzled_variance
from ..stats.counting import judge_counts, simulated
from ..stats.distributions import chi2_logsf
from ..stats.result import Result
from ..stats.score import Powers, binned_powers, coloured_epoch_folding, epoch_folding

# A test is specified by the statistic's name, its number of harmonics, and the normalisation.
Test = tuple[str, int, str]


@dataclass(frozen=True, eq=False)
class Bins(ABC):
    """The total, variance and exposure in each phase bin of one profile, or of a stack of profiles.

    All three arrays add when bins or profiles are merged. Without a pulse, the total is proportional to the exposure.
    """

    total: Array
    variance: Array
    exposure: Array
    unit: Unit = u.ct
    noise_dof: float | None = None
    samples_per_bin: float | None = None  # set only if the fold drizzled (shared each sample among bins)
    _: KW_ONLY
    noise: PulseNoise | None = None  # the noise that was measured near the harmonics
    each_noise: tuple[PulseNoise | None, ...] = ()  # replaces `noise` if each row of a stack has its own
    live: Array | None = None  # the `exposure` of each bin less its dead time, if there is any, up to a factor
    sample_cycles: float = 0.0  # the cycles over which each sample of a light curve averages the pulse

    @abstractmethod
    def noise_weight(self) -> Array:
        """Return the inverse variance of total/exposure in each bin if there is no pulse, or 0 for an empty bin."""

    @abstractmethod
    def columns(self) -> dict[str, u.Quantity]:
        """Return the per-bin columns that are shown to the user, by name."""

    @abstractmethod
    def as_printed(self) -> tuple[Array, Array]:
        """Return the bin values pᵢ and their variances σᵢ², as Bachetti et al. (2021) define them."""

    @abstractmethod
    def joined(self, other: Self) -> Self:
        """Return the bin-by-bin sum of the two profiles, without combining their measured noise."""

    @property
    def arrays(self) -> tuple[Array, Array, Array]:
        return self.total, self.variance, self.exposure

    def with_sums(self, total: Array, variance: Array, exposure: Array) -> Self:
        return replace(self, total=total, variance=variance, exposure=exposure, live=None)

    def mapped(self, change: Callable[[Array], Array]) -> Self:
        """Return the bins with each of their sums changed in the same way."""
        live = None if self.live is None else change(self.live)
        return replace(self.with_sums(*map(change, self.arrays)), live=live)

    @property
    def nbin(self) -> int:
        return self.total.shape[-1]

    @property
    def stack(self) -> tuple[int, ...]:
        """The shape of the stack of profiles, which is () for a single profile."""
        return self.total.shape[:-1]

    @property
    def phase(self) -> Array:
        return (np.arange(self.nbin) + 0.5) / self.nbin

    @property
    def error_unit(self) -> Unit:
        return difference_unit(self.unit)

    @property
    def most_harmonics(self) -> int:
        most = (self.nbin - 1) // 2
        return most if self.samples_per_bin is None else min(most, int(self.samples_per_bin * self.nbin / 2))

    @property
    def scale(self) -> Array | float:
        """The exposure by which a level (total/exposure) is multiplied to give counts or flux."""
        filled = np.maximum(np.count_nonzero(self.exposure, axis=-1), 1)
        return (self.exposure.sum(axis=-1) / filled)[..., None]

    def row(self, index: int) -> Self:
        """Return one row of a stack, with that row's own noise."""
        noise = self.each_noise[index] if self.each_noise else self.noise
        return replace(self.mapped(lambda part: part[index]), noise=noise, each_noise=())

    def summed(self) -> Self:
        """Return the sum of all the profiles of a stack, as one profile."""
        whole = replace(self.mapped(lambda part: part.reshape(-1, self.nbin).sum(axis=0)), each_noise=())
        rows = [self.row(index) for index in range(len(self.each_noise))]
        return replace(whole, noise=_noise_of_sum(rows)) if rows else whole

    def rebinned(self, nbin: int) -> Self:
        merged = self.mapped(lambda part: part.reshape(*self.stack, nbin, -1).sum(axis=-1))
        return replace(merged, samples_per_bin=self.samples_per_bin and self.samples_per_bin * self.nbin / nbin)

    def levels(self) -> tuple[Array, Array, Array]:
        """Return each bin's total/exposure minus the weighted mean, that mean, and the weights."""
        weight = self.noise_weight()
        level = self.total / np.where(self.exposure > 0, self.exposure, np.inf)
        mean = (weight * level).sum(axis=-1, keepdims=True) / np.maximum(weight.sum(axis=-1, keepdims=True), 1e-300)
        return level - mean, mean, weight

    def deviations(self) -> Array:
        """Return each bin's deviation from the mean, in standard errors."""
        excess, _, weight = self.levels()
        return excess * np.sqrt(weight)

    def scores(self) -> tuple[Array, Array, Array]:
        """Return the score, window and norm that the score tests take, with one profile in each row.

        The window holds each bin's weight, whose Fourier transform is the spectral window.
        """
        excess, _, weight = self.levels()
        weight = weight.reshape(-1, self.nbin)
        return weight * excess.reshape(weight.shape), weight, weight.sum(axis=-1)

    def harmonics_noise(self, nharm: int) -> Array | None:
        """Return the fraction of the noise variance that drizzling leaves in each harmonic, or None if not drizzled."""
        return None if self.samples_per_bin is None else drizzled_variance(self.nbin, self.samples_per_bin)[:nharm]

    def powers(self, nharm: int, normalization: str = "exact") -> Powers:
        if one_of(normalization, "normalization", ("exact", "paper")) == "paper":
            total, variance = (part.reshape(-1, self.nbin) for part in self.as_printed())
            powers = binned_powers(total, None, 2 * variance @ np.cos(2 * np.pi * self.phase) ** 2, nharm)
        else:
            powers = binned_powers(*self.scores(), nharm)
        kept = self.harmonics_noise(nharm)
        return powers if kept is None else Powers(powers.added / kept.reshape(nharm, -1), powers.rank)

    def fitting(self, nharm: int | None = None, name: str = "nmax", default: int = 20) -> int:
        """Return the number of harmonics to use, and raise an error if the bins cannot resolve that many.

        If `nharm` is None, the number is as many as the bins resolve, up to `default`.
        """
        most = self.most_harmonics
        nharm = max(min(default, most), 1) if nharm is None else whole_number(nharm, name, MAX_HARMONICS)
        if nharm > most:
            why = "2 × harmonics < nbin" if 2 * most + 2 >= self.nbin else "none past the samples' Nyquist frequency"
            raise InputError(
                f"Too many harmonics: {keyword(name, nharm)}, but these {self.nbin} bins hold {most} ({why})."
            )
        return nharm

    def test(self, statistic: str, nharm: int, normalization: str = "exact") -> Result:
        """Return the statistic, with a p-value that assumes the stated noise to be white and Gaussian."""
        if statistic != "ef":
            return self.powers(nharm, normalization).result(statistic, self.noise_dof, self.stack)
        value, dof = (each.reshape(self.stack) for each in epoch_folding(*self.scores()))
        dof = dof if self.samples_per_bin is None else dof * drizzle_correction(self.samples_per_bin)
        return Result(value, chi2_logsf(value, dof, self.noise_dof), dof=dof)

    def judge(self, test: Test, nsim: int | None, seed: int) -> Result:
        """Run `test`, and return its result with a p-value that allows for the measured noise and for few counts."""
        if self.each_noise:
            rows = [self.row(index).judge(test, nsim, seed) for index in range(len(self.each_noise))]
            rows = [replace(row, logp_white=row.logp) if row.logp_white is None else row for row in rows]
            fields = zip(*(vars(row).values() for row in rows), strict=True)
            return Result(*(None if field[0] is None else np.array(field) for field in fields))
        white, noise = self._in_white_noise(test, nsim, seed), self.noise
        if noise is None or noise.as_stated == 1:
            return white
        if test[0] != "ef":
            logp = noise.logp(test[0], self.powers(*test[1:]).added, white.logp)
            return replace(white, logp=logp, logp_white=white.logp)
        added = binned_powers(*self.scores(), max(min(noise.levels.level.size, (self.nbin - 1) // 2), 1)).added
        value = coloured_epoch_folding(
            np.array([white.value]), added, noise.levels.whiten(added), noise.levels.level[-1]
        )
        # The bins also hold the noise of harmonics too high to be corrected, so H must be significant too.
        logp = max(chi2_logsf(value[0], white.dof), noise.logp("h", added, white.logp))
        return replace(white, logp=noise.averaged(white.logp, logp), logp_white=white.logp)

    def _in_white_noise(self, test: Test, nsim: int | None, seed: int) -> Result:
        return self.test(*test)

    def amplitude_noise(self, nharm: int) -> Array | None:
        """Return the variance of each harmonic's amplitude, relative to what the bins' own variances imply.

        The result is None if there is neither drizzling nor a measured noise, so that every ratio is 1.
        """
        kept = self.harmonics_noise(nharm)
        return kept if self.noise is None else self.noise.levels.first(nharm).level * (1.0 if kept is None else kept)

    def sure_harmonics(self) -> Array:
        """Return the number of harmonics that stand clearly above the noise."""
        powers = self.powers(self.fitting(None, "n"))
        added = powers.added if self.noise is None else self.noise.levels.whiten(powers.added)
        return Powers(added, powers.rank).sure().reshape(self.stack)

    def plus(self, other: Self) -> Self:
        """Return the sum with another profile that has the same phase bins, and combine their measured noise."""
        joined, both = self.joined(other), (self, other)
        if any(each.live is not None for each in both):
            joined = replace(joined, live=np.add(*(each.exposure if each.live is None else each.live for each in both)))
        weights = [each.noise_weight().sum() + 1e-300 for each in both]
        joined = replace(
            joined, sample_cycles=float(np.average([each.sample_cycles for each in both], weights=weights))
        )
        if not (self.each_noise or other.each_noise):
            return replace(joined, noise=_noise_of_sum(both))
        noises = (_noise_of_sum([each.row(index) for each in both]) for index in range(len(self.total)))
        return replace(joined, each_noise=tuple(noises))


def _noise_of_sum(parts: Sequence[Bins]) -> PulseNoise | None:
    """Return the noise of the sum of some profiles. Each adds its share of the variance, and of its uncertainty."""
    if not (noises := [part.noise for part in parts if part.noise is not None]):
        return None
    nharm, weight = (
        max(noise.levels.level.size for noise in noises),
        np.array([[part.noise_weight().sum()] for part in parts]),
    )
    weight /= weight.sum() or 1.0

    def combined(each: list[HarmonicLevels | None]) -> HarmonicLevels:
        level, independent, departs = np.array([(levels or WHITE).first(nharm) for levels in each]).swapaxes(0, 1)
        total = np.sum(weight * level, axis=0)
        return HarmonicLevels(
            total,
            total**2 / np.maximum(np.sum((weight * level) ** 2 / independent, axis=0), 1e-300),
            departs.any(axis=0),
        )

    is_dead = any(noise.dead_time for noise in noises)
    return PulseNoise(
        combined([part.noise.levels if part.noise else None for part in parts]),
        float(np.prod([noise.as_stated for noise in noises])),
        photons=sum(noise.photons for noise in noises),
        dead_time=combined([part.noise.dead_time if part.noise else None for part in parts]) if is_dead else None,
    )


@dataclass(frozen=True, eq=False)
class CountBins(Bins):
    timed: bool = False  # whether the exposure is in seconds

    def columns(self) -> dict[str, u.Quantity]:
        counts, exposure = self.total * u.ct, self.exposure * (u.s if self.timed else u.one)
        rate = counts / np.where(self.exposure > 0, exposure, np.nan)
        return {"counts": counts, "error": np.sqrt(self.variance) * u.ct, "exposure": exposure, "rate": rate}

    def noise_weight(self) -> Array:
        # The variance is pooled over the bins, since a bin's own variance would follow its random fluctuation.
        pooled = self.variance.sum(axis=-1, keepdims=True)
        return self.exposure * (self.exposure.sum(axis=-1, keepdims=True) / np.where(pooled > 0, pooled, np.inf))

    def scores(self) -> tuple[Array, Array, Array]:
        total, variance, exposure = (part.reshape(-1, self.nbin) for part in self.arrays)
        return total, exposure, variance.sum(axis=-1)

    def as_printed(self) -> tuple[Array, Array]:
        return self.total, np.broadcast_to(self.variance.mean(axis=-1, keepdims=True), self.total.shape)

    def _in_white_noise(self, test: Test, nsim: int | None, seed: int) -> Result:
        if nsim is not None:
            return self._simulated(test, nsim, seed)
        result = self.test(*test)
        # Weights of both signs cancel, so their total says nothing about the number of photons.
        if self.total.min() < 0:
            return result
        total = self.total.sum(axis=-1)
        variance = total if self.variance is self.total else self.variance.sum(axis=-1)
        exposure = self.exposure if test[2] == "exact" else None
        return judge_counts(result, exposure, total**2 / np.where(variance > 0, variance, np.inf), *test[:2])

    def _simulated(self, test: Test, nsim: int, seed: int) -> Result:
        if not np.array_equal(self.total, self.variance) or np.any(self.total % 1):
            raise InputError(
                f"{keyword('nsim')} needs whole counts. For weighted photons, use it in the unbinned z2n or htest."
            )
        counts, share = self.total.sum(axis=-1).astype(int), self.exposure / self.exposure.sum(-1, keepdims=True)

        def draw(rng: np.random.Generator, size: int) -> Array:
            noise = rng.multinomial(counts, share, size=(size, *counts.shape)).astype(float)
            return self.with_sums(noise, noise, np.broadcast_to(self.exposure, noise.shape)).test(*test).value

        return simulated(self.test(*test), draw, nsim, seed, batch=max(1, 2**20 // self.total.size))

    def joined(self, other: Self) -> Self:
        if self.timed != other.timed:
            raise InputError("Cannot add a profile with an exposure to one without.")
        return self.with_sums(*(ours + theirs for ours, theirs in zip(self.arrays, other.arrays, strict=True)))


@dataclass(frozen=True, eq=False)
class FluxBins(Bins):
    combine: str = "given"  # "mean" or "sum" for a fold

    def _values(self) -> tuple[Array, Array]:
        filled = self.exposure > 0
        divisor = np.where(filled, self.exposure if self.combine == "mean" else 1.0, np.nan)
        return self.total / divisor, np.where(filled, np.sqrt(self.variance) / divisor, np.inf)

    def columns(self) -> dict[str, u.Quantity]:
        flux, error = self._values()
        return {"flux": flux * self.unit, "error": error * self.error_unit}

    @property
    def scale(self) -> Array | float:
        return 1.0 if self.combine == "mean" else super().scale

    def noise_weight(self) -> Array:
        return self.exposure**2 / np.where(self.exposure > 0, self.variance, np.inf)

    def as_printed(self) -> tuple[Array, Array]:
        flux, error = self._values()
        return np.nan_to_num(flux - np.nanmean(flux, axis=-1, keepdims=True)), np.nan_to_num(error**2, posinf=0)

    def joined(self, other: Self) -> Self:
        if self.combine != other.combine:
            raise InputError(f"Cannot add profiles made in different ways: {self.combine!r} and {other.combine!r}.")
        if not np.isclose(self.samples_per_bin or 0, other.samples_per_bin or 0, rtol=0.01, atol=0):
            raise InputError("Cannot add profiles whose samples_per_bin differ: their bins are correlated differently.")
        if not other.unit.is_equivalent(self.unit):
            raise InputError(f"Cannot add profiles whose units differ: '{self.unit}' and '{other.unit}'.")
        factor = other.unit.to(self.unit)
        powers = (-1, -2, -2) if self.combine == "mean" else (1, 2, 0)
        sums = [a + b * factor**power for a, b, power in zip(self.arrays, other.arrays, powers, strict=True)]
        # The two baselines may differ, so a bin is dropped unless both profiles cover it fully.
        if self.combine == "given":
            whole = [each.exposure == each.exposure.max(axis=-1, keepdims=True) for each in (self, other)]
            sums = [part * (whole[0] & whole[1]) for part in sums]
        noise_dof = self.noise_dof and other.noise_dof and self.noise_dof + other.noise_dof
        return replace(self.with_sums(*sums), noise_dof=noise_dof)


def bin_values(values: Array, name: str) -> Array:
    """Check the shape of a profile's main array."""
    if values.size == 0:
        raise InputError(f"There are no data: the {name} array is empty.")
    whole_number(values.shape[-1] if values.ndim else 1, f"nbin (the length of the {name})", MAX_NBIN, least=2)
    return values


def per_bin(values: Array, like: Array, name: str) -> Array:
    """Broadcast one value, one for each bin, or one for each profile and bin, to the shape of the profile."""
    try:
        return np.broadcast_to(values, like.shape)
    except ValueError:
        raise InputError(
            f"The lengths differ: the {name} has shape {values.shape}, the profile {like.shape}."
        ) from None
