"""From the user's options to everything that defines a search."""

import hashlib
from dataclasses import dataclass, field, replace
from fractions import Fraction
from typing import Any

import astropy.units as u
import numpy as np

from .._base import MAX_HARMONICS, MAX_NBIN, MAX_SEGMENTS, InputError, warn, whole_number
from ..inputs import Dataset
from ..inputs.clock import Instant
from ..inputs.dataset import require_resolved, seconds_after
from ..inputs.units import DisplayUnits, exact_scalar, unit_of
from ..profiles.folding import Phased
from ..profiles.trial import profile_of
from ..series.base import Series
from ..series.sampling import Sampling
from ..stats.counting import counts_needed, warn_if_few
from ..stats.false_alarms import FalseAlarmModel, tally_echoes, tally_steps
from ..timing.ephemeris import Ephemeris, is_bare
from .grid import Axis, Grid, make_grid
from .power import HARMONIC, Engine
from .runner import Runner

_MOST_LAGS = 2**18


@dataclass(frozen=True)
class Plan:
    """A search, ready to run."""

    engine: Engine
    grid: Grid
    sampling: Sampling
    units: DisplayUnits
    epoch: Instant
    noise: str
    noise_dof: int | None
    _laws: dict[bool, FalseAlarmModel] = field(default_factory=dict)

    @property
    def harmonics(self) -> int:
        """The most harmonics that the statistic feels."""
        return self.engine.size if self.engine.statistic in HARMONIC else int(np.clip(self.engine.size // 2, 1, 20))

    def with_noise_measured(self, runner: Runner) -> "Plan":
        """For local noise, with its spectrum: real work, so it waits until every check has passed."""
        if self.noise != "local":
            return self
        with runner.threads() as (_, mapper):
            return replace(self, engine=self.engine.with_local_noise(self.grid, mapper))

    def law(self, refined: bool = False) -> FalseAlarmModel:
        """How high noise reaches on the grid or, if peaks are `refined`, between its points too."""
        if refined not in self._laws:
            axis, widths = self.grid.frequency, self.sampling.widths
            steps = [_steps(each, width, refined) for each, width in zip((axis, self.grid.fdot), widths, strict=True)]
            lag = 0.25 / (self.harmonics * self.sampling.duration)
            lag = lag if refined or not steps[0].size else max(lag, float(np.median(axis.steps()[0])))
            low, high = axis.ends / lag
            reach = 2 * high if 2 * low < _MOST_LAGS / self.harmonics else high - low
            window = self.sampling.window_power(lag, int(min(self.harmonics * (reach + 1) + 1, _MOST_LAGS)))
            engine, echoes = self.engine, tally_echoes(window, self.harmonics, low, high)
            known = self.noise in ("stated", "poisson") and engine.segments[0].window is not None
            points = sum(series.time.size - 1 for series in engine.segments) if known else None
            self._laws[refined] = FalseAlarmModel(
                engine.statistic,
                engine.size,
                len(engine.segments),
                self.noise_dof,
                steps[0],
                steps[1],
                echoes,
                points,
                float(high / low),
            )
        return self._laws[refined]


def ephemeris_at(frequency: float, fdot: float, epoch: Instant, units: DisplayUnits) -> Ephemeris:
    """An ephemeris in the user's units."""
    return Ephemeris(frequency, *([fdot] if fdot else []), epoch=epoch)._replace(_units=replace(units, bare=False))


def _steps(axis: Axis, width: float, refined: bool) -> np.ndarray:
    gaps, repeats = axis.steps()
    # Refining reaches one peak's width from a trial, so wider gaps are only partly searched.
    steps = tally_steps(np.minimum(gaps * width, 3.6) if refined else gaps * width) * [1, repeats]
    return steps * [1e-3, 1e3] if refined else steps


def make_plan(
    data: Dataset,
    limits: tuple[Any, Any],
    statistic: str,
    nharm: int | None,
    frequencies: Any,
    fdot: Any,
    oversample: float | None,
    nbin: int | None,
    epoch: Any,
    segment_size: Any,
    exposure: bool,
) -> Plan:
    """Check the options against each other and the data, and warn of what would mislead."""
    size, plugin = _statistic(statistic, nharm, nbin, data.local_noise, segment_size)
    if not data.span > 0:
        raise InputError("A search needs data at two or more different times.")
    segments, span = _segments(data, exposure, segment_size)
    instant, offset = data.origin, 0.0
    if epoch is not None:
        given = Instant.of(epoch)
        offset = seconds_after(given, is_bare(epoch), data.origin, data.span, data.time_unit)
        instant = data.origin + given.since(data.origin)
    if offset and (fdot is not None or statistic not in HARMONIC):
        segments = tuple(replace(s, time=s.time - offset, gti=s.gti - offset) for s in segments)
    sampling = Sampling(segments)
    top = size if statistic in HARMONIC else size / 2
    grid, units = make_grid(data, sampling, span, top, limits, frequencies, fdot, oversample)
    low, high = grid.frequency.ends
    require_resolved(np.abs(grid.fdot.ends).max() * (data.span + abs(offset)) ** 2 / 2)
    data.advise(low, high, size if statistic in HARMONIC else 1)
    warn_if_few(data.counts, counts_needed(size if statistic == "ef" else None, search=True), search=True)

    template = plugin and profile_of(Phased(data, ephemeris_at(low, 0.0, instant, units)), size, exposure)
    if template:
        template.ephemeris = None
    engine = Engine(segments, statistic, size, None, plugin, template)
    noise_dof = data.noise_dof and sum(series.time.size - 1 for series in segments)
    if noise_dof and len(segments) > 1:  # the scatter within the segments, since each has its own mean
        scale = sum(series.chi2 for series in segments) / noise_dof
        engine = replace(engine, segments=tuple(replace(s, norm=s.norm * scale) for s in segments))
    if data.local_noise:
        return Plan(engine, grid, sampling, units, instant, "local", None)
    return Plan(engine, grid, sampling, units, instant, data.noise, noise_dof)


def _statistic(name: str, nharm: int | None, nbin: int | None, local: bool, segment_size: Any) -> tuple[int, Any]:
    """The number of harmonics or bins, and the plugin if it is one."""
    if name in HARMONIC:
        if nbin is not None:
            raise InputError(f'nbin has no meaning for statistic="{name}", which is unbinned.')
        return whole_number((20 if name == "h" else 2) if nharm is None else nharm, "nharm", MAX_HARMONICS), None
    plugin = None
    if name != "ef":
        from ..plugins import statistic

        plugin = statistic(name)
        if segment_size is not None:
            raise InputError("segment_size cannot be used with a plugin: the p-value of its average is unknown.")
    if nharm is not None or local:
        option = 'noise="local"' if local else "nharm"
        raise InputError(f'{option} is for the statistics "h" and "z2n"; "{name}" works on bins, not harmonics.')
    return whole_number(32 if nbin is None else nbin, "nbin", MAX_NBIN, least=2), plugin


def _segments(data: Dataset, exposure: bool, segment_size: Any) -> tuple[tuple[Series, ...], float]:
    """The segments, and how long one lasts."""
    if segment_size is None or np.isposinf(getattr(segment_size, "value", segment_size)):
        return (data.series(exposure),), data.span
    if unit_of(segment_size) is None and data.time_unit not in (None, u.s):
        raise InputError(f"A segment_size without a unit is ambiguous, since the times are in {data.time_unit}.")
    length = float(exact_scalar(segment_size, 1, "segment_size"))
    if not length > 0 or data.span / length > MAX_SEGMENTS:
        raise InputError(
            f"segment_size must be positive and give at most {MAX_SEGMENTS:,} segments, not {segment_size}."
        )
    if length >= data.span:
        return (data.series(exposure),), data.span
    segments, first, dropped, stop = [], 0, 0, -np.inf
    while first < data.time.size:
        # After a gap, the next segment opens with the data, not part-way through the gap.
        time = data.time[first]
        start = max(stop, data.gti[max(np.searchsorted(data.gti[:, 0], time, "right") - 1, 0), 0])
        start = start if time - length / 2 < start <= time else time
        stop = start + length
        last = max(int(np.searchsorted(data.time, stop)), first + 1)
        gti = np.clip(data.gti, start, stop)
        series = data.series(exposure, slice(first, last), gti[gti[:, 1] > gti[:, 0]])
        if last - first >= 5 and series.norm and series.time[-1] - series.time[0] >= 0.2 * length:
            segments.append(series)
        else:
            dropped += last - first
        first = last
    if not segments:
        raise InputError("No segment holds five points over a fifth of segment_size. Choose another segment_size.")
    if dropped > 0.1 * data.time.size:
        warn(f"Left out {dropped} of {data.time.size} points, in segments that are less than a fifth full.")
    return tuple(segments), length


def fingerprints(data: Dataset, plan: Plan) -> tuple[str, str]:
    """Digests of the data and of the search, made of what the user gave and not of what we derive."""

    def digest(*parts: Any) -> str:
        total = hashlib.sha256()
        for part in parts:
            total.update(
                np.ascontiguousarray(part, "<f8").data if isinstance(part, np.ndarray) else repr(part).encode()
            )
        return total.hexdigest()

    def rounded(value: float | Fraction) -> str:
        return f"{float(value):.13g}"

    weight = None if data.weight is None else (data.weight / np.abs(data.weight).max()).astype("f4")
    scale = None if data.weight is None else f"{np.abs(data.weight).max():.6g}"
    axes = [
        axis.listed if axis.listed is not None else (*map(rounded, axis.ends), axis.size)
        for axis in (plan.grid.frequency, plan.grid.fdot)
    ]
    search = plan.engine.statistic, plan.engine.size, plan.noise, rounded(plan.epoch.since(data.origin))
    lengths = np.array([series.time.size for series in plan.engine.segments])
    return digest(data.time, data.gti, data.flux, weight, scale), digest(
        *axes, search, lengths, bool(plan.engine.segments[0].solve)
    )
