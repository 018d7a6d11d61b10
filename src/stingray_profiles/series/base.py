"""What the score test needs of any kind of data."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from typing import ClassVar, NamedTuple, Self

import numpy as np

from .._base import Array, Mapper
from ..kernels.direct import direct_sums, fourier_series
from ..kernels.times import absolute_sum
from ..stats.score import Powers, fit_harmonics, harmonic_powers
from .transform import PIECE, direct_cost, fold_directly
from .trial import Template, Tile, Trial

# Powers must hold to 1e-3 + 1e-5 × power, which is an error of 1e-4 in their square root at worst.
AMPLITUDE_ERROR = 1e-4
WINDOW_ERROR = 1e-9

# From a template to the window's harmonics at a tile's frequencies, and a bound on their error.
TileWindow = Callable[[Template], tuple[Array, Array | float]]


class Effort(NamedTuple):
    """What a kind of data costs, for sizing tiles and choosing tolerances."""

    fold: float  # nanoseconds to fold one point at one trial
    transforms: int  # of the points, for each harmonic, where the window is allowed for
    tile: int  # sums or bins that a tile may hold
    margin: float  # how much an uneven window may amplify the errors of a transform


@dataclass(frozen=True)
class Pulse:
    """A Fourier series in a trial's phase, in units of score per window."""

    trial: Trial
    coefficients: Array

    @property
    def nharm(self) -> int:
        return self.coefficients.size - 1

    def __call__(self, time: Array) -> Array:
        return fourier_series(time, self.trial.frequency, self.trial.template.drift(time), self.coefficients)


@dataclass(frozen=True, kw_only=True)
class Series(ABC):
    """Scores at sorted times. Their variance under noise alone is `norm`, spread over time as the window is."""

    time: Array
    score: Array  # empty for unweighted photons
    gti: Array
    norm: float
    solve: bool = True  # False: assume that all phases are covered evenly

    effort: ClassVar[Effort]

    # The window: how the noise is spread over time, and so over phase.

    @property
    @abstractmethod
    def noise_weights(self) -> Array:
        """How the noise is shared among the points; empty if evenly."""

    @property
    @abstractmethod
    def nyquist(self) -> float:
        """Of even sampling; infinite for any other."""

    @abstractmethod
    def window_sums(self, frequency: Array, template: Template, nharm: int) -> Array:
        """Harmonics 0 … nharm of the window at each frequency."""

    @abstractmethod
    def window_over(self, tile: Tile, nharm: int, mapper: Mapper) -> TileWindow:
        """The same over a tile, by the fast path."""

    @abstractmethod
    def fold_window(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> Array | None:
        """The window in each bin at each frequency (rows); None if it is even."""

    @abstractmethod
    def fold_variance(self, total: Array, exposure: Array, fold: Callable[[Array], Array]) -> tuple[Array, Array]:
        """The totals and variances of profiles with these exposures; `fold` bins any weights as they were binned."""

    # The scatter: what the points themselves say of the noise.

    @property
    @abstractmethod
    def chi2(self) -> float:
        """Against a constant; 0 where there are no values to scatter."""

    @property
    @abstractmethod
    def dof(self) -> int:
        """Of `chi2`."""

    @abstractmethod
    def residuals(self, pulse: Pulse) -> Array:
        """What each point adds to the noise of a sum, once the pulse is known."""

    @abstractmethod
    def white_variance(self) -> Array:
        """The variance of each point's score under white noise."""

    @abstractmethod
    def powers_beside(self, pulse: Pulse, fraction: int, nharm: int) -> Array:
        """What harmonics of frequency/`fraction` add to the pulse, judged against the residuals' own scatter."""

    @abstractmethod
    def without(self, pulse: Pulse, most_points: float = 2) -> Self:
        """The same data with the pulse taken out, which may add up to `most_points` points for each one."""

    @cached_property
    def total(self) -> float:
        return float(self.score.sum()) if self.score.size else float(self.time.size)

    @cached_property
    def peak_amplitude(self) -> float:
        """The most that sqrt(Z²₁) could be, which sets how accurate a transform must be."""
        size = absolute_sum(self.score) if self.score.size else self.time.size
        return size * np.sqrt(2 / self.norm) if self.norm else 0.0

    @property
    def affordable_harmonics(self) -> int:
        """How many harmonics a fit may take and still leave most of the data to judge it by."""
        return int(np.clip(self.time.size // 5, 1, 64))

    def trials_in_a_piece(self, nharm: int) -> int:
        """How many trials of direct sums fit between two looks at Ctrl-C."""
        return int(PIECE / (direct_cost(self.time.size, 3 * nharm) + 200 * nharm * len(self.gti)))

    def sums(self, weight: Array, frequency: Array, template: Template, nharm: int) -> Array:
        """Harmonics 0 … nharm of any weights at these times."""
        return direct_sums(self.time, weight, frequency, template.drift(self.time), nharm)

    def powers(self, frequency: Array, template: Template, nharm: int) -> Powers:
        """The powers at each frequency, from direct sums."""
        window = self.window_sums(frequency, template, 2 * nharm) if self.solve else None
        return harmonic_powers(self.sums(self.score, frequency, template, nharm), window, self.norm)

    def fold(self, frequency: Array, template: Template, nbin: int, mapper: Mapper) -> tuple[Array, Array | None]:
        """The score and the window (None: even) in each bin, one frequency to a row."""
        score = fold_directly(self.time, self.score, frequency, template, nbin, mapper)
        return score, self.fold_window(frequency, template, nbin, mapper) if self.solve else None

    def fit(self, trial: Trial, nharm: int, choose: bool = False) -> Pulse:
        """The best-fitting pulse of `nharm` harmonics or, with `choose`, of as many as are worth it."""
        sums, window = self.sums(self.score, *trial.row, nharm), self.window_sums(*trial.row, 2 * nharm)
        if choose:
            powers = harmonic_powers(sums, window, self.norm)
            # H's rule, with the noise taken from what the fullest fit leaves.
            left = (self.chi2 - powers.added.sum()) / max(self.dof - powers.rank[0], 1) if self.dof else 1.0
            nharm = int(Powers(powers.added / max(left, 1e-12 * self.chi2, 1e-30), powers.rank).best()[1][0])
        return Pulse(trial, fit_harmonics(sums[: nharm + 1, 0], window[: 2 * nharm + 1, 0]))

    def powers_against(self, scatter: "Series", trial: Trial, nharm: int) -> Array:
        """The harmonics' powers at one trial, with the noise at each phase taken from the scores of `scatter`."""
        sums = self.sums(self.score, *trial.row, nharm) - self.total * self.window_sums(*trial.row, nharm)
        return scatter.as_noise_of(sums, trial)

    def as_noise_of(self, sums: Array, trial: Trial) -> Array:
        """The powers of harmonic sums, were these scores their noise, phase by phase (White 1980)."""
        norm = float(np.sum(self.score**2))
        scatter = self.sums(self.score**2 / (norm or 1.0), *trial.row, 2 * len(sums) - 2)
        scatter[0] += 0.05  # some noise at every phase, or a model's ripples would count where no photon falls
        return harmonic_powers(sums, scatter / 1.05, 1.05 * norm).added[:, 0]
