"""Validation, cleaning and sorting of the input data into a `Dataset`."""

from typing import Any

import astropy.units as u
import numpy as np

from .._base import Array, InputError, Mapper, chunks, warn
from .._spelling import keyword
from .._types import Column, Data, GoodTime, Groups, Values, Weights
from ..kernels.jit import UNWEIGHTED
from ..kernels.times import count_steps, regular_step
from ..noise.models import MODELS, POISSON, SCATTER, STATED, NoiseModel, noise_model
from .adapters import Parts, column_of, take_apart
from .clock import split_times
from .counts import are_whole, at_the_mean_rate, scatter_like_counts
from .dataset import By, Dataset
from .groups import cut_by_groups, labels_of, names_of, photon_groups, renumbered
from .gti import good_time, inside
from .kinds import Counts, Measurements, Photons, unlikely_gap
from .units import in_unit, numbers, unit_of

_IN_CACHE = 2**16
_LARGEST_VALUE = 1e70  # The fourth power of this value still fits in a double.
_COUNT_UNITS = (u.ct, u.ph)


def prepare(
    data: Data,
    *,
    gti: GoodTime | None = None,
    weights: Weights | None = None,
    flux: Column | None = None,
    error: Column | None = None,
    groups: Groups | None = None,
    noise: str | None = None,
    mapper: Mapper | None = None,
    by: Column | Values | None = None,
    as_counts: bool = False,
) -> Dataset:
    """Convert any kind of `data` to a `Dataset`. The input is never changed, and no `Series` shares its memory.

    A search passes a `mapper` so that the loops over the times run on its threads. With `as_counts`, whole numbers
    without errors are photon counts however they scatter.
    """
    asked = noise_model(noise)
    white = asked if asked is not None and asked.is_white else None
    parts = take_apart(data, weights, flux, error, groups)
    parts.by = column_of(data, by) if isinstance(by, str | int) else by
    times = split_times(parts.time, parts.clock)
    if times.high.ndim != 1:
        raise InputError(
            f"The times must be one-dimensional, not of shape {times.high.shape}. "
            "A light curve goes in a tuple: (time, flux) or (time, flux, error)."
        )
    if not times.high.size:
        raise InputError("There are no data: the times are empty.")
    rows = _columns(parts, times.high.size, white)
    middle, rows["times"], steady = _centred(times.high, mapper or map)
    rows, lost = _finite_and_sorted(rows if parts.kept is None else _select(rows, parts.kept), steady)
    origin, model = times.origin + middle, _white_noise(rows, parts, white, as_counts)
    stated = parts.gti if gti is None else gti
    if model is POISSON and "flux" in rows and "widths" not in rows:
        rows["widths"] = np.full(rows["times"].size, regular_step(rows["times"]) or 0.0)
    if stated is not None:
        good = good_time(stated, parts.clock, origin, times.unit)
        rows = _in_good_time(rows, good, whole_bins=model is POISSON and "live" not in rows)
    if lost is not None:
        if stated is not None and (kept := inside(lost, good)) is not None:
            lost = lost[kept | np.isnan(lost)]  # Points outside the GTIs would be dropped anyway.
        if lost.size:
            warn(f"Left out {lost.size} of {times.high.size} points that hold NaN, infinite or masked values.")
    time = rows["times"]
    good = np.array([[time[0], time[-1]]]) if stated is None else good
    if abs(time[0] + time[-1]) > 4 * np.spacing(abs(middle) + time[-1]):  # Sorting or cutting has moved the middle.
        shift = float(time[0] + time[-1]) / 2
        time, good, origin = time - shift, good - shift, origin + shift

    widths = rows.get("widths", np.zeros(1)) if parts.width is not None and np.ndim(parts.width) else _widths(parts)
    labels = renumbered(rows["groups"]) if "groups" in rows else None
    shared: dict[str, Any] = {
        "labels": labels,
        "group_names": () if labels is None else names_of(parts.groups, rows["groups"]),
        "name": parts.name,
        "instrument": parts.instrument,
        "position": parts.position,
        "by": None
        if by is None
        else By(by if isinstance(by, str) else "value", rows["values of by="], unit_of(parts.by)),
        "time": time,
        "origin": origin,
        "gti": good,
        # A GTI that just spans the data does not count as stated, because Stingray invents such a GTI.
        "stated_gti": not np.allclose(good.ravel()[:2], time[[0, -1]], rtol=0, atol=1e-6),
        "noise": model if asked is None else asked.starting_from(model),
        "named_noise": asked is not None,
        "time_unit": parts.unit or times.unit,
        "bare": parts.bare and times.unit == u.s and unit_of(parts.time) is None,
        "resolution": float(np.min(widths)),
        "rounding": times.rounding or parts.rounding,
        "frame": parts.frame,
        "scale": getattr(parts.time, "scale", None) if origin.scale else parts.scale,
        "time_error": parts.time_error,
    }
    _require_squarable_values(rows)
    if "flux" not in rows:
        stated_gtis = {
            n: good_time(own, parts.clock, origin, times.unit) for n, own in (parts.detector_gti or {}).items()
        }
        shared["labels"], own = photon_groups(time, labels, rows.get("detectors"), stated_gtis, good)
        if own:
            shared["gti"], shared["exposed"] = cut_by_groups(good, own)
        return Photons(weight=_photon_weights(rows), has_gaps=not steady, frame_time=parts.frame_time, **shared)
    shared |= {"flux": rows["flux"], "flux_unit": unit_of(parts.flux)}
    if model is POISSON:
        is_stated = as_counts or white or parts.noise or unit_of(parts.flux) in _COUNT_UNITS
        return Counts(weight=_exposures(rows), is_guess=not is_stated, **shared)
    if "errors" in rows and asked is None and labels is None and rows["errors"].min() > 0:
        rows["errors"] = at_the_mean_rate(rows["flux"], rows["errors"])
    return Measurements(weight=model.weights(rows["flux"], _stated_weights(rows), labels), **shared)


def _widths(parts: Parts) -> Array:
    return np.zeros(1) if parts.width is None else in_unit(parts.width, u.s, "bin widths", "times")


def _columns(parts: Parts, size: int, noise: NoiseModel | None) -> dict[str, Array]:
    """Return the columns other than the times as plain arrays, after checking their lengths."""
    found = {} if parts.groups is None else {"groups": labels_of(parts.groups)}
    if parts.detectors is not None and parts.flux is None:
        found["detectors"] = np.asarray(parts.detectors)
    if parts.by is not None:
        found["values of by="] = numbers(parts.by, "values of by=")
    if parts.flux is None:
        if noise is not None and noise is not POISSON:
            raise InputError(f"{keyword('noise', noise.name)} is for measurements, but these data are photons.")
        if parts.weights is not None:
            found["weights"] = numbers(parts.weights, "weights")
    elif parts.weights is not None:
        raise InputError(f"{keyword('weights')} is for photons. Measurements are weighted by their errors.")
    else:
        found["flux"] = numbers(parts.flux, "flux")
        if parts.error is not None and noise is not POISSON:
            errors = in_unit(parts.error, unit_of(parts.flux), "errors", "flux")
            found["errors"] = errors if errors.ndim else np.full(size, errors)
        if parts.live is not None:
            found["live"] = np.broadcast_to(numbers(parts.live, "exposed fractions"), size)
        if np.any(widths := _widths(parts)) and (widths.ndim or "errors" not in found):
            found["widths"] = widths if widths.ndim else np.full(size, widths)
    for name, column in found.items():
        if column.shape != (size,):
            count = column.size if column.ndim == 1 else f"shape {column.shape}"
            raise InputError(f"The lengths differ: there are {size} times, but the {name} have {count}.")
    return found


def _centred(time: Array, mapper: Mapper) -> tuple[float, Array, bool]:
    """Return the middle time, a copy of the times relative to it, and whether they are sorted with no unlikely gap.

    For most data this takes a single pass.
    """
    ends, copy = time[[0, -1]], np.empty(time.size)
    if not np.isfinite(ends).all():
        return 0.0, np.array(time), False
    middle, longest = float(ends.mean()), unlikely_gap(time)

    def irregular(part: slice) -> int:
        count = 0
        for start in range(part.start, min(part.stop, time.size), _IN_CACHE):
            piece = slice(start, min(start + _IN_CACHE, part.stop))
            np.subtract(time[piece], middle, out=copy[piece])
            count += count_steps(copy[piece], 0.0, longest)
            count += start > 0 and not 0 <= time[start] - time[start - 1] <= longest
        return count

    return middle, copy, not sum(mapper(irregular, chunks(time.size, 2**21)))


def _finite_and_sorted(rows: dict[str, Array], steady: bool) -> tuple[dict[str, Array], Array | None]:
    """Return the finite rows sorted by time, and the sorted times of the non-finite rows (None if there are none)."""
    lost, size = None, rows["times"].size
    if "live" in rows:  # A bin that was not exposed is a gap, whatever it holds.
        rows = _select(rows, ~(rows["live"] <= 0))
    time = rows["times"]
    ordered = steady or (time.size and not count_steps(time, 0.0, np.inf) and np.isfinite(time[[0, -1]]).all())
    suspects = [column for name, column in rows.items() if name != "times" or not ordered]
    if not all(np.isfinite(column).all() for column in suspects):
        finite = np.logical_and.reduce([np.isfinite(column) for column in suspects])
        rows, lost = _select(rows, finite), np.sort(time[~finite])
    if not rows["times"].size:
        raise InputError(f"There are no data: all {size} points are NaN, masked or unexposed.")
    if not ordered:
        rows = {"times": np.sort(rows["times"])} if len(rows) == 1 else _select(rows, np.argsort(rows["times"]))
    return rows, lost


def _select(rows: dict[str, Array], which: Array) -> dict[str, Array]:
    return {name: column[which] for name, column in rows.items()}


def _in_good_time(rows: dict[str, Array], gti: Array, whole_bins: bool) -> dict[str, Array]:
    # A bin of counts that a GTI cuts has an unknown exposure, and would look like a dip.
    margin = 0.499 * float(np.min(rows["widths"])) if whole_bins and "widths" in rows else 0.0
    time = rows["times"]
    kept = inside(time, gti, margin)
    if kept is not None and not kept.any():
        raise InputError(
            f"There are no data inside the GTIs. Counted from the first point, the data last "
            f"{time[-1] - time[0]:.6g} s and the GTIs run from {gti[0, 0] - time[0]:.6g} s to "
            f"{gti[-1, 1] - time[0]:.6g} s."
        )
    return rows if kept is None else _select(rows, kept)


def _white_noise(rows: dict[str, Array], parts: Parts, asked: NoiseModel | None, as_counts: bool) -> NoiseModel:
    if "flux" not in rows:
        return POISSON
    if asked is STATED and "errors" not in rows:
        raise InputError(f"{keyword('noise', 'stated')} needs errors, and these data have none (or only zeros).")
    if asked is not None:
        return asked
    if "errors" in rows:
        return STATED
    if parts.noise:
        return MODELS.get(parts.noise, SCATTER).white
    if unit_of(parts.flux) not in (None, u.one, *_COUNT_UNITS) or not are_whole(rows["flux"]):
        return SCATTER
    return POISSON if as_counts or unit_of(parts.flux) in _COUNT_UNITS or scatter_like_counts(rows["flux"]) else SCATTER


def _require_squarable_values(rows: dict[str, Array]) -> None:
    for name in sorted(rows.keys() & {"flux", "errors", "weights"}):
        low, high = rows[name].min(), rows[name].max()
        smallest = low if name == "errors" else max(high, -low)
        if max(high, -low) > _LARGEST_VALUE or 0 < smallest < 1 / _LARGEST_VALUE:
            raise InputError(f"The {name} run from {low:.3g} to {high:.3g}, too extreme to square. Rescale them.")


def _photon_weights(rows: dict[str, Array]) -> Array:
    if "weights" in rows and not rows["weights"].any():
        raise InputError("There are no data: every weight is zero.")
    return np.array(rows.get("weights", UNWEIGHTED))


def _exposures(rows: dict[str, Array]) -> Array:
    flux = rows["flux"]
    if flux.min() < 0:
        raise InputError(f"Poisson counts cannot be negative, but {np.sum(flux < 0)} are. Give errors instead.")
    if not are_whole(flux, 1e-3):
        warn(f"{keyword('noise', 'poisson')} takes the flux as numbers of photons, but its values are not whole.")
    return (rows["widths"] if rows["widths"].all() else np.ones(flux.size)) * rows.get("live", 1.0)


def _stated_weights(rows: dict[str, Array]) -> Array:
    errors, size = rows.get("errors"), rows["times"].size
    if errors is None:
        return rows.get("live", np.broadcast_to(1.0, size))
    if errors.min() <= 0:
        raise InputError(
            f"Errors must be positive, but {np.sum(errors <= 0)} of {size} are zero or negative. Drop those points, "
            f"leave the errors out, or for counts pass {keyword('noise', 'poisson')}."
        )
    square = errors * errors
    return np.reciprocal(square, out=square)
