"""The plan of a search: its data, statistic, grid and false-alarm model."""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np

from .._base import Array
from ..inputs.clock import Instant
from ..inputs.gaps import empty_stretches
from ..inputs.gti import intersection
from ..inputs.instruments import Artefact
from ..inputs.units import DisplayUnits
from ..series.base import Series
from ..series.decimation import decimated
from ..series.photons import PhotonSeries
from ..series.sampling import Sampling
from ..stats.false_alarms import FalseAlarmModel, tally_aliases, tally_steps
from ..timing.kepler import Elements
from ..timing.templates import Parameter
from .grid import Axis, Bank, Grid
from .power import Engine
from .runner import Runner
from .screen import LOOKED_AT, Screen
from .statistic import Statistic

_MOST_LAGS = 2**18
# Refinement may move this far either way from a trial, in radians of rms phase. This reaches the first zero of a peak,
# at π/√3.
REACH = 1.8
# With trials this far apart, in radians of rms phase, a sinusoid loses at most 5 % of its power.
_LINE_STEP = 0.45
# A search is screened only if computing every power would take at least this many nanoseconds.
_WORTH_A_SCREEN = 3e7


@dataclass(frozen=True, kw_only=True)
class Plan:
    """Everything that defines a search that is ready to run."""

    engine: Engine
    grid: Grid
    parameters: tuple[Parameter, ...]  # the parameters of the grid's templates
    sampling: Sampling
    units: DisplayUnits
    epoch: Instant
    named_noise: bool  # whether the user chose the noise model
    # This is the number of equally weighted photons whose noise powers would have the same tail as the data's. It is
    # infinite for measurements.
    photons: float
    orbit: Elements | None = None  # a known orbit, whose delays have been removed from the segments' times
    volumes: tuple[float, ...] = (1.0,)  # the intrinsic volumes of the searched orbits; see `FalseAlarmModel`
    effective_counts: float = np.nan  # see `Dataset.effective_counts`
    artefacts: tuple[Artefact, ...] = ()
    # A signal above this frequency gets a warning that the times are not barycentred, since the observer's motion
    # shifts it noticeably. The frequency is infinite if no warning is due. The second item names the times' frame.
    shifted_above: tuple[float, str | None] = (np.inf, None)
    # If `engine` has been `trimmed` or `decimated`, this is the original engine, which gives the reported powers.
    as_given: Engine | None = None
    _false_alarms: dict[bool, FalseAlarmModel] = field(default_factory=dict)

    @property
    def nharm(self) -> int:
        return self.engine.statistic.nharm

    @cached_property
    def is_refined(self) -> Array:
        """A mask of the frequency and the parameters that is True for those that have a range of trial values."""
        return np.ptp(self.grid.ends, axis=0) > 0

    @property
    def dof(self) -> int:
        """The number of degrees of freedom in the data's scatter, or 0 for photons."""
        return sum(series.dof for series in self.engine.segments)

    @property
    def noise_dof(self) -> int | None:
        return self.engine.noise.dof(self._whole_dof)

    @property
    def _whole_dof(self) -> int:
        return sum(series.dof for series in (self.as_given or self.engine).segments)

    def trimmed(self) -> "Plan":
        """Return the plan with the good time cut to the span of the photons, if a long interval is clearly empty.

        An empty interval longer than the period says nothing about a pulse, but every fit would have to model it.
        """
        (series, *others), longest = self.engine.segments, 1 / self.grid.frequency.ends[0]
        if others or type(series) is not PhotonSeries:
            return self
        if not np.any(empty_stretches(series.time, series.gti, has_gaps=False)[0] > longest):
            return self
        return self._of(replace(series, gti=intersection([series.gti, series.time[None, [0, -1]]])))

    def decimated(self) -> "Plan":
        """Return the same search, with the data decimated to no more samples than its highest harmonic needs."""
        (series, *others), ends = self.engine.segments, self.grid.ends
        if others or not self.engine.statistic.is_harmonic or not series.solve:
            return self
        reach = float(np.abs(series.time[[0, -1]]).max())
        highest = ends[1, 0] + self.grid.bank.origin.at(np.abs(ends[:, 1:]).max(axis=0)).bound(1, reach)
        return self if (fewer := decimated(series, self.nharm * highest)) is series else self._of(fewer)

    def _of(self, series: Series) -> "Plan":
        engine, sampling = replace(self.engine, segments=(series,)), replace(self.sampling, segments=(series,))
        return replace(self, engine=engine, sampling=sampling, as_given=self.engine, _false_alarms={})

    def with_noise_measured(self, runner: Runner) -> "Plan":
        """Return the plan with its noise model measured from the data.

        This is slow for some noise models, so it is done only after every check has passed.
        """
        with runner.threads() as (_, mapper):
            return replace(self, engine=self.engine.with_noise_measured(self.grid, mapper))

    @cached_property
    def of_lines(self) -> "Plan":
        """The search for sinusoids over the same range: Z²₁ on a coarser grid, at the template nearest to no drift."""
        axis, bank, statistic = self.grid.frequency, self.grid.bank, Statistic("z2n", 1)
        if axis.step:
            step = max(axis.step, min(axis.step * self.nharm, _LINE_STEP / self.sampling.widths[0]))
            axis = Axis.covering(axis.ends[0], axis.ends[1], step, exact_step=False)
        axes = tuple(Axis.of(each[np.array([each.nearest(0.0)])]) for each in bank.axes)
        grid, engine = Grid(axis, Bank(bank.origin, axes)), replace(self.engine, statistic=statistic)
        return replace(self, engine=engine, grid=grid, _false_alarms={})

    @cached_property
    def screen(self) -> Screen | None:
        """The screen that finds the peaks of a large search, or None if the search cannot or need not be screened.

        A screen requires that the spectral window can be ignored above some frequency within the search.
        """
        (series, *others), statistic = self.engine.segments, self.engine.statistic
        if others or statistic.nbin or not series.norm or self.engine.costs()[1] * self.grid.size < _WORTH_A_SCREEN:
            return None
        if (lowest := series.window_matters_below() if series.solve else 0.0) >= self.grid.frequency.ends[1]:
            return None
        return replace(self.screen_levels, lowest=lowest)

    @cached_property
    def screen_levels(self) -> Screen:
        """A screen whose thresholds let about `LOOKED_AT` noise peaks through."""
        # Lowering the threshold by `step` multiplies the number of noise peaks above it by e.
        step = 2.5 if self.engine.statistic.name == "h" else 2.2
        even = float(self.false_alarms(refined=True).power_for(np.log([0.5]))[0])
        return Screen(even - step * np.log(LOOKED_AT / np.log(2)), even - 2 * step, oversampling=2.0)

    def false_alarms(self, refined: bool = False) -> FalseAlarmModel:
        """Return the false-alarm model for the grid's trials, and for points between them if peaks are `refined`."""
        if refined not in self._false_alarms:
            axis, statistic = self.grid.frequency, self.engine.statistic
            steps = steps_of(self.grid, self.sampling, refined)
            lag = 0.25 / (self.nharm * self.sampling.duration)
            lag = lag if refined or not steps[0].size else max(lag, float(np.median(axis.steps()[0])))
            low, high = axis.ends / lag
            reach = 2 * high if 2 * low < _MOST_LAGS / self.nharm else high - low
            window = self.sampling.window_power(lag, int(min(self.nharm * (reach + 1) + 1, _MOST_LAGS)))
            self._false_alarms[refined] = FalseAlarmModel(
                statistic=statistic.name,
                nharm=statistic.nharm,
                nbin=statistic.nbin,
                segments=len(self.engine.segments),
                noise_dof=self.noise_dof,
                steps=steps,
                aliases=tally_aliases(window, self.nharm, low, high),
                points=self._whole_dof if self.dof and self.engine.noise.trusts_errors else None,
                ratio=float(high / low),
                photons=self.photons,
                volumes=self.volumes,
            )
        return self._false_alarms[refined]


def steps_of(grid: Grid, sampling: Sampling, refined: bool) -> tuple[Array, ...]:
    """Return the steps of each grid axis in radians of rms phase, tallied as `FalseAlarmModel` takes them."""
    return tuple(_steps(*each, refined) for each in zip(grid.axes, sampling.widths, strict=True))


def _steps(axis: Axis, width: float, refined: bool) -> Array:
    gaps, repeats = axis.steps()
    # A gap between trials that is wider than refinement can cross is only partly searched.
    steps = tally_steps(np.minimum(gaps * width, 2 * REACH) if refined else gaps * width) * [1, repeats]
    return steps * [1e-3, 1e3] if refined else steps
