"""Folds and tests of parts of the data: `fold_by` and `best_window`."""

from dataclasses import replace
from typing import NamedTuple

import astropy.units as u
import numpy as np
from astropy.time import Time

from .._base import Array, InputError, collected_warnings, warn, whole_number
from .._parameters import with_test_parameters
from .._spelling import keyword
from .._types import Column, Data, GoodTime, Groups, Scalar, Times, Values, Weights
from ..inputs import Photons, prepare
from ..kernels.groups import covariance
from ..noise.pulse import PulseNoise
from ..noise.repetition import repeats
from ..noise.spectrum import WHITE, HarmonicLevels
from ..series.trial import Trial
from ..stats.distributions import chi2_logsf
from ..stats.result import Result
from ..stats.windows import logp_of_best
from ..timing.ephemeris import EphemerisLike
from .base import Profile, Sliced, folded_from
from .bins import Bins
from .folding import AS_PHASES, Phased
from .functions import class_for, judged
from .local_noise import measured_noise, noise_to_use, with_noise
from .slices import Slices, column_for, slices_of, stacked

# The edges of a range are chosen among this many steps. Finer ones add more trials than power.
_STEPS = 32
_MOST_HARMONICS = 100
_MOST_JUDGED = 8  # windows, each of which may need its noise measured
_TOO_FEW_PHASES = "The data cover too few phases to choose a range."
# A step needs this many points for its sums to be Gaussian.
_FEWEST_POINTS = 25


@with_test_parameters
def fold_by(
    data: Data,
    ephemeris: EphemerisLike,
    by: Column | Values = "time",
    bins: int | Times = 16,
    nbin: int = 32,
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
    """Fold slices of time, energy or any column into a stack of profiles, each with its own exposure and noise.

    Parameters
    ----------
    bins : int, array, Quantity or Time
        The edges of the slices, or their number. Slices of the orbit or of time are equally long, the latter at least
        a cycle; those of a column hold about equally many points. So there may be fewer.

    Returns
    -------
    Profile
        With `Profile.edges`. Its plot is the phaseogram, ``profile[0]`` is one slice, and its tests, pulsed fractions
        and upper limits are arrays. The last two are NaN for a slice that cannot measure them.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> times = rng.uniform(0, 1000, 40_000)
    >>> times = times[rng.uniform(0, 2, times.size) < 1 + times / 1000 * np.cos(2 * np.pi * times)]
    >>> sp.fold_by(times, 1.0, bins=[0, 400, 1000]).pulsed_fraction().value.round(1)
    array([0.2, 0.7])
    """
    dataset = prepare(
        data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise, by=column_for(by, data)
    )
    return sliced_profile(Phased.of(dataset, ephemeris), by, bins, nbin, exposure, dead_time)


def sliced_profile(
    phased: Phased, by: Column | Values, bins: int | Times, nbin: int, exposure: bool, dead_time: Scalar | None = None
) -> Profile:
    """Return the stack of profiles of `fold_by`."""
    slices = slices_of(phased, by, bins)
    # The events of every energy band cause the dead time of each.
    shares_dead_time = isinstance(phased.data, Photons) and phased.data.by is not None
    own_dead_time = None if shares_dead_time and dead_time else dead_time
    with collected_warnings() as said:
        rows = [with_noise(part.bins(nbin, exposure), part, own_dead_time) if part else None for part in slices.parts()]
        whole = with_noise(phased.bins(nbin, exposure), phased, dead_time) if shares_dead_time else None
    if whole is not None:
        rows = [row and _with_dead_time_of(whole, row) for row in rows]
    for message in said[:1]:  # the others differ only in their figures
        warn(message)
    return folded_from(class_for(stack := stacked(rows)), stack, slices.phased, Sliced(slices.name, slices.shown))


def _with_dead_time_of(whole: Bins, band: Bins) -> Bins:
    """Return the fold of some of the events with the live time that all of them leave."""
    if whole.live is None or whole.noise is None or (left := whole.noise.dead_time) is None:
        return replace(band, live=None, noise=band.noise and replace(band.noise, dead_time=None))
    # A band's own noise is lowered only by its share of the events.
    own = left._replace(level=1 - band.total.sum() / whole.total.sum() * (1 - left.level))
    live = band.exposure * whole.live / np.where(whole.exposure > 0, whole.exposure, 1.0)
    return replace(band, live=live, noise=replace(band.noise or PulseNoise(WHITE, 1.0), dead_time=own))


class Window(NamedTuple):
    """A range of energy, time or another column with both its ends, and the test of the data in it.

    Examples
    --------
    >>> import stingray_profiles as sp
    >>> low, high, result = sp.Window(2.0, 10.0, sp.Result(40.0, -12.0))
    """

    low: u.Quantity | Time
    high: u.Quantity | Time
    result: Result


@with_test_parameters
def best_window(
    data: Data,
    ephemeris: EphemerisLike,
    by: Column | Values = "energy",
    n: int = 2,
    *,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    exposure: bool = True,
    noise: str | None = None,
) -> Window:
    """Return the range of energy or time in which Z²ₙ is highest, with a p-value that allows for the choice.

    Parameters
    ----------
    by : str or array
        What to choose a range of: "energy", "time", "orbital_phase", the name of another column, or a value for each
        point. The data are cut into up to 32 slices of it, and every run of those is tried.
    n : int
        The number of harmonics.
    noise : str, optional
        By default the range is judged against the noise that it shows, and its pulse must be seen in more than two
        cycles. A white model ("poisson", "stated" or "scatter") is taken as it is.

    Returns
    -------
    Window
        Its result is for one ephemeris. If that came from a search of these data, allow for its trials too.

    Examples
    --------
    >>> import numpy as np
    >>> import stingray_profiles as sp
    >>> rng = np.random.default_rng(0)
    >>> times, energy = rng.uniform(0, 1000, 20_000), rng.uniform(1, 10, 20_000)
    >>> kept = rng.uniform(0, 1.3, times.size) < 1 + 0.3 * (energy > 6) * np.cos(2 * np.pi * times)
    >>> low, high, result = sp.best_window(times[kept], 1.0, by=energy[kept])
    >>> print(f"{low:.0f} to {high:.0f}", result.sigma > 10)
    6 to 10 True
    """
    n = whole_number(n, "n", _MOST_HARMONICS)
    dataset = prepare(
        data, gti=gti, weights=weights, flux=flux, error=error, groups=groups, noise=noise, by=column_for(by)
    )
    steps = int(np.clip(min(dataset.counts, dataset.time.size) / _FEWEST_POINTS / n * 2, 1, _STEPS))
    slices = Slices.of(Phased.of(dataset, ephemeris, n), steps)
    filled = [(number, part) for number, part in enumerate(slices.parts()) if part is not None]
    scores, matrices = (np.array(each) for each in zip(*(_score(part, n, exposure) for _, part in filled), strict=True))
    first, stop = np.triu_indices(len(filled) + 1, 1)
    scores, matrices = (np.insert(np.cumsum(each, axis=0), 0, 0, axis=0) for each in (scores, matrices))
    score, variance = scores[stop] - scores[first], np.trace(matrices, axis1=1, axis2=2)
    power = np.einsum("wi,wij,wj->w", score, np.linalg.pinv(matrices[stop] - matrices[first], 1e-9, True), score)
    if not variance[-1] > 0:
        raise InputError(_TOO_FEW_PHASES)
    tried, is_open = list[tuple[Result, tuple[int, int], Phased]](), np.ones(power.size, bool)
    measured = not dataset.named_white
    # The highest may owe its power to a flare or to flicker. The windows clear of it then get their turn.
    while is_open.any() and len(tried) < _MOST_JUDGED:
        best = np.flatnonzero(is_open)[power[is_open].argmax()]
        if tried and chi2_logsf(power[best], 2 * n) >= min(each[0].logp for each in tried):
            break
        ends = filled[first[best]][0], filled[stop[best] - 1][0] + 1
        if (chosen := slices.part(*ends)) is None:
            raise InputError(_TOO_FEW_PHASES)
        beside = _noise_beside(slices, *ends, n) if measured else None
        tried.append((_test_of_window(chosen, n, exposure, beside), ends, chosen))
        # Noise that is there at other times too leaves the order of the windows as it is.
        is_shared = beside is not None and tried[-1][0].logp < 0
        is_open &= ((stop <= first[best]) | (first >= stop[best])) & (not is_shared)
    single, ends, chosen = min(tried, key=lambda each: each[0].logp)
    if not single.logp and single.value > 0:
        warn(
            f"No range has a pulse that is seen in more than two cycles, so p is 1. Name {keyword('noise')} to skip "
            "this check."
        )
    low, high = slices.shown[list(ends)]
    if (values := chosen.data.by) is not None:
        low, high = np.array([values.values.min(), values.values.max()]) * (values.unit or u.one)
    logp, white = (each and logp_of_best(each, 2 * n, np.diff(variance)) for each in (single.logp, single.logp_white))
    return Window(low, high, replace(single, logp=logp, logp_white=white))


def _test_of_window(phased: Phased, nharm: int, exposure: bool, beside: HarmonicLevels | None) -> Result:
    """Return Z² of one range, judged as a candidate is, and also against any noise `beside` the range."""
    noise = noise_to_use(phased, nharm)
    result = judged(phased, "z2n", nharm, exposure, [noise] + ([] if beside is None else [PulseNoise(beside)]))
    level = np.maximum(*((levels or WHITE).first(nharm).level for levels in (noise and noise.levels, beside)))
    is_white, power = result.logp_white is None, result.value / level.mean()
    if phased.data.named_white or repeats([phased.demodulated()], Trial(phased.frequency), [level], power, is_white):
        return result
    return replace(result, logp=0.0, logp_white=result.logp if is_white else result.logp_white)


def _noise_beside(slices: Slices, first: int, stop: int, nharm: int) -> HarmonicLevels | None:
    """Return the noise of the longer stretch before or after a range of time.

    The quieter half of that stretch counts most, since the other may hold a flare.
    """
    low, high = max((0, first), (stop, len(slices)), key=lambda each: each[1] - each[0])
    if slices.phased.data.by is not None or high - low <= stop - first:
        return None
    found = []
    for half in ((low, (low + high) // 2), ((low + high) // 2, high)):
        if (part := slices.part(*half)) is not None:
            if (noise := measured_noise(part, nharm)) is None or noise.as_stated > 0.5:
                return None
            found.append(noise.levels.first(nharm))
    if not found:
        return None
    level, independent, departs = np.swapaxes(found, 0, 1)
    return HarmonicLevels(1 / np.mean(1 / level, axis=0), independent.sum(axis=0), departs.any(axis=0))


def _score(part: Phased, nharm: int, exposure: bool) -> tuple[Array, Array]:
    """Return the score of (cos φ, sin φ, cos 2φ …) and its covariance, about each group's own mean in this slice."""
    score, matrix = np.zeros(2 * nharm), np.zeros((2 * nharm, 2 * nharm))
    for member in part.members:
        series = member.series(exposure)
        window = member.window(2 * nharm) if exposure or not isinstance(part.data, Photons) else None
        window = np.eye(2 * nharm + 1, 1, dtype=complex) if window is None else window
        own, mean = np.zeros_like(matrix), np.ascontiguousarray(window[1 : nharm + 1, 0])
        covariance(np.ascontiguousarray(window[:, 0]), mean.view(float)[None], own)
        score += (series.sums(*AS_PHASES, nharm)[1:, 0] - series.total * mean).view(float)
        matrix += series.norm * (own + np.tril(own, -1).T)
    return score, matrix
