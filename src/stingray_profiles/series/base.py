"""The base class `Series`, which defines what the score test needs from any kind of data."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from operator import is_
from typing import Any, ClassVar, NamedTuple, Protocol, Self
from weakref import WeakValueDictionary

import numpy as np

from .._base import Array, Mapper, T
from ..kernels.direct import fourier_series
from ..kernels.groups import covariance
from ..kernels.jit import NO_DRIFT
from ..kernels.nufft import shift
from ..kernels.times import absolute_sum
from ..stats.score import Powers, fit_harmonics, harmonic_powers
from ..stats.thresholds import MOST_EMPTY_HARMONICS
from .points import Points
from .transform import PIECE, direct_cost, fold_directly
from .trial import Template, Tile, Trial, harmonics_below

# Powers must be accurate to 1e-3 + 1e-5 × power, which at worst allows an error of 1e-4 in their square root.
AMPLITUDE_ERROR = 1e-4
WINDOW_ERROR = 1e-9
ROUGH_ERROR = 0.3  # A screen allows for an error of this size in sqrt(Z²).
# A screen ignores the covariance that the spectral window causes at frequencies above this many times `edges_reach`. A
# peak of sqrt(Z²) = 10 then has an rms error of `ROUGH_ERROR` at the lowest frequency, and less at all the others.
CLEAR_OF_EDGES = 10.0
# When the H-test chooses the number of harmonics of a pulse, it charges each 4 and noise gives each 2. The power of
# each is capped at this value, or at half of it above the Nyquist frequency, where coincidences are likelier.
_MOST_CREDIT = 4.0 + 2 * MOST_EMPTY_HARMONICS
_POINTS_FOR_A_RATE = 32  # This many points give the photon rate to 20 %, and `live` to 3 %.

# This function takes a template, and returns the harmonics of the spectral window at a tile's frequencies and a bound
# on their error.
TileWindow = Callable[[Template], tuple[Array, Array | float]]


class Effort(NamedTuple):
    """The computing costs of one kind of data, which are used to size tiles and to choose tolerances."""

    fold: float  # nanoseconds to fold one point at one trial
    transforms: int  # Each harmonic needs this many transforms if the spectral window is corrected for.
    tile: int  # A tile may hold this many sums or bins.
    margin: float  # Uneven sampling may amplify the errors of a transform by this factor.


class Cells(NamedTuple):
    """The data binned into short intervals of time (cells), each with a time, a sampling weight and a summed score."""

    time: Array
    window: Array  # sums to 1
    sums: Array


class Wave(Protocol):
    """A model of the data as a function of time. Its value times a point's sampling weight is the predicted score."""

    def __call__(self, time: Array) -> Array: ...

    @property
    def variance(self) -> float: ...


@dataclass(frozen=True)
class Pulse:
    """A pulse shape, given as a Fourier series in a trial's phase and scaled like a `Wave`."""

    trial: Trial
    coefficients: Array

    @property
    def nharm(self) -> int:
        return self.coefficients.size - 1

    def cycle(self, time: Array) -> Array:
        """Return the number of the cycle that each time lies in.

        The boundaries between cycles lie half a turn from the pulse's strongest feature, so that it is not split.
        """
        phase = np.arange(8 * self.nharm) / (8 * self.nharm)
        shape = fourier_series(phase, 1.0, NO_DRIFT, self.coefficients)
        return np.rint(self.trial.cycles(time) - phase[np.abs(shape - shape.mean()).argmax()])

    @property
    def variance(self) -> float:
        return float(np.sum(np.abs(self.coefficients[1:]) ** 2) / 2)

    def __call__(self, time: Array) -> Array:
        return fourier_series(time, self.trial.frequency, self.trial.template.drift(time), self.coefficients)


@dataclass(frozen=True, kw_only=True)
class Series(ABC):
    """Data of any kind, reduced to sorted times and one "score" per point: a photon's weight, a bin's counts or y/σ².

    The power at a trial is computed from the Fourier sums of the scores. Under noise alone, the variances of the scores
    add up to `norm`. The sampling weights (the good time, the exposures or 1/σ², scaled to sum to 1) say how that
    variance is spread over time.
    """

    time: Array
    score: Array  # empty for unweighted photons
    gti: Array
    norm: float
    solve: bool = True  # If True, powers are corrected for the spectral window; otherwise even coverage is assumed.
    # This caches results that depend only on the sampling. Copies with other scores, such as the residuals of a fit,
    # share it.
    _shared: dict[object, Any] = field(default_factory=dict, repr=False, compare=False)

    effort: ClassVar[Effort]

    # The members below describe the sampling: how the noise is spread over time, and so over phase.

    @property
    @abstractmethod
    def _window_arrays(self) -> tuple[Array, ...]:
        """The arrays that define the sampling."""

    def cached_for_sampling(self, name: object, compute: Callable[[], T]) -> T:
        """Return the result of `compute`, which must depend on the sampling alone, and cache it under `name`."""
        if not all(map(is_, self._shared.setdefault(None, self._window_arrays), self._window_arrays)):
            object.__setattr__(self, "_shared", {None: self._window_arrays})
        if name not in self._shared:
            self._shared[name] = compute()
        return self._shared[name]

    def __getstate__(self) -> dict[str, Any]:
        return self.__dict__ | {"_shared": {}}

    @property
    @abstractmethod
    def noise_weights(self) -> Array:
        """The relative noise variance of each point, or an empty array if all are equal."""

    @property
    @abstractmethod
    def nyquist(self) -> float:
        """The Nyquist frequency of even sampling or of a CCD's frames, in Hz; infinite for any other times."""

    @abstractmethod
    def window_sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        """Return harmonics 0 … nharm of the spectral window at each frequency."""

    @abstractmethod
    def window_over(self, tile: Tile, nharm: int, mapper: Mapper) -> TileWindow:
        """Return a function that gives `window_sums` over a tile for any template, using fast transforms."""

    @abstractmethod
    def fold_window(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> Array | None:
        """Return the exposure of each phase bin at each frequency (rows), or None if it is uniform."""

    @abstractmethod
    def fold_variance(self, total: Array, exposure: Array, fold: Callable[[Array], Array]) -> tuple[Array, Array]:
        """Return the bin totals and the variances of profiles with these exposures.

        `fold` must bin any weights of the points in the same way as the profiles were binned.
        """

    @abstractmethod
    def in_cells(self, width: float, trial: Trial | None = None) -> Cells:
        """Return the mean-subtracted scores, summed in cells at most `width` seconds long.

        If a trial is given, the scores are first multiplied by exp(−2πi phase).
        """

    @abstractmethod
    def by_cycle(self, pulse: Pulse) -> tuple[Array, Array]:
        """Return the sum of score × pulse model in each cycle, and the sums that a steady pulse would give.

        For photons that cover many cycles, the second array holds equal shares and may differ in length from the first.
        """

    @property
    @abstractmethod
    def highest_resolved(self) -> float:
        """The Nyquist frequency, or half the mean sampling rate of an uneven light curve; it may be infinite."""

    @abstractmethod
    def window_matters_below(self) -> float:
        """Return the frequency, possibly infinite, above which a screen may ignore the spectral window's covariance."""

    @property
    def gaps_in_grid(self) -> int:
        """The number of gaps in an evenly sampled light curve, or 0 for any other data."""
        return 0

    @property
    def mean_matters_below(self) -> float:
        """The frequency above which spectral leakage of the mean changes sqrt(Z²) by less than `ROUGH_ERROR`."""
        return 0.0

    @property
    def window_bound(self) -> float:
        """A bound w, in Hz, such that harmonic k of the spectral window is below w/(kf) at a constant frequency f."""
        return np.inf

    # The members below describe the scatter of the data about a model, from which the noise can be estimated.

    @property
    @abstractmethod
    def chi2(self) -> float:
        """The χ² of the data against a constant, or 0 for photons, which have no measured values."""

    @property
    @abstractmethod
    def dof(self) -> int:
        """The number of degrees of freedom of `chi2`."""

    @abstractmethod
    def residuals(self, pulse: Wave) -> Array:
        """Return the scores with the pulse subtracted, or the unchanged weights for photons.

        The square of each value estimates the noise variance that its point adds to a Fourier sum.
        """

    @abstractmethod
    def white_variance(self) -> Array:
        """Return the variance of each point's score under white noise."""

    def local_variance(self, rows: slice = slice(None)) -> Array:
        """Return the variance of each point's score under white noise that follows the source's brightness."""
        return self.white_variance()[rows]

    @cached_property
    def real_time(self) -> Array:
        """The times of the data themselves, without the points that `without` may have added."""
        return self.time

    def during(self, start: float, stop: float, origin: float) -> Self:
        """Return the data between two times, with their own mean and with their times counted from `origin`."""
        rows = slice(np.searchsorted(self.time, start), np.searchsorted(self.time, stop, "right"))
        gti = self.gti.clip(start, stop)
        changes: dict[str, Any] = {"gti": gti[gti[:, 1] > gti[:, 0]]} | self._of_rows(rows, gti)
        changes |= {"time": self.time[rows] - origin, "gti": changes["gti"] - origin}
        return replace(self, **changes, _shared={})

    @abstractmethod
    def _of_rows(self, rows: slice, gti: Array) -> dict[str, Any]:
        """Return the fields that change if only some rows are kept, whose good time is `gti`, with empty intervals."""

    @abstractmethod
    def without(self, pulse: Wave, most_points: float = 2) -> Self:
        """Return the data with the pulse subtracted (prewhitening).

        For photons, the pulse is cancelled by artificial weighted events, at most about `most_points` per real photon.
        """

    @cached_property
    def total(self) -> float:
        return float(self.score.sum()) if self.score.size else float(self.time.size)

    @cached_property
    def peak_amplitude(self) -> float:
        """The largest possible value of sqrt(Z²₁), which sets how accurate a transform must be."""
        size = absolute_sum(self.score) if self.score.size else self.time.size
        return size * np.sqrt(2 / self.norm) if self.norm else 0.0

    @cached_property
    def live(self) -> float:
        """The effective exposure time, without gaps. On average, powers 1/live apart in frequency are independent."""
        stride = max(_POINTS_FOR_A_RATE, self.time.size // 2**14)
        starts = np.arange(0, self.time.size - stride, stride)
        length, span = self.time[starts + stride] - self.time[starts], float(self.time[-1] - self.time[0])
        if not starts.size or not length.all():
            return span
        weights = self.noise_weights[: starts[-1] + stride]
        share = np.add.reduceat(weights, starts) if weights.any() else np.ones(starts.size)
        return min(span, float(share.sum() ** 2 / np.sum(share**2 / length)))

    @property
    def group(self) -> Array:
        """The number of each point's group, counted from 0."""
        return np.zeros(self.time.size, int)

    @property
    def parts(self) -> tuple["Series", ...]:
        """The data split into one series for each group."""
        return (self,)

    @property
    def added_noise(self) -> float:
        """The part of `norm` that was added by subtracting pulses."""
        return 0.0

    def turned(self, score: Array, trial: Trial | None) -> Array:
        """Return the scores multiplied by exp(−2πi phase), or unchanged if there is no trial."""
        return score if trial is None else shift(self.time, score, -1, trial.frequency, trial.template.drift(self.time))

    @property
    def affordable_harmonics(self) -> int:
        """The number of harmonics that a fit may use while leaving most degrees of freedom to test it with."""
        return self.harmonics_up_to(64)

    def harmonics_up_to(self, most: int) -> int:
        """Return `most`, or fewer if that many harmonics would take over two fifths of the degrees of freedom."""
        return int(np.clip(self.time.size // 5, 1, most))

    def white_harmonics(self, trial: Trial) -> int:
        """Return how many harmonics below the Nyquist frequency a pulse has, assuming white noise."""
        most = harmonics_below(self.nyquist, trial.frequency, self.affordable_harmonics)
        return self.harmonics_needed(trial, 1, np.ones((most, 1)), np.ones(most, bool))

    def trials_in_a_piece(self, nharm: int) -> int:
        """Return how many trials can be summed directly between two checks for Ctrl-C."""
        return int(PIECE / (direct_cost(self.time.size, 3 * nharm) + 200 * nharm * len(self.gti)))

    @cached_property
    def scores(self) -> Points:
        """The scores as weighted points. Copies with the same scores share them, and so share their cached sums."""
        known = self.cached_for_sampling("scores", WeakValueDictionary[tuple[int, int], Points])
        return known.setdefault((id(self.time), id(self.score)), Points(self.time, self.score))

    def sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        """Return the Fourier sums of the scores for harmonics 0 … nharm (rows) of each frequency."""
        return self.scores.sums(frequency, template, nharm)

    def powers(self, frequency: Array, template: Template, nharm: int) -> Powers:
        """Return the power of each harmonic at each frequency, computed from direct sums."""
        return self.powers_of(self.sums(frequency, template, nharm), frequency, template)

    def powers_of(self, sums: Array, frequency: Array, template: Template) -> Powers:
        """Return the powers at these trials, given the harmonic sums of the scores there."""
        if not self.solve:
            return harmonic_powers(sums, None, self.norm)
        return self.powers_from(sums, [part.window_sums(frequency, template, 2 * len(sums) - 2) for part in self.parts])

    def powers_from(self, sums: Array, windows: Sequence[Array]) -> Powers:
        """Return the powers, given harmonics 0 … n of the scores and 0 … 2n of each part's spectral window."""
        return harmonic_powers(sums, windows[0], self.norm)

    def least_variance(self, trial: Trial, nharm: int) -> float:
        """Return the smallest ratio of any pulse's variance over the sampling to that with even phase coverage."""
        (window,), (means,) = self.pooled([part.window_sums(*trial.row, 2 * nharm) for part in self.parts], nharm)
        covariance(window, means, matrix := np.zeros((2 * nharm,) * 2))
        return 2 * float(np.linalg.eigvalsh(matrix)[0])

    def pooled(self, windows: Sequence[Array] | Array, nharm: int) -> tuple[Array, Array]:
        """Return the spectral window of all `parts` together, and the mean harmonics of each part, at each frequency.

        The means are weighted by the square root of the part's share of the variance.
        """
        each, share = np.asarray(windows), np.array([part.norm for part in self.parts], float)
        share /= share.sum() or 1.0
        means = (np.sqrt(share)[:, None, None] * each[:, 1 : nharm + 1]).transpose(2, 0, 1)
        return np.ascontiguousarray(np.einsum("g,gkf->fk", share, each)), np.ascontiguousarray(means).view(float)

    def fold(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> tuple[Array, Array | None]:
        """Return the score and the exposure (None if uniform) in each phase bin, with one row for each frequency."""
        score = fold_directly(self.time, self.score, frequency, template, nbin, mapper)
        return score, self.fold_window(frequency, template, nbin, mapper) if self.solve else None

    def fit(self, trial: Trial, nharm: int) -> Pulse:
        """Return the least-squares pulse with `nharm` harmonics at this trial."""
        sums, window = self.sums(*trial.row, nharm), self.window_sums(*trial.row, 2 * nharm)
        return Pulse(trial, fit_harmonics(sums[:, 0], window[:, 0]))

    def harmonics_needed(self, trial: Trial, known: int, levels: Array, counted: Array) -> int:
        """Return the number of harmonics that the H-test's rule chooses for a pulse.

        It is at least `known`, and at most the number of noise `levels`. Only the power in the `counted` harmonics is
        attributed to the pulse.
        """
        most = len(levels)
        powers = (self if self.solve else replace(self, solve=True)).powers(*trial.row, most)
        # A white noise level is estimated from the residuals of the fit with the most harmonics.
        if self.dof and not np.ptp(levels):
            left = (self.chi2 - powers.added.sum()) / max(self.dof - powers.rank[0], 1)
            levels = np.full(1, max(left, 1e-12 * self.chi2, 1e-30))
        is_mirrored = np.arange(1, most + 1)[:, None] * trial.frequency > self.nyquist
        added = np.minimum(powers.added / levels, _MOST_CREDIT / (1 + is_mirrored))
        added[~counted] = 2.0  # the mean power of noise
        added[:known] = _MOST_CREDIT
        return int(Powers(added, powers.rank).best()[1][0])

    def robust_powers(self, sums: Array, trial: Trial) -> Array:
        """Return the power of each harmonic in `sums`, with the noise at each phase estimated from these scores.

        The squared scores give the variance, as in the heteroscedasticity-consistent estimator of White (1980).
        """
        norm = float(np.sum(self.score**2))
        scatter = Points(self.time, self.score**2 / (norm or 1.0)).sums(*trial.row, 2 * len(sums) - 2)
        # Every phase is given some noise, or a model's ripples would be significant where no photon falls.
        scatter[0] += 0.05
        return harmonic_powers(sums, scatter / 1.05, 1.05 * norm).added[:, 0]
