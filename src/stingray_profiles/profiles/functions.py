"""Fold or test data at one ephemeris."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from .._base import MAX_HARMONICS, Array, whole_number
from .._parameters import with_test_parameters
from .._types import Column, Data, GoodTime, Groups, Scalar, Weights
from ..inputs import prepare
from ..kernels.direct import direct_sums
from ..kernels.jit import NO_DRIFT
from ..noise.pulse import PulseNoise
from ..stats.counting import judge_counts, simulated
from ..stats.result import Result
from ..stats.score import Powers, harmonic_powers
from ..timing.ephemeris import Ephemeris, EphemerisLike
from .base import Profile, folded_from, made_of
from .bins import Bins, CountBins
from .folding import Phased
from .gaussian import GaussianProfile
from .local_noise import noise_to_use, with_noise
from .poisson import BinnedPoissonProfile


@with_test_parameters
def fold(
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
) -> Profile:
    """Fold data into the kind of profile that suits them.

    Returns
    -------
    BinnedPoissonProfile or GaussianProfile

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> times = np.random.default_rng(0).uniform(0, 1000, 5000)
    >>> sp.fold(times, 2.0, nbin=16)
    <BinnedPoissonProfile nbin=16, period=0.5 s, H=..., counts=5000>
    """
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise)
    return profile_of(Phased.of(dataset, ephemeris), nbin, exposure, dead_time)


def profile_of(phased: Phased, nbin: int, exposure: bool, dead_time: Scalar | None = None) -> Profile:
    """Fold into the class that suits the noise."""
    return folded_from(class_for(bins := with_noise(phased.bins(nbin, exposure), phased, dead_time)), bins, phased)


def class_for(bins: Bins) -> type[Profile]:
    return BinnedPoissonProfile if isinstance(bins, CountBins) else GaussianProfile


def profile_around(bins: Bins, ephemeris: Ephemeris | None = None) -> Profile:
    return made_of(class_for(bins), bins, ephemeris)


@with_test_parameters
def z2n(
    data: Data,
    ephemeris: EphemerisLike,
    n: int = 2,
    *,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
    nsim: int | None = None,
    seed: int = 0,
) -> Result:
    """Return the unbinned Z²ₙ test of photons or measurements.

    Parameters
    ----------
    n : int
        The number of harmonics. Choose it before you look; otherwise use `htest`.

    Returns
    -------
    Result
        For one trial. Its `dof` is below 2n where the sampling cannot measure every term.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> cycles = np.random.default_rng(0).integers(10_000, size=100)
    >>> print(f"{sp.z2n(cycles + 0.25, 1.0, n=1).value:.1f}")
    200.0
    """
    n = whole_number(n, "n", MAX_HARMONICS)
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise)
    return unbinned(Phased.of(dataset, ephemeris, n), "z2n", n, exposure, nsim, seed)


@with_test_parameters
def htest(
    data: Data,
    ephemeris: EphemerisLike,
    nmax: int = 20,
    *,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
    nsim: int | None = None,
    seed: int = 0,
) -> Result:
    """Return the unbinned H-test of photons or measurements.

    Parameters
    ----------
    nmax : int
        The most harmonics that the test may choose.

    Returns
    -------
    Result
        For one trial, with the best number of harmonics.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> times = rng.integers(10_000, size=200) + rng.normal(0, 0.1, 200)
    >>> result = sp.htest(times, 1.0)
    >>> result.nharm, bool(result.sigma > 10)
    (3, True)
    """
    nmax = whole_number(nmax, "nmax", MAX_HARMONICS)
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise)
    return unbinned(Phased.of(dataset, ephemeris, nmax), "h", nmax, exposure, nsim, seed)


def unbinned(
    phased: Phased, statistic: str, nharm: int, exposure: bool, nsim: int | None = None, seed: int = 0
) -> Result:
    """Return Z² or H of some folded data, with a p-value for the noise that they show."""
    return judged(phased, statistic, nharm, exposure, [noise_to_use(phased, nharm)], nsim, seed)


def judged(
    phased: Phased,
    statistic: str,
    nharm: int,
    exposure: bool,
    noises: Sequence[PulseNoise | None],
    nsim: int | None = None,
    seed: int = 0,
) -> Result:
    """Return Z² or H of some folded data, with the highest p-value that any of these `noises` gives."""
    series, data = phased.series(exposure), phased.data
    windows = [window for each in phased.members if exposure and (window := each.window(2 * nharm)) is not None]

    def powers_of(samples: list[tuple[Array, ...]]) -> Powers:
        sums = np.hstack([direct_sums(phase, score, np.ones(1), NO_DRIFT, nharm) for phase, score in samples])
        repeated = [window.repeat(len(samples), axis=1) for window in windows]
        return series.powers_from(sums, repeated) if windows else harmonic_powers(sums, None, series.norm)

    def draw(rng: np.random.Generator, size: int) -> Array:
        drawn = ([each.draw(rng, exposure) for each in phased.members] for _ in range(size))
        samples = [tuple(map(np.concatenate, zip(*parts, strict=True))) for parts in drawn]
        return powers_of(samples).result(statistic, data.noise_dof, (size,)).value

    white = (powers := powers_of([(series.time, series.score)])).result(statistic, data.noise_dof)
    if nsim is None or np.isinf(data.counts):
        white = judge_counts(white, phased.patchy_exposure(nharm) if exposure else None, data.counts, statistic, nharm)
    else:
        white = simulated(white, draw, nsim, seed, batch=int(np.clip(2**21 // series.time.size, 1, 4096)))
    if all(noise is None or noise.as_stated == 1 for noise in noises):
        return white
    logp = max(noise.logp(statistic, powers.added, white.logp) if noise else white.logp for noise in noises)
    return replace(white, logp=logp, logp_white=white.logp)
