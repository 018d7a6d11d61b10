"""This module turns the data and the options of a search into a `Plan`."""

import hashlib
from dataclasses import replace
from fractions import Fraction

import astropy.units as u
import numpy as np
from astropy import log

from .._base import MAX_HARMONICS, MAX_SEGMENTS, InputError, warn
from .._spelling import as_given, counted, named
from .._types import FilePath, Scalar
from ..engine.checkpoint import Checkpoint
from ..engine.plan import Plan
from ..engine.power import Engine
from ..inputs import Dataset, Measurements, Photons
from ..inputs.clock import DAY, Instant, is_bare
from ..inputs.dataset import SMEARED, require_resolved, seconds_after
from ..inputs.instruments import GROUND, KnownPeriod, artefacts, is_nightly, known_periods
from ..inputs.units import exact_scalar, unit_of
from ..profiles.folding import Phased
from ..series.base import Series
from ..series.sampling import Sampling
from ..series.trial import Trial
from ..stats.counting import counts_needed, warn_if_few
from ..timing.rotation import check_orbit
from ..timing.rows import orbit_text
from ..timing.templates import parameters_of, rotation_of_trial, template_of
from .options import Options
from .spacing import make_grid

_FRAMES_DRIFT = 2e-4  # the fraction by which barycentring and a rounded header change the frame rate
# Harmonics are kept below this fraction of the frame rate. Closer to it lie its side lobes, and the alias of any red
# noise.
_CLEAR_OF_FRAMES = 0.8


def make_plan(data: Dataset, options: Options) -> Plan:
    """Return the plan of a search, after checking the options against the data and warning of what would mislead."""
    if not data.span > 0:
        raise InputError("A search needs data at two or more different times.")
    segments, span = _segments(data, options.exposure, options.segment_size)
    # The number of harmonics may be reduced automatically if the statistic is H and the user did not give that number.
    is_ours = options.statistic.name == "h" and not options.named_nharm
    if is_ours and isinstance(data, Measurements):
        options = replace(options, statistic=options.statistic.for_points(data.time.size // len(segments)))
    parameters = parameters_of(options.parameters)
    epoch, offset = data.origin, 0.0
    if options.epoch is not None:
        given = Instant.of(options.epoch)
        offset = seconds_after(given, is_bare(options.epoch), data.origin, data.span, data.time_unit)
        epoch = data.origin + given.since(data.origin)
    if (orbit := options.orbit) is not None:
        check_orbit(orbit, data)
        segments = tuple(
            replace(s, time=s.time - orbit.delay(data.origin, s.time), gti=s.gti - orbit.delay(data.origin, s.gti))
            for s in segments
        )
    if offset and (options.parameters or not options.statistic.is_harmonic):
        segments = tuple(replace(s, time=s.time - offset, gti=s.gti - offset) for s in segments)
    fixed = tuple(place for place, each in enumerate(parameters, 1) if not options.is_searched(each.name))
    sampling = Sampling(segments, template_of(parameters), fixed)
    grid, units = make_grid(data, sampling, span, options)
    if is_ours and (nharm := _below_the_frame_rate(data, grid.frequency.ends[1], options.statistic.nharm)):
        options = replace(options, statistic=replace(options.statistic, nharm=nharm))
        grid, units = make_grid(data, sampling, span, options)
    (low, high), statistic = grid.frequency.ends, options.statistic
    require_resolved(sampling.template.at(np.abs(grid.ends[:, 1:]).max(axis=0)).bound(0, data.span + abs(offset)))
    data.advise(low, high, statistic.nharm if statistic.is_harmonic else 1)
    warn_if_few(
        data.counts, counts_needed(statistic.nbin if statistic.name == "ef" else None, search=True), search=True
    )

    if statistic.plugin is not None and statistic.nbin:
        phased = Phased.unchecked(data, rotation_of_trial(Trial(low), epoch, units, orbit))
        statistic = replace(statistic, like=phased.bins(statistic.nbin, options.exposure))
    # The noise is the scatter within the segments, since each segment has its own mean.
    if data.noise_dof and len(segments) > 1:
        scale = sum(series.chi2 for series in segments) / sum(series.dof for series in segments)
        segments = tuple(replace(series, norm=series.norm * scale) for series in segments)
    engine = Engine(segments, statistic, data.noise)
    is_settled = not data.observer_delay or data.is_shifted(low) or data.is_smeared(high)
    return Plan(
        engine=engine,
        grid=grid,
        parameters=parameters,
        sampling=sampling,
        units=units,
        epoch=epoch,
        named_noise=data.named_noise,
        photons=data.counts,
        orbit=orbit,
        effective_counts=data.effective_counts,
        artefacts=tuple(artefacts(_known_periods(data))),
        shifted_above=(np.inf if is_settled else SMEARED / data.observer_delay, data.frame),
    )


def _known_periods(data: Dataset) -> list[KnownPeriod]:
    """Return the known spurious periods: those of the instrument, of a CCD's frames, and of nightly observing."""
    mjd = -np.inf if data.origin.mjdref is None else float(data.origin.mjd(None))
    found = known_periods(data.instrument, mjd)
    if isinstance(data, Photons) and data.frame_period:
        found.append(KnownPeriod("", "the detector's frames", data.frame_period, _FRAMES_DRIFT, MAX_HARMONICS // 10))
    if isinstance(data, Measurements) and not found and data.span > DAY and is_nightly(data.time):
        found += known_periods(GROUND, mjd)
    return found


def _below_the_frame_rate(data: Dataset, high: float, nharm: int) -> int | None:
    """Return a lower number of harmonics if `nharm` would come close to a CCD's frame rate, and otherwise None."""
    if not (isinstance(data, Photons) and nharm * high * data.frame_period > _CLEAR_OF_FRAMES):
        return None
    nharm = max(int(_CLEAR_OF_FRAMES / (high * data.frame_period)), 1)
    log.info(
        f"H has at most {counted(nharm, 'harmonic')} here, or it would find the detector's frames of "
        f"{data.frame_period:.4g} s. A search that stops at a lower frequency has more."
    )
    return nharm


def seconds_of(length: Scalar, name: str, data: Dataset) -> float:
    """Return an option that is a length of time in seconds, after checking that it is positive and unambiguous."""
    if unit_of(length) is None and data.time_unit not in (None, u.s):
        raise InputError(f"{named(name)} is ambiguous without a unit, since the times are in {data.time_unit}.")
    if not (seconds := float(exact_scalar(length, 1, name))) > 0:
        raise InputError(f"{named(name)} must be positive, not {as_given(length)}.")
    return seconds


def _segments(data: Dataset, exposure: bool, segment_size: Scalar | None) -> tuple[tuple[Series, ...], float]:
    """Return the data cut into segments, and the duration of one segment in seconds."""
    if segment_size is None or np.all(np.asarray(segment_size) == np.inf):
        return (data.series(exposure),), data.span
    length = seconds_of(segment_size, "segment_size", data)
    if data.span / length > MAX_SEGMENTS:
        raise InputError(
            f"{named('segment_size')} must be positive and give at most {MAX_SEGMENTS:,} segments, not {segment_size}."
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
        series = data.part(slice(first, last), start, stop).series(exposure)
        if last - first >= 5 and series.norm and series.time[-1] - series.time[0] >= 0.2 * length:
            segments.append(series)
        else:
            dropped += last - first
        first = last
    if not segments:
        raise InputError(
            f"No segment holds five points over a fifth of {named('segment_size')}. Choose another "
            f"{named('segment_size')}."
        )
    if dropped > 0.1 * data.time.size:
        warn(
            f"Left out {dropped} of {data.time.size} points, in segments whose data are too few (under five points) "
            "or too short (under a fifth of the segment's length)."
        )
    return tuple(segments), length


def open_checkpoint(path: FilePath | None, data: Dataset, plan: Plan, *more: object) -> Checkpoint:
    """Return the record of a search's passes, with those that the file at `path` already holds."""
    if path is None:
        return Checkpoint()
    return Checkpoint(path, *_fingerprints(data, plan, *more))


def _fingerprints(data: Dataset, plan: Plan, *more: object) -> tuple[str, str]:
    """Return digests of the data and of the search, computed from what the user gave and not from derived values.

    They are part of the checkpoint's format: what goes into them, and in which order, must stay as it is.
    """

    def digest(*parts: object) -> str:
        total = hashlib.sha256()
        for part in parts:
            total.update(
                np.ascontiguousarray(part, "<f8").data if isinstance(part, np.ndarray) else repr(part).encode()
            )
        return total.hexdigest()

    def rounded(value: float | Fraction) -> str:
        return f"{float(value):.13g}"

    largest, engine = np.abs(data.weight).max(initial=0.0), plan.engine
    weights = ((data.weight / largest).astype("f4"), f"{largest:.6g}") if largest else (None, None)
    axes = [
        axis.listed if axis.listed is not None else (*map(rounded, axis.ends), axis.size) for axis in plan.grid.axes
    ]
    statistic = engine.statistic.name, engine.statistic.nbin or engine.statistic.nharm
    search = *statistic, engine.noise.name, rounded(plan.epoch.since(data.origin))
    orbit = [] if plan.orbit is None else [orbit_text(plan.orbit, data.origin)]
    lengths = np.array([series.time.size for series in engine.segments])
    return (
        digest(
            data.time, data.gti, getattr(data, "flux", None), *weights, *([] if data.labels is None else [data.labels])
        ),
        digest(*axes, search, lengths, bool(engine.segments[0].solve), *orbit, *more),
    )
