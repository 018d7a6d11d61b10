"""What the loop knows of a signal, and what it asks of the data, whatever their kind."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any, NamedTuple, Protocol, Self

import numpy as np

from .._base import Array
from ..engine.grid import Grid
from ..engine.peaks import Peaks
from ..engine.plan import Plan
from ..engine.power import Engine
from ..engine.screen import Screen
from ..stats.false_alarms import FalseAlarmModel
from .refine import Peak
from .relations import Lines

# Returns the highest peaks of an engine over a grid. The name tells one pass from another in a checkpoint.
Scan = Callable[[Engine, str, Screen | None, Grid], Peaks]


class Significance(NamedTuple):
    """Log false-alarm probabilities, for the whole search."""

    logp: float  # against the noise that judges the candidates
    logp_white: float  # against white noise at the stated level


class Drift(NamedTuple):
    """How far a signal's frequency wanders."""

    share: float  # of the power, which a steady pulse misses for that reason
    offsets: tuple[float, float]  # Hz from the peak, between which the frequency spends nine tenths of its power
    rms_offset: float


class SignalModel(Protocol):
    """A fitted signal, as far as the loop needs to know it."""

    @property
    def lines(self) -> Lines:
        """The frequencies at which it has power."""

    @property
    def powers(self) -> Array:
        """The Z² of each of its harmonics."""

    @property
    def variance(self) -> float:
        """The signal's variance, in units that all the signals of one search share."""

    @property
    def drift(self) -> Drift | None:
        """How its frequency wanders; None if it keeps its phase."""


@dataclass(frozen=True)
class Rival:
    """One of the periods that a signal may have, or a peak that the signal causes."""

    peak: Peak
    log_odds: float  # against the signal's other rivals, up to a constant; −inf if it cannot be the true period
    significance: Significance | None = None  # of this peak by itself, once it is known
    covariance: Array | None = None  # of the trial's vector, once all the signals have been fitted
    model: Any = None  # its own fit, where that is kept to be weighed again beside later signals


@dataclass(frozen=True)
class Signal:
    """A fitted signal, with its rival periods."""

    nominee: Peak  # the peak at which the search found it
    model: Any  # a `SignalModel`, at the likeliest period
    rivals: tuple[Rival, ...]  # the first is the likeliest within the searched range, and is the signal's own row
    significance: Significance = Significance(0.0, 0.0)

    @property
    def peak(self) -> Peak:
        return self.rivals[0].peak

    @property
    def logp(self) -> float:
        return self.significance.logp


def ranked(plan: Plan, rivals: Sequence[Rival]) -> tuple[Rival, ...]:
    """Return the rivals in the searched range and then the others, each with the likeliest first."""
    return tuple(sorted(rivals, key=lambda each: (not is_searched(plan, each.peak.frequency), -each.log_odds)))


def is_searched(plan: Plan, frequency: float) -> bool:
    """Return whether a frequency lies in the searched range."""
    low, high = plan.grid.frequency.ends
    return bool(low <= frequency <= high)


def log_odds_of(rivals: Sequence[Rival]) -> Array:
    """Return the log odds of each rival."""
    return np.array([each.log_odds for each in rivals])


class Residuals(ABC):
    """The data less the signals found so far, with a description of the noise that is left."""

    plan: Plan

    @abstractmethod
    def nominees(self, threshold: float) -> Iterator[Sequence[Peak]]:
        """Yield the peaks whose log p may be at most `threshold`. Peaks that come together compete for one signal."""

    @abstractmethod
    def highest(self) -> Sequence[Peak]:
        """Return the nominee that stands highest above the noise, significant or not."""

    @abstractmethod
    def choose_period(self, peaks: Sequence[Peak]) -> Signal:
        """Fit the signal behind a nominee, and weigh the periods that it may have."""

    @abstractmethod
    def judge(self, signal: Signal) -> Significance:
        """Return the significance of a signal, against the noise that remains when it is taken out."""

    @abstractmethod
    def subtract(self, signals: Sequence[Signal]) -> tuple[list[Signal], Self]:
        """Fit the last signal together with the earlier ones, and return them all and what they leave."""

    @abstractmethod
    def measure(self, signals: Sequence[Signal], threshold: float | None) -> list[Signal]:
        """Return the signals that left these residuals, with the significance and covariance of each rival.

        Given a `threshold`, other peaks of the data that a signal causes are added to its rivals.
        """

    @property
    @abstractmethod
    def varies(self) -> bool:
        """Whether the data plainly vary by more than their white noise."""

    @abstractmethod
    def noise_name(self, is_as_stated: bool) -> str:
        """Return the value of noise= that gives the signals which left these residuals.

        `is_as_stated` says whether every peak was as significant as white noise would have made it.
        """

    @abstractmethod
    def noise_warnings(self) -> list[str]:
        """Return the reasons why false-alarm levels for the search's own white noise may mislead."""

    def doubts(self, first: Signal) -> list[str]:
        """Return warnings that the first signal was judged by a noise model which the data do not bear out."""
        return []

    @abstractmethod
    def judged_powers(self, powers: Callable[[Engine], Array]) -> tuple[Array, FalseAlarmModel] | None:
        """Return every power against this noise, for a plot, and their false alarms; None if they cannot be had."""
