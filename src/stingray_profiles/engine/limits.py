"""Upper limits on a pulse that hold at every trial of a search.

At each trial, the noncentral χ² distribution of Z²ₙ gives the amplitude that would have produced more than the observed
power with the stated confidence (Groth 1975, ApJS 29, 285; Vaughan et al. 1994, ApJ 435, 362). The highest of these
limits holds at the pulsar's true trial, wherever that is. For white noise and even phase coverage, it is the limit from
the highest peak.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy import special

from .._base import Array, Mapper
from ..series.harmonic import tile_powers
from ..series.trial import Tile, Trial
from ..stats.sensitivity import signal_limit
from .checkpoint import Checkpoint
from .grid import Axis, Grid
from .plan import Plan
from .power import Engine
from .runner import Runner
from .scan import scan_peaks
from .screen import Screen

# This floor on the variance of a sinusoid keeps its limit finite even if the sampling cannot detect it at all.
_LEAST_VARIANCE = 1e-12
# The phase coverage is treated as even above this multiple of `Screen.lowest`. There, gaps change `Limit.coverage` by
# 0.5 %, or by 2.5 % if there are a hundred strictly periodic gaps.
_EVENLY_COVERED = 10.0
# The worst noise level in a frequency range is looked for at this many frequencies.
_NOISE_FREQUENCIES = 400


class Response(NamedTuple):
    """The noise and the detector's attenuation of a pulse, as functions of frequency and number of harmonics."""

    noise: Callable[[Array, int], Array]  # the noise level at each harmonic (rows), relative to white noise
    gain: Callable[[Array, int], Array]  # the least share of a harmonic's power that the detector passes on


class Limit(NamedTuple):
    """An upper limit, expressed as the Z² that the pulse would add if all phases were covered evenly."""

    power: float  # the limit, which holds at every trial
    frequency: float  # the frequency of the trial that sets the limit
    coverage: float  # the least ratio of a pulse's power with this sampling to that with even phase coverage


@dataclass(frozen=True, kw_only=True)
class _RoughLimits(Engine):
    """An engine that gives each trial's limit in the normal approximation, to locate the highest exact limit."""

    response: Response
    confidence: float

    def over(self, tile: Tile, mapper: Mapper = map, fast: bool = True) -> tuple[Array, None]:
        nharm, limits = self.statistic.nharm, []
        noise, gain = self.response.noise(tile.frequency, nharm).max(axis=0), self.response.gain(tile.frequency, nharm)
        margin = max(special.ndtri(self.confidence), 0.0) * np.sqrt(noise)
        for powers in tile_powers(self.segments[0], tile, nharm, mapper):
            least = 1.0 if powers.least is None else np.maximum(powers.least, _LEAST_VARIANCE)
            limits.append((np.sqrt(np.maximum(powers.added.sum(axis=0), 0.0)) + margin) ** 2 / (least * gain))
        return np.array(limits), None


def highest_limit(plan: Plan, response: Response, confidence: float, runner: Runner) -> Limit:
    """Return the highest limit over the grid of a search with Z²ₙ."""
    engine, axis, found = plan.engine, plan.grid.frequency, []
    # Where neither gaps nor sampling matter, the screen finds the highest power far sooner.
    is_screened = plan.screen is not None and np.isinf(engine.segments[0].nyquist)
    cut = axis.nearest(_EVENLY_COVERED * plan.screen.lowest) if plan.screen and is_screened else axis.size
    if cut:
        grid = Grid(Axis(axis.start, axis.step, cut), plan.grid.bank)
        rough = _RoughLimits(engine.segments, engine.statistic, response=response, confidence=confidence)
        trials = grid.trials(scan_peaks(rough, "", None, grid, runner, Checkpoint()).index)
        found += [_limit_at(engine, trial, np.array([trial.frequency]), response, confidence) for trial in trials]
    if cut < axis.size:
        grid = Grid(Axis(axis.start + cut * axis.step, axis.step, axis.size - cut), plan.grid.bank)
        (trial,) = grid.trials(scan_peaks(engine, "", Screen(climb=0.0), grid, runner, Checkpoint()).index[:1])
        frequency = np.geomspace(grid.frequency.ends[0], grid.frequency.ends[1], _NOISE_FREQUENCIES)
        found.append(_limit_at(engine, trial, frequency, response, confidence))
    return max(found)


def _limit_at(engine: Engine, trial: Trial, frequency: Array, response: Response, confidence: float) -> Limit:
    """Return the upper limit from the power at a trial, for the worst noise and gain among the given frequencies."""
    (series,), nharm = engine.segments, engine.statistic.nharm
    powers, noise = series.powers(*trial.row, nharm), response.noise(frequency, nharm).max(axis=0)
    signal = noise * signal_limit(powers.added.sum() / noise, np.maximum(powers.rank, 1), confidence)
    coverage = max(series.least_variance(trial, nharm), _LEAST_VARIANCE) if series.solve else 1.0
    limits = signal / response.gain(frequency, nharm) / coverage
    return Limit(float(limits.max()), float(frequency[limits.argmax()]), coverage)
