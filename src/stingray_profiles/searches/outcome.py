"""This module supplies a periodogram's candidates and false-alarm model, from its data or from a saved copy."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property, partial
from itertools import pairwise

import numpy as np

from .._base import Array, InputError
from .._spelling import keyword
from ..candidates.loop import SignalSearch
from ..candidates.signals import Scan
from ..candidates.table import Candidates
from ..engine.checkpoint import Checkpoint
from ..engine.grid import Grid
from ..engine.peaks import Peaks
from ..engine.plan import Plan
from ..engine.power import Engine
from ..engine.runner import Runner
from ..engine.scan import peaks_of, scan_peaks, scan_powers
from ..engine.screen import Screen
from ..noise.models import MEASURED
from ..spectral.nominate import GridNominator
from ..spectral.remainder import Remainder, is_clipped
from ..spectral.residuals import SpectralResiduals
from ..stats.false_alarms import FalseAlarmModel
from ..stats.measured_false_alarms import MeasuredFalseAlarms
from ..stats.thresholds import USUAL
from ..uneven.residuals import UnevenResiduals, is_uneven

SAVED_PVALUE = 0.5
# For its false alarms, the grid is cut into this many equal ranges, and also into as many that grow geometrically.
_RANGES = 48


def as_judged(plan: Plan) -> Plan:
    """Return the plan that is used to find signals and compute their significance.

    It is decimated or trimmed, and so may hold fewer data, unless the user named a noise model or the data are uneven.
    """
    if plan.named_noise or is_uneven(plan):
        return plan
    return plan.decimated() if is_clipped(plan) else plan.trimmed()


def signal_search(plan: Plan, runner: Runner, scan: Scan) -> SignalSearch:
    """Return the search for the signals of these data, with the noise described as their kind of sampling needs."""
    if is_uneven(plan):
        return SignalSearch(UnevenResiduals.of(plan, scan))
    data = Remainder.of(plan, runner)
    return SignalSearch(SpectralResiduals(plan, GridNominator(data, scan), (data,)))


class Outcome(ABC):
    @abstractmethod
    def false_alarms(self) -> FalseAlarmModel | None:
        """Return the model of the false alarms, or None for a plugin, which brings its own p-values."""

    @abstractmethod
    def measured_false_alarms(self) -> MeasuredFalseAlarms | None:
        """Return the false alarms of the measured noise, or None if the stated noise holds or the user has named it."""

    @abstractmethod
    def noise(self) -> str:
        """Return the name of the noise model that the candidates are judged by."""

    @abstractmethod
    def noise_warnings(self) -> list[str]:
        """Return the reasons why the false-alarm functions may mislead."""

    @abstractmethod
    def best(self) -> Candidates:
        """Return the strongest signal alone, significant or not."""

    @abstractmethod
    def candidates(self, threshold: float) -> Candidates:
        """Return the candidates whose log p is at most `threshold`."""

    def judged(self) -> tuple[Array, FalseAlarmModel] | None:
        """Return the powers normalised by the measured noise, and their false-alarm model, for a plot.

        The result is None if the significances of the candidates were not computed from the measured noise.
        """
        return None

    def saved(self) -> "SavedOutcome":
        return SavedOutcome(
            self.false_alarms(),
            self.noise(),
            self.noise_warnings(),
            self.best(),
            self.candidates(np.log(SAVED_PVALUE)),
            self.measured_false_alarms(),
        )


@dataclass(frozen=True)
class LiveOutcome(Outcome):
    plan: Plan
    runner: Runner
    power: Array  # templates by frequencies

    @cached_property
    def _signals(self) -> SignalSearch:
        scan = partial(_scan, self.plan, self.runner, self.power, Checkpoint())
        return signal_search(as_judged(self.plan), self.runner, scan)

    def false_alarms(self) -> FalseAlarmModel | None:
        return None if self.plan.engine.statistic.plugin else self.plan.false_alarms()

    def measured_false_alarms(self) -> MeasuredFalseAlarms | None:
        if self.plan.named_noise or (white := self.false_alarms()) is None or not self.noise_warnings():
            return None
        # Each range is represented by its highest peak, which finds the narrow aliases of a trend.
        highest, size = self.power.max(axis=0), self.power.shape[1]
        ends = np.append(np.linspace(0, size, _RANGES), np.geomspace(1, size, _RANGES))
        ends = np.unique(np.rint(ends).astype(int))
        tops = np.array([first + highest[first:stop].argmax() for first, stop in pairwise(ends)])
        levels = self._signals.prewhitened().rest.noise_levels(self.plan.grid.frequency[tops])
        return MeasuredFalseAlarms(white, np.diff(ends) / size, *levels)

    def noise_warnings(self) -> list[str]:
        # If the data agree with the stated noise even before prewhitening, there is nothing to warn about.
        return self._signals.data.noise_warnings() and self._signals.prewhitened().rest.noise_warnings()

    def noise(self) -> str:
        return self.candidates(USUAL).noise

    def judged(self) -> tuple[Array, FalseAlarmModel] | None:
        return self._judged

    @cached_property
    def _judged(self) -> tuple[Array, FalseAlarmModel] | None:
        if self.noise() != MEASURED:
            return None
        rest, shown = self._signals.prewhitened().rest, self._signals.broad_peaks()
        return rest.judged_powers(lambda engine: scan_powers(engine, self.plan.grid, self.runner)[0], shown)

    def best(self) -> Candidates:
        return self._signals.best()

    def candidates(self, threshold: float) -> Candidates:
        return self._signals.find(threshold)


def _scan(
    plan: Plan,
    runner: Runner,
    power: Array,
    passes: Checkpoint,
    engine: Engine,
    name: str,
    screen: Screen | None,
    grid: Grid,
) -> Peaks:
    if engine is plan.engine:
        return peaks_of(power, engine, grid)
    return scan_peaks(engine, name, screen, grid, runner, passes)


@dataclass(frozen=True)
class SavedOutcome(Outcome):
    model: FalseAlarmModel | None
    judged_by: str
    warnings: list[str]
    strongest: Candidates
    found: Candidates  # down to SAVED_PVALUE
    measured: MeasuredFalseAlarms | None

    def measured_false_alarms(self) -> MeasuredFalseAlarms | None:
        return self.measured

    def false_alarms(self) -> FalseAlarmModel | None:
        return self.model

    def noise(self) -> str:
        return self.judged_by

    def noise_warnings(self) -> list[str]:
        return self.warnings

    def best(self) -> Candidates:
        return self.strongest

    def candidates(self, threshold: float) -> Candidates:
        if threshold > np.log(SAVED_PVALUE):
            raise InputError(
                f"A saved periodogram holds its candidates down to {keyword('max_pvalue', SAVED_PVALUE)} only."
            )
        return self.found.above(threshold)
