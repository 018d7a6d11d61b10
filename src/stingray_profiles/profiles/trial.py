"""Fold or test data at one ephemeris."""

from typing import Any

import numpy as np

from .._base import MAX_HARMONICS, Array, whole_number
from ..inputs import prepare
from ..kernels.direct import direct_sums
from ..kernels.fold import fold_intervals
from ..kernels.intervals import interval_sums
from ..series.base import draw_times
from ..stats.counting import judge_counts, simulated
from ..stats.result import Result
from ..stats.score import harmonic_powers
from .base import Profile
from .folding import AS_PHASES, Phased
from .gaussian import GaussianProfile
from .poisson import BinnedPoissonProfile


def fold(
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
) -> Profile:
    """Fold data into the kind of profile that suits them.

    Parameters
    ----------
    data
        A Stingray ``EventList``, ``Lightcurve`` or ``StingrayTimeseries``; an astropy ``TimeSeries``,
        ``BinnedTimeSeries`` or table; event times (array, Quantity or ``Time``); or a tuple
        ``(time, flux)`` or ``(time, flux, error)``. Bare times are seconds.
    ephemeris : Ephemeris, frequency or period
        A bare number is a frequency in Hz.
    nbin : int
        The number of bins. Ten for each harmonic that you care about lose 3 % of its power.
    gti : array, optional
        Rows of (start, stop) in place of the data's own good time. What lies outside is left out.
    weights : array or str, optional
        A weight for each photon, or the name of their column.
    flux, error : str, optional
        Names of columns, where a table has several.
    exposure : bool
        Allow for how the good time covers the phases. False gives the textbook statistic.
    noise : {"poisson", "stated", "scatter"}, optional
        For measurements: they are counts; trust the errors; or scale the errors to the data's scatter.
        By default "poisson" for whole counts without errors, "stated" with errors, else "scatter".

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
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, noise=noise)
    return profile_of(Phased.of(dataset, ephemeris), nbin, exposure)


def profile_of(phased: Phased, nbin: int, exposure: bool) -> Profile:
    """Fold into the class that suits the noise."""
    if phased.data.noise == "poisson":
        return BinnedPoissonProfile._from_phased(phased, nbin, exposure)
    return GaussianProfile._from_phased(phased, nbin)


def z2n(
    data: Any,
    ephemeris: Any,
    n: int = 2,
    *,
    gti: Any = None,
    weights: Any = None,
    flux: Any = None,
    error: Any = None,
    exposure: bool = True,
    noise: str | None = None,
    nsim: int | None = None,
    seed: int = 0,
) -> Result:
    """The unbinned Z²ₙ test of photons or measurements.

    Parameters
    ----------
    data, ephemeris, gti, weights, flux, error, exposure, noise
        As for `fold`.
    n : int
        The number of harmonics. Choose it before you look; otherwise use `htest`.
    nsim, seed : int, optional
        As for `Profile.z2n`: a simulated p-value, for few photons.

    Returns
    -------
    Result
        For one trial. Its `dof` is below 2n where the sampling cannot measure every term.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> print(f"{sp.z2n(np.arange(100.0), 1.0, n=1).value:.1f}")
    200.0
    """
    n = whole_number(n, "n", MAX_HARMONICS)
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, noise=noise)
    return unbinned(Phased.of(dataset, ephemeris, n), "z2n", n, exposure, nsim, seed)


def htest(
    data: Any,
    ephemeris: Any,
    nmax: int = 20,
    *,
    gti: Any = None,
    weights: Any = None,
    flux: Any = None,
    error: Any = None,
    exposure: bool = True,
    noise: str | None = None,
    nsim: int | None = None,
    seed: int = 0,
) -> Result:
    """The unbinned H-test of photons or measurements.

    Parameters
    ----------
    data, ephemeris, gti, weights, flux, error, exposure, noise
        As for `fold`.
    nmax : int
        The most harmonics that the test may choose.
    nsim, seed : int, optional
        As for `Profile.z2n`: a simulated p-value, for few photons.

    Returns
    -------
    Result
        For one trial, with the best number of harmonics.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> times = np.arange(200) + np.random.default_rng(0).normal(0, 0.1, 200)
    >>> result = sp.htest(times, 1.0)
    >>> result.nharm, bool(result.sigma > 10)
    (3, True)
    """
    nmax = whole_number(nmax, "nmax", MAX_HARMONICS)
    dataset = prepare(data, gti=gti, weights=weights, flux=flux, error=error, noise=noise)
    return unbinned(Phased.of(dataset, ephemeris, nmax), "h", nmax, exposure, nsim, seed)


def unbinned(
    phased: Phased, statistic: str, nharm: int, exposure: bool, nsim: int | None = None, seed: int = 0
) -> Result:
    """Z² or H of phased data."""
    series, data, window = phased.series(exposure), phased.data, None
    timed = exposure and series.window is None and series.live > 0
    start, turn, length = phased.good_phases if timed else (np.zeros(1), np.ones(1), np.ones(1))
    if timed:
        window = interval_sums(start[None], turn[None], None, length, 2 * nharm)
    elif exposure and series.window is not None:
        window = series.window_sums(*AS_PHASES, 2 * nharm)

    def judge(samples: list[tuple[Array, Array]], shape: tuple[int, ...]) -> Result:
        sums = np.hstack([direct_sums(phase, score, *AS_PHASES, nharm) for phase, score in samples])
        windows = None if window is None else window.repeat(len(samples), axis=1)
        return harmonic_powers(sums, windows, series.norm).result(statistic, data.noise_dof, shape)

    def noise(rng: np.random.Generator) -> tuple[Array, Array]:
        if series.window is None:
            return draw_times(start, turn, length, rng, series.time.size), series.score
        return series.time, rng.multinomial(round(series.norm), series.window).astype(float)

    result = judge([(series.time, series.score)], ())
    if nsim is None or data.noise != "poisson":
        # Over many cycles, gaps cannot single out a phase.
        patchy = timed and np.abs(turn).sum() < 3 * turn.size and nharm <= 100
        seconds = fold_intervals(start[None], turn[None], length, max(512, 12 * nharm))[0] if patchy else None
        return judge_counts(result, seconds, data.counts, statistic, nharm)
    batch = int(np.clip(2**21 // series.time.size, 1, 4096))
    return simulated(
        result, lambda rng, size: judge([noise(rng) for _ in range(size)], (size,)).value, nsim, seed, batch
    )
