"""The description of a signal in the prewhitening loop, and the interface that every kind of data gives the loop."""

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
from ..stats.thresholds import DECISIVE_ODDS, NARROWEST, NEGLIGIBLE, SAME_LINE
from .refine import Peak
from .relations import Lines

# A scan returns the highest peaks of an engine over a grid. Its string argument names the pass in a checkpoint.
Scan = Callable[[Engine, str, Screen | None, Grid], Peaks]


class Significance(NamedTuple):
    """The log false-alarm probabilities of a peak, for the whole search."""

    logp: float  # against the noise model that candidates are tested with
    logp_white: float  # against white noise at the stated level


class Drift(NamedTuple):
    """A measure of how far a signal's frequency wanders."""

    share: float  # the share of the power that a steady pulse misses because of the drift
    offsets: tuple[float, float]  # Hz from the peak; the range that holds nine tenths of the power
    rms_offset: float
    lasts: float  # the length of an even stretch of time that is as spread out as the signal's power


class BroadPeak(NamedTuple):
    """A significant peak of the spectrum that is wider than a coherent signal's, in SI units."""

    frequency: float  # the centroid
    error: float
    width: float  # the full width at half maximum
    power: float  # Z² against the stated white noise, summed over independent frequencies
    logp: float
    is_pulsar: bool = False  # whether its amplitude is constant, so that only its frequency changes
    parts: tuple[float, ...] = ()  # the frequencies of the signals that are only high points of it

    @property
    def quality(self) -> float:
        return self.frequency / self.width

    @property
    def is_resolved(self) -> bool:
        """True unless the peak is as narrow as a fit allows, so that its width is only a limit."""
        return self.quality * (1 + NEGLIGIBLE) < NARROWEST

    def covers(self, frequency: float) -> bool:
        return abs(frequency - self.frequency) < SAME_LINE * self.width


class SignalModel(Protocol):
    """The properties of a fitted signal that the prewhitening loop needs."""

    @property
    def lines(self) -> Lines:
        """The frequencies at which the signal has power."""

    @property
    def powers(self) -> Array:
        """The Z² of each of the signal's harmonics."""

    @property
    def variance(self) -> float:
        """The signal's variance, in units that all the signals of one search share."""

    @property
    def drift(self) -> Drift | None:
        """The drift of the signal's frequency, or None if the signal keeps its phase."""


@dataclass(frozen=True)
class Rival:
    """One of the periods that a signal may have, or a peak that the signal causes."""

    peak: Peak
    # The log odds are relative to the signal's other rivals, up to a constant. They are −inf for a peak that cannot be
    # the true period.
    log_odds: float
    significance: Significance | None = None  # the significance of this peak by itself, once it is known
    covariance: Array | None = None  # the covariance of the trial's vector, once all the signals are fitted
    model: Any = None  # the rival's own fit, if it has one


@dataclass(frozen=True)
class Signal:
    """A fitted signal, with its rival periods."""

    nominee: Peak  # the peak at which the search found it
    model: Any  # a `SignalModel`, at the likeliest period
    # The first rival gives the signal's own row. It lies within the searched range, and is usually the likeliest.
    rivals: tuple[Rival, ...]
    significance: Significance = Significance(0.0, 0.0)

    @property
    def peak(self) -> Peak:
        return self.rivals[0].peak

    @property
    def logp(self) -> float:
        return self.significance.logp


def ranked(plan: Plan, rivals: Sequence[Rival], nominee: Peak) -> tuple[Rival, ...]:
    """Return the rivals inside the searched range and then those outside it, each group with the likeliest first.

    Periods that are ruled out are all equally wrong, so among them the nominee leads: it at least shows the signal.
    """
    floor = lowest_plausible(rivals)

    def order(rival: Rival) -> tuple[bool, float, bool]:
        return not is_searched(plan, rival.peak.frequency), -max(rival.log_odds, floor), rival.peak is not nominee

    return tuple(sorted(rivals, key=order))


def lowest_plausible(rivals: Sequence[Rival]) -> float:
    """Return the log odds below which a period is ruled out by the likeliest one, whether or not that was searched."""
    return float(log_odds_of(rivals).max() - np.log(DECISIVE_ODDS))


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
        """Yield groups of peaks whose log p may be at most `threshold`. A group's peaks compete for one signal."""

    @abstractmethod
    def highest(self) -> Sequence[Peak]:
        """Return the nominee that stands highest above the noise, significant or not."""

    @abstractmethod
    def choose_period(self, peaks: Sequence[Peak]) -> Signal:
        """Return the fitted signal that causes a nominee, with the odds of each period that it may have."""

    @abstractmethod
    def judge(self, signal: Signal) -> Significance:
        """Return the significance of a signal, against the noise that remains when it is subtracted."""

    @abstractmethod
    def subtract(self, signals: Sequence[Signal]) -> tuple[list[Signal], Self]:
        """Fit the last signal together with the earlier ones, and return all the signals and their residuals."""

    @abstractmethod
    def measure(self, signals: Sequence[Signal], threshold: float | None) -> list[Signal]:
        """Return the signals that left these residuals, with the significance and covariance of each rival.

        Given a `threshold`, other peaks of the data that a signal causes are added to its rivals.
        """

    @abstractmethod
    def broad_peaks(self, signals: Sequence[Signal], threshold: float) -> list[BroadPeak]:
        """Return the broad peaks whose log p is at most `threshold`, given the signals that left these residuals."""

    @abstractmethod
    def screen_with(self, signals: Sequence[Signal]) -> Engine:
        """Return the engine that is scanned for further peaks, with some of the subtracted signals put back."""

    @property
    @abstractmethod
    def varies(self) -> bool:
        """True if the data clearly vary by more than their white noise."""

    @abstractmethod
    def noise_name(self, is_as_stated: bool) -> str:
        """Return the value of noise= that gives the signals which left these residuals.

        `is_as_stated` says whether every peak was as significant as white noise would have made it.
        """

    @abstractmethod
    def noise_warnings(self) -> list[str]:
        """Return the reasons why false-alarm levels for the search's own white noise may mislead."""

    @abstractmethod
    def noise_levels(self, frequency: Array) -> tuple[Array, Array]:
        """Return the noise of each harmonic (rows) at each frequency (columns), and the precision of each column.

        The noise is relative to that which the search's powers assume. The precision is a number of averaged powers.
        """

    def doubts(self, first: Signal) -> list[str]:
        """Return warnings that the first signal was tested against a noise model which the data contradict."""
        return []

    @abstractmethod
    def judged_powers(
        self, powers: Callable[[Engine], Array], shown: Sequence[BroadPeak]
    ) -> tuple[Array, FalseAlarmModel] | None:
        """Return all the powers against this noise, for a plot, and their false-alarm model; None if unavailable.

        The broad peaks that are to be `shown` do not count as noise.
        """
